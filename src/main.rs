//! The `chainring` binary: the command line, its output, and the wiring of a running node.

mod capture_file;
mod cli;
mod commands;
mod daemon;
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
    let outcome = commands::run(cli.command, Output::new(cli.json));
    log::flush();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(),
    }
}
