//! Results go to standard output, as text for people or as JSON.

mod progress;
mod table;

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

pub use progress::{progress_bar, spinner};
use serde::Serialize;
pub use table::{Table, or_dash};

use crate::failure::{Context, Outcome};

#[derive(Clone, Copy, Debug)]
pub struct Output {
    json: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json }
    }

    pub fn is_json(self) -> bool {
        self.json
    }

    /// Prints `result` as JSON if that was asked for, else what `text` makes of it.
    pub fn print<'a, T: Serialize, D: Display>(
        self,
        result: &'a T,
        text: impl FnOnce(&'a T) -> D,
    ) -> Outcome {
        if self.json { print_json(result) } else { print_text(text(result)) }
    }
}

pub fn print_json(result: &impl Serialize) -> Outcome {
    write_stdout(|out| {
        serde_json::to_writer_pretty(&mut *out, result)?;
        writeln!(out)
    })
}

/// Prints whole lines, in which nothing can drive the terminal.
pub fn print_text(text: impl Display) -> Outcome {
    let text = text.to_string();
    write_stdout(|out| text.lines().try_for_each(|line| writeln!(out, "{}", escape(line))))
}

/// Prints a file that may be used again, so only a terminal gets it escaped.
pub fn print_document(text: &str) -> Outcome {
    if io::stdout().is_terminal() {
        print_text(text)
    } else {
        write_stdout(|out| out.write_all(text.as_bytes()))
    }
}

/// A reader that has seen enough, like `head`, is no failure.
pub fn write_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Outcome {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to standard output"),
    }
}

/// Spells out control characters, line breaks too, so that a name stays text on one line.
pub fn escape(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control) {
        return text.into();
    }
    text.chars().map(|c| if is_control(c) { c.escape_default().to_string() } else { c.into() }).collect()
}

/// Like [`escape`], for a message of several lines.
pub fn escape_lines(text: &str) -> String {
    text.lines().map(escape).collect::<Vec<_>>().join("\n")
}

/// Unicode's separators and direction overrides rearrange a line as much as ASCII's controls do.
fn is_control(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `1 path`, `2 paths`
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `1h 2m 3s`
pub fn age(milliseconds: u64) -> String {
    humantime::format_duration(Duration::from_secs(milliseconds / 1000)).to_string()
}
