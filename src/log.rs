//! Logs go to standard error, one event a line.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crossbeam::channel::{self, Sender};

use tracing::Level;

use crate::cli::LogLevel;
use crate::output::escape;

const QUEUE_LINES: usize = 1024;
const FLUSH_PATIENCE: Duration = Duration::from_secs(1);

static QUEUE: OnceLock<Sender<Entry>> = OnceLock::new();
static SKIPPED: AtomicUsize = AtomicUsize::new(0);

enum Entry {
    Line(String),
    /// Dropped, which wakes its receiver, once the lines before it are written.
    Mark(Sender<()>),
}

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

/// From now on a thread writes the logs, so that a stalled reader holds up nobody: lines are skipped instead.
pub fn detach() -> io::Result<()> {
    let (queue, entries) = channel::bounded(QUEUE_LINES);
    thread::Builder::new().name("log".into()).spawn(move || {
        for entry in &entries {
            match entry {
                Entry::Line(line) => drop(io::stderr().write_all(line.as_bytes())),
                Entry::Mark(mark) => drop(mark),
            }
            if entries.is_empty() && SKIPPED.load(Relaxed) > 0 {
                tracing::warn!("skipped {} log lines: standard error was not read", SKIPPED.swap(0, Relaxed));
            }
        }
    })?;
    let _ = QUEUE.set(queue);
    Ok(())
}

/// Waits a moment for the lines that are still queued.
pub fn flush() {
    let (mark, written) = channel::bounded(0);
    if QUEUE.get().is_some_and(|queue| queue.send_timeout(Entry::Mark(mark), FLUSH_PATIENCE).is_ok()) {
        let _ = written.recv_timeout(FLUSH_PATIENCE);
    }
}

/// Takes one event a write, and keeps any name in it from starting a line of its own.
struct OneLine;

impl Write for OneLine {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let line = format!("{}\n", escape(String::from_utf8_lossy(event).trim_end()));
        match QUEUE.get() {
            Some(queue) => _ = SKIPPED.fetch_add(queue.try_send(Entry::Line(line)).is_err().into(), Relaxed),
            None => io::stderr().write_all(line.as_bytes())?,
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
