//! A port's twin in the kernel: what it may get, how much of that, and what it may send.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::Millis;

const DISCOVERY_LIMIT: (u64, u64) = (2_000, 256);

pub struct Twin {
    /// The port's, with its link-local one.
    pub addresses: Box<[IpAddr]>,
    /// What the kernel may send from. A core port's twin also speaks for the other core ports.
    pub sources: Box<[IpAddr]>,
    /// By [`TwinTraffic`]; None for a kind that it does not get.
    policers: [Option<Policer>; TwinTraffic::ALL.len()],
    /// For the copies of ARP, neighbour discovery and MLD, which it needs for any other kind.
    discovery: Option<Policer>,
}

/// The kinds of traffic that a twin can get.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum TwinTraffic {
    Ospf,
    Isis,
    Bgp,
    Bfd,
    Lldp,
    Ssh,
    Icmp,
    Other,
}

/// A token bucket that all workers share, kept as the microsecond at which it will be full again.
#[derive(Default)]
struct Policer(AtomicU64);

impl TwinTraffic {
    pub const ALL: [Self; 8] =
        [Self::Ospf, Self::Isis, Self::Bgp, Self::Bfd, Self::Lldp, Self::Ssh, Self::Icmp, Self::Other];

    /// The frames that one twin gets: in a second, and at once.
    pub const fn limit(self) -> (u64, u64) {
        match self {
            Self::Ospf | Self::Isis => (5_000, 256),
            Self::Bgp | Self::Bfd => (20_000, 256),
            Self::Lldp => (100, 32),
            Self::Ssh => (10_000, 128),
            Self::Icmp | Self::Other => (5_000, 128),
        }
    }
}

impl Twin {
    pub fn new(addresses: Box<[IpAddr]>, sources: Box<[IpAddr]>, kinds: &[TwinTraffic]) -> Self {
        let policers = TwinTraffic::ALL.map(|kind| kinds.contains(&kind).then(Policer::default));
        Self { addresses, sources, policers, discovery: kinds.first().map(|_| Policer::default()) }
    }

    pub fn gets(&self, kind: TwinTraffic) -> bool {
        self.policers[kind as usize].is_some()
    }

    /// Whether one more frame of this kind is within its limit.
    pub fn admit(&self, kind: TwinTraffic, now: Millis) -> bool {
        self.policers[kind as usize].as_ref().is_some_and(|policer| policer.admit(kind.limit(), now))
    }

    pub fn admit_discovery(&self, now: Millis) -> bool {
        self.discovery.as_ref().is_some_and(|policer| policer.admit(DISCOVERY_LIMIT, now))
    }
}

impl Policer {
    fn admit(&self, (rate, burst): (u64, u64), now: Millis) -> bool {
        let now = now.0.saturating_mul(1000);
        let interval = 1_000_000 / rate;
        let take = |full_at: u64| {
            Some(full_at.max(now).saturating_add(interval)).filter(|later| later - now <= burst * interval)
        };
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_ok()
    }
}
