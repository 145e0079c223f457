//! The common cases of [`super::Pass`], in straight lines.
//!
//! The fast path takes frames of the usual shapes whose fate is to be sent. It reads and decides first, and writes
//! only once nothing can fail; at anything else it returns `None` with the frame untouched, and the plain path takes
//! over. So it has no drops, no errors and no rules of its own. A property test holds the two equal.

mod chain;
mod core;
mod edge;
mod emit;
mod narrow;
mod service;
mod warm;
mod window;

use std::ops::Range;

pub(super) use narrow::{Left, Narrow};
pub(super) use window::Window;
use window::{At, Load};

use crate::state::{EntropyMemory, Meter, MeterId};
use crate::tables::{Compiled, Hop, LabelTable, Lane, Owners, Patterns, Port, Tables};
use crate::wire::ethernet::{self, ethertype};
use crate::wire::mpls::EntropyLabel;
use crate::{Millis, PortId};

/// What holds for a whole burst.
#[derive(Clone, Copy)]
pub(super) struct Fast<'a> {
    tables: &'a Tables,
    compiled: &'a Compiled,
    labels: &'a LabelTable,
    hops: &'a [Hop],
    lanes: &'a [Lane],
    meters: &'a [Meter],
    port: &'a Port,
    port_id: PortId,
    owners: &'a Owners,
    patterns: &'a Patterns,
    /// Where a function's packets may find their entropy label.
    remembered: Option<&'a EntropyMemory>,
    now: Millis,
}

/// A frame that is ready to leave. It is one word, as copies of a struct with a gap stall the CPU's store buffer.
#[derive(Clone, Copy)]
pub(super) struct Sent(u64);

impl Sent {
    #[inline(always)]
    fn new(port: PortId, bounds: Range<usize>) -> Self {
        Self((bounds.end as u64) << 32 | u64::from(bounds.start as u16) << 16 | u64::from(port.0))
    }

    #[inline(always)]
    pub fn port(self) -> PortId {
        PortId(self.0 as u16)
    }

    /// In the [`Window`].
    #[inline(always)]
    pub fn bounds(self) -> Range<usize> {
        usize::from((self.0 >> 16) as u16)..(self.0 >> 32) as usize
    }
}

/// The entropy that a packet brings.
#[derive(Clone, Copy)]
enum Entropy {
    /// From another node or from outside.
    Arrived(Option<EntropyLabel>),
    /// From the proxy's state.
    Restored(Option<EntropyLabel>),
    /// From a function, which did not see it.
    MaybeRemembered,
}

impl<'a> Fast<'a> {
    #[inline(always)]
    pub fn new(tables: &'a Tables, port_id: PortId, slot: usize, now: Millis) -> Option<Self> {
        let compiled = &*tables.compiled;
        Some(Self {
            tables,
            compiled,
            labels: &compiled.labels,
            hops: &compiled.hops,
            lanes: &tables.lanes,
            meters: compiled.meters.of_thread(slot),
            port: compiled.ports.get(port_id.index()).filter(|port| port.frame_rules.is_empty())?,
            port_id,
            owners: tables.owners.get(port_id.index())?,
            patterns: compiled.patterns.get(port_id.index())?,
            remembered: compiled.entropy.as_deref().filter(|memory| memory.in_use()),
            now,
        })
    }

    pub fn port(&self) -> &Port {
        self.port
    }

    /// The ethertype of a frame for this port's MAC and VLAN, and where its payload starts.
    #[inline(always)]
    fn addressed_to_port(&self, frame: &Window) -> Option<(u16, At)> {
        let (vlan, ethertype, at) = frame.ethernet();
        (frame.get(At::START, 0) == self.port.mac.0 && vlan == self.port.vlan.unwrap_or(0))
            .then_some((ethertype, at))
    }

    #[inline(always)]
    fn count(&self, meter: MeterId, bytes: usize) {
        if let Some(meter) = self.meters.get(meter.0 as usize) {
            meter.add(1, bytes as u64);
        }
    }
}

impl Window<'_> {
    /// The VLAN or 0, the ethertype, and where the Ethernet payload starts.
    #[inline(always)]
    fn ethernet(&self) -> (u16, u16, At) {
        let after = At::START + ethernet::HEADER_LEN;
        match self.word(At::START, 12) {
            ethertype::VLAN => (self.word(after, 0) & 0xfff, self.word(after, 2), after + ethernet::TAG_LEN),
            ethertype => (0, ethertype, after),
        }
    }
}
