//! One sticky flow's state, and how packets and time change it.

use crate::Millis;
use crate::wire::flow::{Flow, HashFields};
use crate::wire::ip::protocol;

/// A busy flow writes its entry this seldom.
const RENEWAL_MS: u64 = 2_000;
/// After a SYN that nothing has followed.
const OPENING_MS: u64 = 30_000;
/// After a FIN in one direction, which is all that a node sees where replies take another way.
const HALF_CLOSED_MS: u64 = 120_000;
/// After a FIN in each direction, or a reset.
const CLOSED_MS: u64 = 10_000;

const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const RST: u8 = 0x04;
const ACK: u8 = 0x10;

/// What a packet says about its flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    /// Nothing: it is an ICMP error, a later fragment or a question.
    None,
    Datagram,
    /// `upwards` tells the two directions apart.
    Tcp {
        flags: u8,
        upwards: bool,
    },
    /// The flow is all traffic between two hosts, so the end of a connection is not its end.
    Hosts,
}

impl Activity {
    /// Of a packet of `flow`. `tcp_flags` is only asked of TCP.
    #[inline(always)]
    pub fn of(flow: &Flow, fields: HashFields, tcp_flags: impl FnOnce() -> u8) -> Self {
        match (fields, flow.protocol) {
            (HashFields::Addresses, _) => Self::Hosts,
            (_, protocol::TCP) => Self::Tcp { flags: tcp_flags(), upwards: flow.goes_upwards() },
            _ => Self::Datagram,
        }
    }

    /// Whether a packet with these TCP flags neither begins nor ends a connection.
    #[inline(always)]
    pub fn is_plain(tcp_flags: u8) -> bool {
        tcp_flags & (SYN | FIN | RST) == 0
    }

    /// Whether it can only be of a connection that began earlier.
    pub fn is_midstream(self) -> bool {
        matches!(self, Self::Tcp { flags, .. } if flags & SYN == 0)
    }

    /// Whether it is a SYN, or the answer to one.
    pub fn is_handshake(self) -> bool {
        matches!(self, Self::Tcp { flags, .. } if flags & SYN != 0)
    }
}

/// How long flows may be idle, in ticks.
#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
    tcp: u64,
    udp: u64,
    /// The last packet of a flow came up to this much later than its entry says.
    renewal: u64,
}

impl Timeouts {
    pub fn new(tcp_ms: u64, udp_ms: u64) -> Self {
        let renewal = RENEWAL_MS.min(tcp_ms.min(udp_ms) / 8) >> Millis::TICK_BITS;
        Self { tcp: ticks(tcp_ms), udp: ticks(udp_ms), renewal }
    }
}

/// A function's lasting number in 24 bits, 8 flags, and the tick of the last packet. It is never 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StickyEntry(pub(super) u64);

impl StickyEntry {
    /// Functions are numbered from 1 up to this.
    pub const LAST_FUNCTION: u32 = (1 << 24) - 1;

    const PASSED_ON: u64 = 1 << 32;
    const HAS_TCP_TIMEOUT: u64 = 1 << 33;
    const OPENING: u64 = 1 << 34;
    const FIN_UPWARDS: u64 = 1 << 35;
    const FIN_DOWNWARDS: u64 = 1 << 36;
    const RESET: u64 = 1 << 37;
    const FINS: u64 = Self::FIN_UPWARDS | Self::FIN_DOWNWARDS;
    const CLOSING: u64 = Self::FINS | Self::RESET;

    /// For a flow's first packet here. See [`Self::is_passed_on`].
    pub fn new(function: u32, passed_on: bool, activity: Activity, now: Millis) -> Self {
        let flags = match activity {
            Activity::Tcp { flags, .. } if flags & SYN != 0 => Self::HAS_TCP_TIMEOUT | Self::OPENING,
            Activity::Tcp { .. } | Activity::Hosts => Self::HAS_TCP_TIMEOUT,
            Activity::Datagram | Activity::None => 0,
        };
        let passed_on = if passed_on { Self::PASSED_ON } else { 0 };
        Self(u64::from(function) << 40 | flags | passed_on | now.tick()).signalled(activity)
    }

    /// Holds a slot while its key is written. It has no function, and ends by itself.
    pub(super) fn placeholder(now: Millis) -> Self {
        Self(Self::HAS_TCP_TIMEOUT | Self::RESET | now.tick())
    }

    #[inline(always)]
    pub fn function(self) -> u32 {
        (self.0 >> 40) as u32
    }

    /// Other nodes send this flow here, and this node has sent it on.
    pub fn is_passed_on(self) -> bool {
        self.0 & Self::PASSED_ON != 0
    }

    /// Whether it is live, and a packet with these TCP flags leaves it as it is. Other protocols have 0.
    #[inline(always)]
    pub fn is_current(self, tcp_flags: u8, now: Millis, timeouts: &Timeouts) -> bool {
        Activity::is_plain(tcp_flags) && !self.is_opening() && !self.is_idle_for(0, now, timeouts)
    }

    pub fn is_live(self, now: Millis, timeouts: &Timeouts) -> bool {
        let lifetime = match self.0 & Self::CLOSING {
            _ if self.0 & Self::HAS_TCP_TIMEOUT == 0 => timeouts.udp,
            0 if self.0 & Self::OPENING == 0 => timeouts.tcp,
            0 => timeouts.tcp.min(ticks(OPENING_MS)),
            Self::FIN_UPWARDS | Self::FIN_DOWNWARDS => timeouts.tcp.min(ticks(HALF_CLOSED_MS)),
            _ => timeouts.tcp.min(ticks(CLOSED_MS)),
        };
        self.0 != 0 && !self.is_idle_for(lifetime, now, timeouts)
    }

    #[inline(always)]
    pub fn is_opening(self) -> bool {
        self.0 & Self::OPENING != 0
    }

    pub fn is_closing(self) -> bool {
        self.0 & Self::CLOSING != 0
    }

    /// Whether a node that saw the connection close would have forgotten it by now.
    pub fn may_be_over(self, now: Millis, timeouts: &Timeouts) -> bool {
        self.is_idle_for(ticks(CLOSED_MS), now, timeouts)
    }

    /// What it is after one more packet.
    pub fn after(self, activity: Activity, now: Millis, timeouts: &Timeouts) -> Self {
        let is_due = self.is_idle_for(0, now, timeouts);
        // Anyone can send a reset. If the connection goes on all the same, its ends did not believe it.
        let next = Self(if is_due { self.0 & !Self::RESET } else { self.0 }).signalled(activity);
        if activity == Activity::None || (next == self && !is_due) {
            return self;
        }
        Self(next.0 >> 32 << 32 | now.tick())
    }

    fn signalled(self, activity: Activity) -> Self {
        let Activity::Tcp { flags, upwards } = activity else { return self };
        let fin = if upwards { Self::FIN_UPWARDS } else { Self::FIN_DOWNWARDS };
        Self(match flags {
            _ if flags & RST != 0 => self.0 | Self::RESET,
            _ if flags & (SYN | ACK) == SYN && self.is_closing() => self.0 & !Self::CLOSING | Self::OPENING,
            _ if flags & (SYN | ACK) == SYN => self.0,
            _ if flags & SYN != 0 => self.0 & !(Self::CLOSING | Self::OPENING),
            _ if flags & FIN != 0 => self.0 & !Self::OPENING | fin,
            _ => self.0 & !Self::OPENING,
        })
    }

    #[inline(always)]
    fn is_idle_for(self, ticks: u64, now: Millis, timeouts: &Timeouts) -> bool {
        now.0 >> Millis::TICK_BITS > u64::from(self.0 as u32) + timeouts.renewal + ticks
    }
}

fn ticks(ms: u64) -> u64 {
    ms.div_ceil(1 << Millis::TICK_BITS)
}
