//! The `chainring` binary: the command line, its output, and the wiring of a running node.

#![allow(dead_code, unused, unreachable_code, reason = "the commands that use the helpers are still to come")]

mod capture_file;
mod cli;
mod commands;
mod failure;
mod log;
mod output;

use std::process::ExitCode;

use clap::Parser;

use crate::cli::Cli;
use crate::output::Output;

fn main() -> ExitCode {
    let cli = Cli::parse();
    log::init(cli.log);
    match commands::run(cli.command, Output::new(cli.json)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
