//! Failures of the data plane, each with what to do about it.

use std::fmt::{self, Display};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    port: Option<String>,
    message: String,
    help: Option<String>,
    needs_restart: bool,
}

impl Error {
    pub(super) fn new(message: impl Display) -> Self {
        Self { port: None, message: message.to_string(), help: None, needs_restart: false }
    }

    pub(super) fn with_help(self, help: impl Display) -> Self {
        Self { help: Some(help.to_string()), ..self }
    }

    pub(super) fn on_port(self, port: &str) -> Self {
        Self { port: Some(port.into()), ..self }
    }

    pub(super) fn until_restart(self) -> Self {
        Self { needs_restart: true, ..self }
    }

    /// Whether a node that starts anew could do what this one cannot.
    pub fn needs_restart(&self) -> bool {
        self.needs_restart
    }

    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The name of the port at fault.
    pub fn port(&self) -> Option<&str> {
        self.port.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(port) = &self.port {
            write!(f, "port {}: ", port.escape_debug())?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
