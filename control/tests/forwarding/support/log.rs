//! What the code under test logs.

use std::cell::RefCell;
use std::fmt::{Debug, Write};

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Metadata, Subscriber};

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

/// The lines that this thread logs meanwhile.
pub fn logged(work: impl FnOnce()) -> Vec<String> {
    // Only the first call sets it.
    let _ = tracing::subscriber::set_global_default(Recorder);
    // Another test's thread may have met a log call just before there was a subscriber.
    tracing::callsite::rebuild_interest_cache();
    LINES.take();
    work();
    LINES.take()
}
