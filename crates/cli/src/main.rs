//! The binary of the `liftline` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    liftline::run(std::env::args_os()).into()
}
