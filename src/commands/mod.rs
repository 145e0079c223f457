//! One file per command.

mod bgp;
mod capture;
mod change;
mod check;
mod doctor;
mod drain;
mod flow;
mod graph;
mod replay;
mod show;
mod top;
mod trace;
mod verify;

use crate::cli::Command;
use crate::failure::Outcome;
use crate::output::Output;

pub fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Replay(arguments) => replay::run(&arguments, output),
        Command::Run(arguments) => crate::daemon::run(&arguments),
        Command::Diff(arguments) => change::diff(&arguments, output),
        Command::Apply(arguments) => change::apply(&arguments, output),
        Command::Confirm(socket) => change::confirm(&socket, output),
        Command::Rollback(socket) => change::rollback(&socket, output),
        Command::Drain(arguments) => drain::drain(&arguments, output),
        Command::Undrain(arguments) => drain::undrain(&arguments, output),
        Command::Flow(arguments) => flow::run(arguments, output),
        Command::Show(arguments) => show::run(&arguments, output),
        Command::Top(arguments) => top::run(&arguments, output),
        Command::Capture(arguments) => capture::run(&arguments),
        Command::Bgp(arguments) => bgp::run(&arguments),
        Command::Doctor(arguments) => doctor::run(&arguments, output),
        Command::Check(arguments) => check::run(&arguments, output),
        Command::Verify(arguments) => verify::run(&arguments, output),
        Command::Trace(arguments) => trace::run(*arguments, output),
        Command::Graph(arguments) => graph::run(&arguments, output),
        Command::Schema => crate::output::print_json(&control::domain::schema()),
    }
}
