//! The common cases of [`super::Pass`], in straight lines.
//!
//! The fast path takes frames whose fate is to be sent. It reads and decides first, and writes only once nothing can
//! fail; at anything else it returns `None` with the frame untouched, and the plain path takes over. So it has no
//! drops, no errors and no rules of its own. A property test holds the two equal.
//!
//! Each port role has one of the [`loops`], which holds its commonest frame. Every other kind has a stage that is a
//! function of its own, so that each has the registers to itself and costs the others nothing.

/// Calls a stage out of line, as compiled for the CPU.
macro_rules! apart {
    ($fast:ident.$stage:ident $(::<$generic:tt>)? ($a:expr)) => {
        $fast.isa.call(&mut *$fast, $a, (), (), #[inline(always)] |fast, a, (), ()| {
            crate::cpu::likely(fast.$stage $(::<$generic>)? (a))
        })
    };
    ($fast:ident.$stage:ident $(::<$generic:tt>)? ($a:expr, $b:expr)) => {
        $fast.isa.call(&mut *$fast, $a, $b, (), #[inline(always)] |fast, a, b, ()| {
            crate::cpu::likely(fast.$stage $(::<$generic>)? (a, b))
        })
    };
    ($fast:ident.$stage:ident $(::<$generic:tt>)? ($a:expr, $b:expr, $c:expr)) => {
        $fast.isa.call(&mut *$fast, $a, $b, $c, #[inline(always)] |fast, a, b, c| {
            crate::cpu::likely(fast.$stage $(::<$generic>)? (a, b, c))
        })
    };
}

/// As [`apart`], for a stage that is compiled for each IP version. The payload is at `$at`.
macro_rules! by_version {
    ($at:expr, $fast:ident.$stage:ident($view:ident $(, $argument:expr)*)) => {
        match $view.byte($at)? {
            0x45 => apart!($fast.$stage::<false>($view $(, $argument)*)),
            0x60..0x70 => apart!($fast.$stage::<true>($view $(, $argument)*)),
            _ => None,
        }
    };
}

mod chain;
mod core;
mod edge;
mod emit;
mod load;
mod loops;
mod proxy;
mod scatter;
mod service;
mod switch;
mod usual;
mod view;
mod warm;
mod window;

use self::load::Load;
pub(super) use self::scatter::Scatter;
use self::view::{Sent, View};
use super::burst::NOT_SENT;
use crate::cpu::Isa;
use crate::state::{EntropyMemory, Lease, Meter, MeterId, ProxyTable, RecentRules};
use crate::tables::{
    Addresses, Compiled, Hop, Labels, Lane, Leading, LinkLen, Owners, Patterns, Role, Tables,
};
use crate::wire::mpls::EntropyLabel;
use crate::{Millis, PortId};

/// A burst on its way. It has its own copy of each table's address, which saves a load for each lookup.
pub(super) struct Fast<'a, I> {
    isa: I,
    tables: &'a Tables,
    compiled: &'a Compiled,
    labels: Labels<'a>,
    hops: &'a [Hop],
    lanes: &'a [Lane],
    meters: &'a [Meter],
    port: PortId,
    role: Role,
    link_len: LinkLen,
    owners: &'a Owners,
    patterns: &'a Patterns,
    addresses: &'a Addresses,
    /// For IPv4 and for IPv6.
    leading: &'a [Box<[Leading]>; 2],
    recent: Option<&'a RecentRules>,
    /// Where a function's packets may find their entropy label.
    remembered: Option<&'a EntropyMemory>,
    now: Millis,
    proxy: Option<&'a ProxyTable>,
    lease: Lease,

    /// The addresses around the last tunnel's source that may send too: the first, and their number.
    peers: (u32, u32),
    /// The port, unless an entropy label may be waiting for what a function returns.
    returns_by: PortId,

    /// The length of the current frame on arrival.
    arrived: usize,
    /// Where its labels start, if it is from a node and the loop has found them; else 0.
    opened: u8,
    /// The port that it leaves by.
    exit: PortId,
}

/// The entropy that a packet brings: a label, or in place of a reserved one, one of these constants.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Entropy(u32);

impl Entropy {
    const NONE: Self = Self(0);
    /// It comes from a function, which did not see its label.
    const MAYBE_REMEMBERED: Self = Self(1);

    #[inline(always)]
    fn of(label: Option<EntropyLabel>) -> Self {
        Self(label.map_or(0, EntropyLabel::get))
    }

    #[inline(always)]
    fn label(self) -> Option<EntropyLabel> {
        EntropyLabel::new(self.0)
    }
}

impl<'a, I: Isa> Fast<'a, I> {
    /// None for a port whose frames all need the plain path.
    #[inline(always)]
    pub fn new(isa: I, tables: &'a Tables, id: PortId, slot: usize, now: Millis) -> Option<Self> {
        let compiled = &*tables.compiled;
        let port = compiled.ports.get(id.index()).filter(|port| port.frame_rules.is_empty())?;
        let remembered = compiled.entropy.as_deref().filter(|memory| memory.in_use());
        Some(Self {
            isa,
            tables,
            compiled,
            labels: compiled.labels.view(),
            hops: &compiled.hops,
            lanes: &tables.lanes,
            meters: compiled.meters.of_thread(slot),
            port: id,
            role: port.role,
            link_len: LinkLen::of(port.vlan),
            owners: tables.owners.get(id.index())?,
            patterns: compiled.patterns.get(id.index())?,
            leading: compiled.classifier.leading.get(id.index())?,
            addresses: &compiled.addresses,
            recent: compiled.classifier.index.recent.get(slot),
            remembered,
            now,
            proxy: compiled.proxy.as_deref(),
            lease: Lease::new(now, compiled.proxy_timeout_ms),
            peers: (0, 0),
            returns_by: if remembered.is_none() { id } else { NOT_SENT },
            arrived: 0,
            opened: 0,
            exit: id,
        })
    }

    /// The ethertype of a frame for this port's MAC and VLAN, and what follows it.
    #[inline(always)]
    fn addressed_to_port<'v>(&self, view: View<'v>) -> Option<(u16, View<'v>)> {
        let len = self.link_len.get();
        if view.fits(self.isa, &self.patterns.link) {
            Some((view.word(len - 2)?, view.skip(len)?))
        } else {
            None
        }
    }

    #[inline(always)]
    fn count(&self, meter: MeterId, bytes: usize) {
        count(self.meters, meter.index(), bytes);
    }
}

#[inline(always)]
fn count(meters: &[Meter], index: usize, bytes: usize) {
    if let Some(meter) = meters.get(index) {
        meter.add(1, bytes as u64);
    } else {
        crate::cpu::unlikely();
    }
}
