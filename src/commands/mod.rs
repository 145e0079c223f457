//! One file per command.

use crate::cli::Command;
use crate::failure::Outcome;
use crate::output::Output;

pub fn run(command: Command, output: Output) -> Outcome {
    match command {}
}
