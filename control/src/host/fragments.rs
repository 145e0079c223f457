//! Fragments that came before their first, and wait for it.

use std::collections::VecDeque;
use std::time::Duration;

use dataplane::state::FragmentTable;
use dataplane::{DropReason, EarlyFragment, Observer, Punt, Redo, Verdict};

use super::{Host, millis};

const MOST_WAITING: usize = 2048;
const WAIT: Duration = Duration::from_millis(FragmentTable::WAIT_MS);

/// In the order of arrival, and so of their deadlines.
pub type WaitingFragments = VecDeque<Waiting>;

pub struct Waiting {
    fragment: EarlyFragment,
    frame: Vec<u8>,
    deadline: Duration,
}

impl Host {
    pub(super) fn hold_fragment(&mut self, fragment: EarlyFragment, frame: &[u8], now: Duration) {
        let waiting = Waiting { fragment, frame: frame.into(), deadline: now.saturating_add(WAIT) };
        // Its first may have passed while it was on its way to this thread.
        match self.resume(waiting, now, &mut ()) {
            Some(_) if self.fragments.len() >= MOST_WAITING => {
                self.links.out.end(Err(DropReason::FragmentsFull))
            }
            waiting => self.fragments.extend(waiting),
        }
    }

    /// Sends on the fragments whose first has come, and those whose wait ends by `until`.
    pub fn release_fragments(&mut self, now: Duration, until: Duration, observer: &mut impl Observer) {
        let Some(oldest) = self.fragments.front() else { return };
        let arrivals = self.tables.compiled.fragments.as_ref().map_or(0, |table| table.take_arrivals());
        if arrivals == 0 && oldest.deadline > until {
            return;
        }
        for waiting in std::mem::take(&mut self.fragments) {
            let still_waiting = if waiting.deadline <= until {
                // In a replay the deadline may be long past, and the tables are asked as of then.
                let (fragment, then) = (waiting.fragment.without_waiting(), now.min(waiting.deadline));
                self.resume(Waiting { fragment, ..waiting }, then, observer)
            } else if waiting.fragment.may_be_among(arrivals) {
                self.resume(waiting, now, observer)
            } else {
                Some(waiting)
            };
            self.fragments.extend(still_waiting);
        }
    }

    /// Gives the fragment back if it must wait on.
    fn resume(&mut self, waiting: Waiting, now: Duration, observer: &mut impl Observer) -> Option<Waiting> {
        let (verdict, buffer) =
            self.forwarder.resume(&self.tables, waiting.fragment, &waiting.frame, millis(now), observer);
        if let Verdict::Punt(Punt::Redo(Redo::Fragment(fragment))) = verdict {
            return Some(Waiting { fragment, frame: buffer.bytes().into(), ..waiting });
        }
        self.dispose(verdict, buffer.bytes(), now);
        None
    }
}
