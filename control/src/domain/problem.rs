//! Findings with their place in the file, as people and programs read them.

use std::fmt::{self, Display};

use miette::{
    Diagnostic, GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteError, MietteSpanContents,
    SourceCode, SourceSpan, SpanContents,
};
use serde::{Deserialize, Serialize};

use super::Severity;

/// Its `Display` is one line that starts with `FILE:LINE:COLUMN`; [`Problem::render`] adds the file's line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    pub severity: Severity,
    pub file: String,
    /// From 1, as is the column. Both are 0 where the file could not be read at all.
    pub line: usize,
    pub column: usize,
    pub key: String,
    pub message: String,
    pub help: String,
    #[serde(skip)]
    pub(super) excerpt: Option<Excerpt>,
}

/// A line of the file, or the middle of a long one, and the bytes of it to underline.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Excerpt {
    pub text: String,
    pub underlined: SourceSpan,
}

/// Why a file was refused: all of its errors and warnings, in the file's order.
/// Its `Display` is the whole report, ready to print.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostics {
    pub problems: Vec<Problem>,
}

impl Problem {
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Several lines: the message, the line of the file, and what to do. It ends with a line break.
    pub fn render(&self) -> String {
        let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor());
        let mut text = String::new();
        match handler.with_wrap_lines(false).with_context_lines(0).render_report(&mut text, &Snippet(self)) {
            Ok(()) => {
                format!("{}\n{}\n", Headline(self), text.split_once('\n').unwrap_or_default().1.trim_end())
            }
            Err(_) => format!("{self}\n"),
        }
    }

    /// The first problems in full, and the rest in a line each.
    pub fn render_all(problems: &[Self]) -> String {
        let in_full = |problem: &Self| match problem.excerpt {
            Some(_) => problem.render() + "\n",
            None => format!("{problem}\n"),
        };
        problems.iter().map(in_full).collect()
    }
}

impl Diagnostics {
    pub(super) fn of_file(file: &str, message: String, help: &str) -> Self {
        let problem = Problem {
            severity: Severity::Error,
            file: printable(file),
            line: 0,
            column: 0,
            key: String::new(),
            message,
            help: help.into(),
            excerpt: None,
        };
        Self { problems: vec![problem] }
    }
}

impl Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let errors = self.problems.iter().filter(|problem| problem.is_error()).count();
        let file = self.problems.first().map_or("the file", |problem| &problem.file);
        let plural = if errors == 1 { "" } else { "s" };
        write!(f, "{}{file} has {errors} error{plural}", Problem::render_all(&self.problems))
    }
}

impl std::error::Error for Diagnostics {}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", Headline(self), self.help)
    }
}

/// The form that compilers print and editors jump to.
struct Headline<'a>(&'a Problem);

impl Display for Headline<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Problem { file, line, column, key, message, .. } = self.0;
        f.write_str(file)?;
        if *line > 0 {
            write!(f, ":{line}:{column}")?;
        }
        f.write_str(if self.0.is_error() { ": error: " } else { ": warning: " })?;
        if !key.is_empty() {
            write!(f, "{key}: ")?;
        }
        f.write_str(message)
    }
}

/// What miette draws below the headline. It sees one line only, so drawing takes no longer in a large file.
#[derive(Debug, thiserror::Error)]
#[error("")]
struct Snippet<'a>(&'a Problem);

impl Diagnostic for Snippet<'_> {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(&self.0.help))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(self)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let label = LabeledSpan::underline(self.0.excerpt.as_ref()?.underlined);
        Some(Box::new(std::iter::once(label)))
    }
}

impl SourceCode for Snippet<'_> {
    fn read_span<'a>(
        &'a self,
        _: &SourceSpan,
        _: usize,
        _: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let text = &self.0.excerpt.as_ref().ok_or(MietteError::OutOfBounds)?.text;
        let (line, column) = (self.0.line.saturating_sub(1), self.0.column.saturating_sub(1));
        Ok(Box::new(MietteSpanContents::new(text.as_bytes(), (0, text.len()).into(), line, column, 1)))
    }
}

/// Spells out what a terminal would obey or hide.
pub(super) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if is_invisible(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Controls, spaces other than the plain one, and marks of zero width or of writing direction.
pub(super) fn is_invisible(character: char) -> bool {
    character.is_control()
        || character.is_whitespace() && character != ' '
        || matches!(character, '\u{200b}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}
