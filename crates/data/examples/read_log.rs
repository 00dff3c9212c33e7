//! Reads a small log with a gap in time, and prints what was found.
#![allow(clippy::print_stdout)]

use liftline_data::{Error, ReadOptions, Selection, Source};

fn main() -> Result<(), Error> {
    let text = "t (s);Level (m);Pump\n0;1,5;1\n1;1,75;1\n2;2;0\n60;0,5;1\n61;0,75;1\n";
    let source = Source::from_bytes("tank.csv", text, &ReadOptions::default())?;
    let mut selection = Selection::new(["level"], ["pump"]);
    selection.time = Some("t".into());

    let log = source.read(&selection)?;
    println!(
        "{} episodes of {:?}",
        log.episodes.len(),
        log.summary.state_names
    );
    for note in &log.summary.notes {
        println!("{note}");
    }
    Ok(())
}
