//! A packet without a route: whether its sender is told.

use super::{Observer, Pass, Stop, drop_as};
use crate::{DropReason, Fault, Millis};

/// Lets one packet a millisecond through, and a burst. A scan thus costs the control thread little, and leaves room in
/// its queue for other faults.
#[derive(Default)]
pub(super) struct Allowance {
    full_at: u64,
}

impl Allowance {
    const BURST: u64 = 200;

    fn admit(&mut self, Millis(now): Millis) -> bool {
        let full_at = self.full_at.max(now).saturating_add(1);
        let admitted = full_at - now <= Self::BURST;
        if admitted {
            self.full_at = full_at;
        }
        admitted
    }
}

impl<O: Observer> Pass<'_, O> {
    /// No route leads to the payload's destination, or to the next node of its chain.
    #[cold]
    pub(super) fn no_route<T>(&mut self) -> Result<T, Stop> {
        let can_be_told = self.tables.reports_no_route && self.payload.kind.is_ip();
        if !(can_be_told && self.unreachables.as_mut().is_some_and(|it| it.admit(self.now))) {
            return drop_as(DropReason::NoRoute);
        }
        self.frame.pull(self.tail_len());
        self.fault(Fault::NoRoute)
    }
}
