//! Streams a file, and prints the mean of the chosen columns and the speed of reading.
//!
//! The arguments are `FILE [COLUMN,COLUMN... [TIME [EPISODE]]]`. With a file alone, it lists the
//! columns.
#![allow(clippy::print_stdout, clippy::print_stderr)]

use std::{process::ExitCode, time::Instant};

use liftline_data::{Error, ReadOptions, Selection, Source};

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let Some((file, columns)) = arguments.split_first() else {
        println!("usage: summarise FILE [COLUMN,COLUMN... [TIME [EPISODE]]]");
        return ExitCode::SUCCESS;
    };
    match summarise(file, columns) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn summarise(file: &str, columns: &[String]) -> Result<(), Error> {
    let started = Instant::now();
    let source = Source::open(&[file], &ReadOptions::default())?;
    let Some(states) = columns.first() else {
        println!("{}", source.columns()?.join("\n"));
        return Ok(());
    };
    let mut selection = Selection::default();
    selection.states = states.split(',').map(String::from).collect();
    selection.time = columns.get(1).cloned();
    selection.episode = columns.get(2).cloned();

    let mut sums = vec![0.0; selection.states.len()];
    let summary = source.scan(&selection, |piece| {
        for state in piece.episode.states().iter() {
            for (sum, value) in sums.iter_mut().zip(state) {
                *sum += value;
            }
        }
        Ok::<_, Error>(())
    })?;

    let rows = summary.rows_used as f64;
    println!(
        "{rows} rows in {} episodes, dt {:?}",
        summary.episodes, summary.dt
    );
    println!(
        "means {:?}",
        sums.iter().map(|sum| sum / rows).collect::<Vec<_>>()
    );
    for note in &summary.notes {
        eprintln!("{note}");
    }
    eprintln!(
        "{:.0} rows per second",
        rows / started.elapsed().as_secs_f64()
    );
    Ok(())
}
