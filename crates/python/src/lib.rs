//! `liftline._native`: conversions between Python and `liftline-workflow`.
//!
//! Nothing is decided here. Keywords become requests, notices become warnings, and errors become
//! exceptions. The classes that users see are in `python/liftline`.

#![cfg(feature = "bindings")]

mod arrays;
mod controller;
mod data;
mod distributed;
mod drawing;
mod jobs;
mod keywords;
mod mdp;
mod messages;
mod model;
mod requests;
mod runner;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `liftline` command, and returns its exit code.
#[pyfunction]
fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| liftline::run(arguments))
}

/// What the help of a subcommand says of each of its flags.
#[pyfunction]
fn flag_help(job: &str) -> Vec<(String, String)> {
    liftline::flag_help(job)
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        controller::Controller,
        distributed::{describe_layout, merge_outcomes, perform_task},
        drawing::Drawing,
        flag_help,
        jobs::{compare, fit, inspect, predict, simulate, tune},
        mdp::Mdp,
        model::Model,
        run_command,
    };

    #[pymodule_export]
    const LEAD_ROWS: usize = liftline_workflow::files::LEAD_ROWS;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
