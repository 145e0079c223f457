//! The drops that are logged as well as counted.

use std::cell::RefCell;
use std::fmt::{Debug, Write};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

use crate::support::*;

thread_local! {
    static LINES: RefCell<Vec<String>> = RefCell::default();
}

/// Keeps each thread's lines apart, as tests run side by side.
struct Recorder;

impl Subscriber for Recorder {
    fn event(&self, event: &Event) {
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| write!(line, "{field}={value:?} ").unwrap());
        LINES.with_borrow_mut(|lines| lines.push(line));
    }

    fn enabled(&self, _: &Metadata) -> bool {
        true
    }

    fn new_span(&self, _: &Attributes) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}

#[test]
fn drops_that_the_standards_want_logged_are_at_a_limited_rate() {
    tracing::subscriber::set_global_default(Recorder).unwrap();
    let mut lab = Lab::new("{functions: {a1: {speaks: ip}}, nodes: {b: {tunnel-mtu: 1500}}}");
    let fixed_context = nsh(700, 255, 9).with("md-type", 1).followed_by(&[0; 16]);
    for (packet, reason, detail) in [
        (unit(700, 255, 0) / payload(), "ttl-zero", "spi=700 si=255"),
        (unit(700, 254, 1) / payload(), "ttl-expired", "spi=700 si=254"),
        (fixed_context / payload(), "missing-metadata", "spi=700"),
        (nsh(700, 255, 9).with("version", 2) / payload(), "malformed", "version=2"),
        (unit(700, 254, 9) / sized(V4, 1500), "too-big", "mtu=1464"),
    ] {
        // Another test's thread may have met a log call just before there was a subscriber.
        tracing::callsite::rebuild_interest_cache();
        for _ in 0..100 {
            assert_eq!(lab.send(&(link("i", "a") / &packet)).drops, [reason]);
        }
        let lines = LINES.take();
        assert!((1..10).contains(&lines.len()) && lines[0].contains(detail), "{reason}: {lines:?}");
    }
}
