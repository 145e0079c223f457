//! One file per command.

mod check;
mod graph;

use crate::cli::Command;
use crate::failure::Outcome;
use crate::output::Output;

pub fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Check(arguments) => check::run(&arguments, output),
        Command::Graph(arguments) => graph::run(&arguments, output),
        Command::Schema => crate::output::print_json(&control::domain::schema()),
    }
}
