//! Logs go to standard error, one event a line.

use std::io::{self, IsTerminal, Write};

use tracing::Level;

use crate::cli::LogLevel;
use crate::output::escape;

pub fn init(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let logs = tracing_subscriber::fmt().with_max_level(level).with_target(false).with_ansi(false);
    let logs = logs.with_writer(|| OneLine).log_internal_errors(false);
    // A person at a terminal knows the time, and the journal adds its own.
    if io::stderr().is_terminal() || std::env::var_os("JOURNAL_STREAM").is_some() {
        logs.without_time().init();
    } else {
        logs.init();
    }
}

/// Takes one event a write, and keeps any name in it from starting a line of its own.
struct OneLine;

impl Write for OneLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = format!("{}\n", escape(String::from_utf8_lossy(event).trim_end()));
        io::stderr().write_all(line.as_bytes()).map(|()| event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
