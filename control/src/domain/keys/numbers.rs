//! Numbers, ranges and truth values.

use std::marker::PhantomData;

use serde_json::{Value as Json, json};

use super::texts::{Complaint, Scalar, look_up, respelled};
use crate::domain::{FunctionType, LABELS, Span};

pub struct Flag;

impl Scalar for Flag {
    type Value = bool;

    fn expected(&self) -> String {
        "`true` or `false`".into()
    }

    fn parse(&self, text: &str) -> Result<bool, Complaint> {
        let words =
            [("true", true), ("yes", true), ("on", true), ("false", false), ("no", false), ("off", false)];
        look_up(&words, text)
            .ok_or_else(|| self.mismatch(text, respelled(&words, text, "write one of the two")))
    }

    fn write(&self, flag: &bool) -> Json {
        (*flag).into()
    }

    fn schema(&self) -> Json {
        json!({"type": "boolean"})
    }
}

/// A whole number within bounds. Some numbers may have a name.
#[derive(Clone, Copy)]
pub struct Number<T> {
    bounds: Span,
    names: &'static [(&'static str, u32)],
    kind: PhantomData<T>,
}

pub const VLAN: Number<u16> = Number::within(1, 4094);
pub const SI: Number<u8> = Number::within(1, 255);
pub const TRANSPORT_PORT: Number<u16> = Number::within(1, 65535);
/// Types 0, 1 and 65535 name no function (RFC 9015 section 10.5).
pub const FUNCTION_TYPE: Number<FunctionType> = Number::within(2, 65534).named(FunctionType::NAMES);

impl<T> Number<T> {
    pub const fn within(first: u32, last: u32) -> Self {
        Self { bounds: Span { first, last }, names: &[], kind: PhantomData }
    }

    pub const fn named(self, names: &'static [(&'static str, u32)]) -> Self {
        Self { names, ..self }
    }
}

impl<T: Copy + TryFrom<u32> + Into<u32>> Scalar for Number<T> {
    type Value = T;

    fn expected(&self) -> String {
        match (self.bounds, self.names) {
            (Span { first, last }, _) if first == last => first.to_string(),
            (Span { first, last }, []) => format!("a number from {first} to {last}"),
            (Span { first, last }, _) => format!("a known name or a number from {first} to {last}"),
        }
    }

    fn parse(&self, text: &str) -> Result<T, Complaint> {
        let number = match look_up(self.names, text) {
            Some(number) => Some(number),
            None => whole_number(text)?,
        };
        let fitting = number.filter(|number| self.bounds.contains(*number));
        fitting.and_then(|number| T::try_from(number).ok()).ok_or_else(|| {
            let names: Vec<&str> = self.names.iter().map(|(name, _)| *name).collect();
            let help = match (number, names.is_empty()) {
                _ if self.bounds.first == self.bounds.last => format!("write {}", self.bounds),
                (None, false) => respelled(self.names, text, &format!("the names are {}", names.join(", "))),
                _ => "choose a whole number in that range".into(),
            };
            self.mismatch(text, help)
        })
    }

    fn write(&self, value: &T) -> Json {
        let number = (*value).into();
        self.names
            .iter()
            .find(|(_, named)| *named == number)
            .map_or(number.into(), |(name, _)| (*name).into())
    }

    fn schema(&self) -> Json {
        let number = json!({"type": "integer", "minimum": self.bounds.first, "maximum": self.bounds.last});
        if self.names.is_empty() {
            return number;
        }
        json!({"anyOf": [number, {"enum": self.names.iter().map(|(name, _)| name).collect::<Vec<_>>()}]})
    }
}

/// Decimal, or after `0x`, `0o` or `0b`. `None` for other text.
fn whole_number(text: &str) -> Result<Option<u32>, Complaint> {
    if let (Ok(number), false) = (text.parse(), text.starts_with(['0', '+'])) {
        return Ok(Some(number));
    }
    let digits = text.trim().trim_start_matches('+').replace('_', "").to_lowercase();
    let (digits, radix) = match digits.split_at_checked(2) {
        Some(("0x", digits)) => (digits, 16),
        Some(("0o", digits)) => (digits, 8),
        Some(("0b", digits)) => (digits, 2),
        _ => (digits.as_str(), 10),
    };
    match u32::from_str_radix(digits, radix).ok() {
        Some(8..) if radix == 10 && digits.starts_with('0') => {
            let fault = "has a leading zero, which some YAML tools read as octal";
            Err(Complaint::new(text, fault, "remove the zero, or write 0x before hex digits"))
        }
        number => Ok(number),
    }
}

/// The label that `text` spells, if any.
pub fn label_in(text: &str) -> Option<u32> {
    whole_number(text).ok()?.filter(|&number| LABELS.contains(number))
}

/// An MPLS label that is not reserved.
pub struct Label;

impl Scalar for Label {
    type Value = u32;

    fn expected(&self) -> String {
        format!("a label from {} to {}", LABELS.first, LABELS.last)
    }

    fn parse(&self, text: &str) -> Result<u32, Complaint> {
        let help = || format!("choose {}", self.expected());
        match whole_number(text)? {
            Some(label) if LABELS.contains(label) => Ok(label),
            Some(..16) => Err(Complaint::new(text, "is a reserved label (RFC 3032)", help())),
            Some(_) => Err(Complaint::new(text, "does not fit a label's 20 bits", help())),
            None => Err(Complaint::new(text, "is not a label", help())),
        }
    }

    fn write(&self, label: &u32) -> Json {
        (*label).into()
    }

    fn schema(&self) -> Json {
        Number::<u32>::within(LABELS.first, LABELS.last).schema()
    }
}

/// A number, or a range like `1024-65535`.
pub struct Range(pub Number<u32>);

pub const fn range_to(last: u32) -> Range {
    Range(Number::within(0, last))
}

impl Scalar for Range {
    type Value = Span;

    fn expected(&self) -> String {
        format!("{}, or a range of them", self.0.expected())
    }

    fn parse(&self, text: &str) -> Result<Span, Complaint> {
        let is_number =
            |(first, _): &(&str, &str)| first.trim().starts_with(|digit: char| digit.is_ascii_digit());
        let (first, last) = text.split_once('-').filter(is_number).unwrap_or((text, text));
        let (first, last) = (self.0.parse(first)?, self.0.parse(last)?);
        if first > last {
            return Err(Complaint::new(text, "runs backwards", format!("write {last}-{first}")));
        }
        Ok(Span { first, last })
    }

    fn write(&self, span: &Span) -> Json {
        if span.first == span.last { self.0.write(&span.first) } else { span.to_string().into() }
    }

    fn schema(&self) -> Json {
        json!({"anyOf": [self.0.schema(), {"type": "string", "pattern": "^[0-9]+( *- *[0-9]+)?$"}]})
    }
}
