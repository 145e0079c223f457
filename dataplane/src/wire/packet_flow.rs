//! The flow that a packet belongs to, which for a fragment or an ICMP error is not what its own header says.

use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::flow::{Flow, Fragment, Ports, has_ports};
use super::icmp::{self, Quote};
use super::ip::{Ip, Version, protocol};
use super::ipv4::DONT_FRAGMENT;
use super::read;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketFlow {
    /// The packet's own fields, and for a fragment those of its datagram.
    pub own: MatchFields,
    /// For an ICMP error that is addressed to the source of the packet it quotes: a reply to that packet.
    pub reply: Option<MatchFields>,
    pub is_fragment: bool,
}

/// All that a `match` can ask of an IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MatchFields {
    pub flow: Flow,
    pub tos: u8,
    pub len: u32,
    pub flow_label: Option<u32>,
    /// The type and the code.
    pub icmp: Option<[u8; 2]>,
    /// The 12 bits after the data offset.
    pub tcp_flags: Option<u16>,
    /// The bits of RFC 8955 section 4.2.2.12.
    pub fragment_bits: u8,
}

/// What only the first fragment says of a datagram.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct FirstFragment {
    len: u32,
    protocol: u8,
    upper_len: u8,
    /// The upper-layer header. It has room for an ICMPv6 error up to the ports of its quote.
    upper: [u8; 62],
}

impl PacketFlow {
    pub const TCP_RESET: u16 = 0x04;

    /// From the packet alone. A fragment keeps its [`Flow::fragment`], and so hashes by its addresses.
    pub fn of(ip: Ip, flow: &Flow) -> Self {
        let own = MatchFields::of(ip, flow);
        match flow.fragment {
            None => Self::whole(own, upper_layer(ip, flow)),
            Some(_) if needs_first_fragment(flow) => Self { own, reply: None, is_fragment: true },
            Some(_) => Self { is_fragment: true, ..Self::whole(own, &[]) },
        }
    }

    /// For any fragment of the datagram that began with `first`.
    pub fn in_datagram(ip: Ip, flow: &Flow, first: &FirstFragment) -> Self {
        let ports = read(first.upper(), 0).ok().filter(|_| has_ports(first.protocol)).map(Ports::from_bytes);
        let datagram = Flow { protocol: first.protocol, ports, ..*flow };
        let own = MatchFields { flow: datagram, len: first.len, ..MatchFields::of(ip, flow) };
        Self { is_fragment: true, ..Self::whole(own.with_upper_layer(first.upper()), first.upper()) }
    }

    fn whole(mut own: MatchFields, upper: &[u8]) -> Self {
        own.flow.fragment = None;
        let quote = own.icmp.and_then(|_| Quote::of_error(own.flow.v6, upper));
        let reply = quote.filter(|quote| quote.flow.src == own.flow.dst).map(|quote| own.reply_to(&quote));
        Self { own, reply, is_fragment: false }
    }

    /// The flow to hash, and to look state up by.
    #[inline(always)]
    pub fn flow(&self) -> &Flow {
        &self.reply.as_ref().unwrap_or(&self.own).flow
    }

    /// Anyone can write a quote, so an error must not change the state of [`Self::flow`].
    #[inline(always)]
    pub fn is_error(&self) -> bool {
        self.reply.is_some()
    }

    /// It is a fragment whose first is not known, or an error that quotes a later fragment.
    #[inline(always)]
    pub fn lacks_ports(&self) -> bool {
        self.flow().fragment.is_some()
    }

    #[inline(always)]
    pub fn tcp_flags(&self) -> Option<u16> {
        self.own.tcp_flags
    }

    /// Whether it tells its flow's sender to stop: a TCP reset, or an ICMP error.
    pub fn is_refusal(&self) -> bool {
        self.is_error() || self.tcp_flags().is_some_and(|flags| flags & Self::TCP_RESET != 0)
    }
}

impl MatchFields {
    /// The packet as it stands, without regard to other fragments or a quote.
    pub fn of(ip: Ip, flow: &Flow) -> Self {
        let dont = matches!(ip.header, Version::V4(header) if header.fragment.get() & DONT_FRAGMENT != 0);
        let place = flow.fragment.map_or(0, |fragment| match (fragment.first, fragment.last) {
            (true, _) => 4,
            (false, false) => 2,
            (false, true) => 2 | 8,
        });
        let fields = Self {
            flow: *flow,
            tos: ip.tos(),
            len: ip.bytes.len() as u32,
            flow_label: ip.flow_label(),
            icmp: None,
            tcp_flags: None,
            fragment_bits: u8::from(dont) | place,
        };
        fields.with_upper_layer(upper_layer(ip, flow))
    }

    /// The fields that every later fragment of this fragment's datagram has by itself.
    pub fn of_later_fragment(ip: Ip, flow: &Flow) -> Self {
        let fragment = flow.fragment.map(|fragment| Fragment { first: false, ..fragment });
        Self::of(ip, &Flow { fragment, ports: None, ..*flow })
    }

    fn with_upper_layer(self, upper: &[u8]) -> Self {
        let word_of = |protocol, at| read::<2>(upper, at).ok().filter(|_| self.flow.protocol == protocol);
        let tcp_flags = word_of(protocol::TCP, 12).map(|word| u16::from_be_bytes(word) & 0xfff);
        Self { icmp: word_of(icmp::protocol(self.flow.v6), 0), tcp_flags, ..self }
    }

    /// A reply is taken to have the class of its request. What a quote cannot tell stays the error's own.
    fn reply_to(self, quote: &Quote) -> Self {
        let (v6, flow) = (self.flow.v6, quote.flow.reversed());
        let asks_echo =
            flow.protocol == icmp::protocol(v6) && quote.upper.first() == Some(&icmp::echo_request(v6));
        Self { flow, tos: quote.tos, icmp: asks_echo.then_some([icmp::echo_reply(v6), 0]), ..self }
    }
}

impl FirstFragment {
    /// `ip` is a first fragment, or a whole packet that is about to be cut.
    pub fn of(ip: Ip, flow: &Flow) -> Self {
        let mut first = Self { len: ip.bytes.len() as u32, protocol: flow.protocol, ..Self::new_zeroed() };
        for (slot, byte) in first.upper.iter_mut().zip(upper_layer(ip, flow)) {
            (*slot, first.upper_len) = (*byte, first.upper_len + 1);
        }
        first
    }

    pub fn protocol(&self) -> u8 {
        self.protocol
    }

    fn upper(&self) -> &[u8] {
        self.upper.get(..self.upper_len.into()).unwrap_or_default()
    }
}

/// Whether a fragment's own header leaves its flow open. In IPv6 only the first one's protocol counts (RFC 8200
/// section 4.5), and ICMP may be an error.
#[inline(always)]
pub fn needs_first_fragment(flow: &Flow) -> bool {
    flow.fragment.is_some() && (flow.v6 || has_ports(flow.protocol) || flow.protocol == protocol::ICMP)
}

/// Empty for a later fragment.
fn upper_layer<'a>(ip: Ip<'a>, flow: &Flow) -> &'a [u8] {
    ip.bytes.get(flow.upper_layer..).filter(|_| !flow.is_later_fragment()).unwrap_or_default()
}
