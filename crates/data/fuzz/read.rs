//! Any bytes give a log or an error, in bounded time and memory.
#![no_main]

use std::time::Duration;

use liftline_data::{Error, ReadOptions, Selection, Source};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::from_bytes("log", bytes, &ReadOptions::default()) else {
        return;
    };
    let Ok(columns) = source.columns() else {
        return;
    };

    // The last column alone, with what is detected, with the first as its time, and on a grid.
    let plain = Selection::new([format!("column{}", columns.len())], [""; 0]);
    let mut timed = plain.clone();
    timed.time = Some("column1".into());
    timed.keep_gaps = true;
    let mut resampled = timed.clone();
    resampled.resample = Some(Duration::from_millis(500));
    let detected = source.layout(&plain, &Selection::default()).ok();

    for selection in [plain, timed, resampled]
        .iter()
        .chain(detected.as_ref().map(|d| &d.selection))
    {
        let _ = source.scan(selection, |_| Ok::<(), Error>(()));
    }
});
