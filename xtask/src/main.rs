//! `cargo xtask`: the reproduction of the paper, the measurements in the docs, and the checks.
#![allow(
    clippy::print_stdout,
    clippy::print_stderr,
    reason = "this is a program"
)]

mod accuracy;
mod bench;
mod checks;
mod loops;
mod paper;
mod python;
mod reproduce;
mod robustness;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

const DEFAULT_SEED: u64 = 0;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Reproduce the paper's figures and table, and check its claims
    Reproduce {
        /// Seed of the samples; the paper's Markov controller misses the origin for some
        #[arg(long, default_value_t = DEFAULT_SEED)]
        seed: u64,
        /// Folder for the results [default: target/reproduce]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Measure the controllers over seeds, sample sizes, noise and other plants
    Robustness,
    /// Control noisy plants from their step tests, beside LQG on their true equations
    Loops {
        /// Logs and runs of each plant
        #[arg(long, value_name = "N", default_value_t = 2)]
        seeds: u64,
    },
    /// Tune on the public data sets, and score on their test records
    Accuracy(accuracy::Args),
    /// Time the core jobs
    Bench(bench::Args),
    /// Run the properties deeply
    Proptest {
        /// Cases for each property
        #[arg(long, value_name = "N", default_value_t = 2000)]
        cases: u32,
        /// Seed of the cases
        #[arg(long, value_name = "N", default_value_t = 1)]
        seed: u64,
    },
    /// Run everything that decides whether a change lands
    Ci,
}

/// The root of the workspace.
fn root() -> &'static Path {
    let own = Path::new(env!("CARGO_MANIFEST_DIR"));
    own.parent().unwrap_or(own)
}

/// A folder of its own under `target/`.
fn target(name: &str) -> PathBuf {
    root().join("target").join(name)
}

/// Prints a Markdown table.
fn print_table(header: &[&str], rows: &[Vec<String>]) {
    println!();
    println!("| {} |", header.join(" | "));
    println!("|{}", "---|".repeat(header.len()));
    for row in rows {
        println!("| {} |", row.join(" | "));
    }
}

fn main() -> ExitCode {
    let outcome = match Task::parse() {
        Task::Reproduce { seed, out } => {
            reproduce::run(seed, &out.unwrap_or_else(|| target("reproduce")))
        }
        Task::Robustness => robustness::run(),
        Task::Loops { seeds } => loops::run(seeds),
        Task::Accuracy(args) => accuracy::run(&args),
        Task::Bench(args) => bench::run(&args),
        Task::Proptest { cases, seed } => checks::properties(cases, seed),
        Task::Ci => checks::ci(),
    };
    outcome
        .inspect_err(|error| eprintln!("error: {error:#}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tasks_in_the_docs_exist() -> anyhow::Result<()> {
        let pages = std::fs::read_dir(root().join("docs"))?.map(|page| Ok(page?.path()));
        let mut count = 0;
        for page in pages.chain([anyhow::Ok(root().join("README.md"))]) {
            for line in std::fs::read_to_string(page?)?
                .lines()
                .filter_map(|line| line.strip_prefix("cargo "))
                .filter(|line| line.starts_with("xtask "))
            {
                Task::try_parse_from(line.split_whitespace().take_while(|word| *word != "#"))?;
                count += 1;
            }
        }
        assert!(count >= 6);
        Ok(())
    }
}
