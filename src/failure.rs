//! How a command fails: what it says, and with which exit status.

use std::error::Error;
use std::fmt::Display;
use std::io::{self, Write};
use std::iter;
use std::process::ExitCode;

use crate::output::escape_lines;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Refused or failed, for this reason.
    Message(String),
    /// Refused, with a report that marks its own errors.
    Report(String),
    /// Refused or failed, and the command has said why.
    Reported,
    /// The arguments make no sense together.
    Usage(String),
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }

    pub fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::Message(message) => (format!("error: {message}"), 1),
            Self::Report(report) => (report, 1),
            Self::Reported => return ExitCode::FAILURE,
            Self::Usage(message) => (format!("error: {message}"), 2),
        };
        // With standard error gone, the status is all that is left to say.
        let _ = writeln!(io::stderr(), "{}", escape_lines(message.trim_end()));
        ExitCode::from(status)
    }
}

impl<E: Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Message(with_causes(&error))
    }
}

/// Puts what was being done in front of an error.
pub trait Context<T> {
    fn context(self, doing: impl Display) -> Outcome<T>;
}

impl<T, E: Error> Context<T> for Result<T, E> {
    fn context(self, doing: impl Display) -> Outcome<T> {
        self.map_err(|error| Failure::Message(format!("{doing}: {}", with_causes(&error))))
    }
}

/// The error, then each of its causes that it does not quote itself.
pub fn with_causes(error: &dyn Error) -> String {
    let causes = iter::successors(error.source(), |&cause| cause.source()).map(ToString::to_string);
    causes.fold(
        error.to_string(),
        |text, cause| if text.contains(&cause) { text } else { format!("{text}: {cause}") },
    )
}
