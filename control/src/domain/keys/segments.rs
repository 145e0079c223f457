//! A node's `sr` and `labels`.

use serde_json::{Value as Json, json};

use super::collections::List;
use super::numbers::{Label, Number, Range};
use super::texts::{ADDRESS, NAME};
use super::{Form, Keys, Reader, Section};
use crate::domain::file::{Shape, Value};
use crate::domain::{LABELS, LabelEntry, LabelNext, Span, Sr};

impl Section for Sr {
    fn blank() -> Self {
        Self { index: 0, srgb: Span { first: 16000, last: 23999 }, php: true, propagate_ttl: true }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("index", &mut self.index, Number::within(0, LABELS.last), "its place in every SRGB");
        keys.optional("srgb", &mut self.srgb, Srgb, "the first and last label of its global block");
        keys.flag("php", &mut self.php, "the node before pops its SID");
        keys.flag(
            "propagate-ttl",
            &mut self.propagate_ttl,
            "as an ingress, copy the IP TTL into the top label",
        );
    }
}

/// `[16000, 23999]` or `16000-23999`.
struct Srgb;

impl Form for Srgb {
    type Value = Span;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Span> {
        if value.shape() == Shape::Scalar && value.text().contains('-') {
            return Range(Number::within(LABELS.first, LABELS.last)).read(reader, value);
        }
        match List(Label).read(reader, value)?[..] {
            [first, last] if first <= last => return Some(Span { first, last }),
            _ => reader.error("an SRGB is its first label and its last", "write it like [16000, 23999]"),
        }
        None
    }

    fn write(&self, srgb: &Span) -> Json {
        json!([srgb.first, srgb.last])
    }

    fn schema(&self) -> Json {
        json!({"type": ["array", "string"], "items": Form::schema(&Label), "minItems": 2, "maxItems": 2})
    }
}

impl Section for LabelEntry {
    fn blank() -> Self {
        let next = LabelNext::Via(Vec::new());
        Self { label: 0, swap: Vec::new(), next, tunnel_via: Vec::new(), port: None, exit: false }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("label", &mut self.label, Label, "the label on arrival");
        keys.list("swap", &mut self.swap, Number::within(0, LABELS.last), "what replaces it; none pops it");

        let (mut via, mut to) = match self.next.clone() {
            LabelNext::Via(via) => (via, None),
            LabelNext::To(node) => (self.tunnel_via.clone(), Some(node)),
        };
        keys.list("via", &mut via, ADDRESS, "next hops, which share the flows");
        keys.maybe("to", &mut to, NAME, "the node whose tunnel to use");
        keys.one_or_more(&["via", "to"]);
        (self.next, self.tunnel_via) = match to {
            Some(node) => (LabelNext::To(node), via),
            None => (LabelNext::Via(via), Vec::new()),
        };
        keys.maybe("port", &mut self.port, NAME, "the only port that it sends by");
        keys.flag("exit", &mut self.exit, "labels from outside may leave by an edge port");
    }
}
