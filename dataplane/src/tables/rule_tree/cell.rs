//! A packet as a key, and a rule as boxes around keys.

use ipnet::IpNet;

use super::Cut;
use crate::PortId;
use crate::tables::{AddressTerm, Draft, Field, Scope};
use crate::wire::flow::Flow;

/// Where the fields lie in the first word. The addresses fill the others, source first.
mod at {
    pub const DST_PORT: u32 = 0;
    pub const SRC_PORT: u32 = 16;
    pub const PROTOCOL: u32 = 32;
    pub const HAS_PORTS: u32 = 40;
    pub const DSCP: u32 = 42;
    pub const PORT: u32 = 48;
}

pub struct Key<const W: usize> {
    pub words: [u64; W],
}

impl<const W: usize> Key<W> {
    #[inline(always)]
    pub fn new(port: PortId, tos: u8, flow: &Flow) -> Self {
        let ports = flow.ports.map_or(0, |ports| {
            1 << at::HAS_PORTS | u64::from(ports.src) << at::SRC_PORT | u64::from(ports.dst) << at::DST_PORT
        });
        let rest = u64::from(flow.protocol) << at::PROTOCOL | u64::from(tos >> 2) << at::DSCP;
        Self { words: words(ports | rest | u64::from(port.0) << at::PORT, flow.src, flow.dst) }
    }
}

#[inline(always)]
fn words<const W: usize>(first: u64, src: u128, dst: u128) -> [u64; W] {
    let v4 = [first, (src as u64) << 32 | u64::from(dst as u32), 0, 0, 0];
    let v6 = [first, (src >> 64) as u64, src as u64, (dst >> 64) as u64, dst as u64];
    std::array::from_fn(|n| if W == 2 { v4[n] } else { v6[n] })
}

/// The keys that have `value` under `mask`, and ports in two ranges.
#[derive(Clone, Copy)]
pub struct Cell<const W: usize> {
    value: [u64; W],
    mask: [u64; W],
    /// The destination's, then the source's: the first port, and how many more follow.
    ports: [(u16, u16); 2],
    pub rule: u32,
    /// Every key in it matches the rule. Otherwise it only encloses those that do.
    pub exact: bool,
}

impl<const W: usize> Cell<W> {
    /// A rule with several lists has a cell for each combination, up to this many or its longest list's length.
    const COMBINATIONS: usize = 64;
    const ALL: Self = Self { value: [0; W], mask: [0; W], ports: [(0, u16::MAX); 2], rule: 0, exact: true };

    #[inline(always)]
    pub fn holds(&self, key: &Key<W>) -> bool {
        let differing = (0..W).fold(0, |bits, n| bits | (key.words[n] ^ self.value[n]) & self.mask[n]);
        let within =
            |(first, more): (u16, u16), at: u32| ((key.words[0] >> at) as u16).wrapping_sub(first) <= more;
        (differing == 0) & within(self.ports[0], at::DST_PORT) & within(self.ports[1], at::SRC_PORT)
    }

    /// The cells of one rule, for whole packets and first fragments, or for later fragments.
    pub fn of_rule(rule: u32, scope: &Scope, later_fragments: bool) -> Vec<Self> {
        let matcher = &scope.matcher;
        let mut lists = Vec::new();
        lists.extend(
            scope
                .ports
                .iter()
                .map(|ports| ports.iter().map(|port| Self::field(at::PORT, 16, port.0.into())).collect()),
        );
        lists.extend(matcher.src.iter().map(|term| Self::addresses(term, |bits| words(0, bits, 0))));
        lists.extend(matcher.dst.iter().map(|term| Self::addresses(term, |bits| words(0, 0, bits))));
        for (field, values) in &matcher.terms {
            let numbers =
                |limit: u32| values.as_slice().iter().flat_map(move |&(first, last)| first..=last.min(limit));
            let ports =
                |side| values.as_slice().iter().filter_map(move |&range| Self::port_range(side, range));
            lists.push(match field {
                _ if field.is_port() && later_fragments => Self::all_if(!matcher.later_fragments_fail_ports),
                Field::IpVersion => Self::all_if(values.contains(if W == 2 { 4 } else { 6 })),
                Field::Protocol => numbers(255).map(|n| Self::field(at::PROTOCOL, 8, n.into())).collect(),
                Field::Dscp => numbers(63).map(|n| Self::field(at::DSCP, 6, n.into())).collect(),
                Field::DstPort => ports(0).collect(),
                Field::SrcPort => ports(1).collect(),
                Field::EitherPort => ports(0).chain(ports(1)).collect(),
                _ => vec![Self { exact: false, ..Self::ALL }],
            });
        }
        lists.sort_by_key(|list: &Vec<Self>| std::cmp::Reverse(list.len()));
        let limit = lists.first().map_or(0, Vec::len).max(Self::COMBINATIONS);
        lists.iter().fold(vec![Self { rule, ..Self::ALL }], |cells, list| {
            if cells.len() * list.len() > limit {
                return cells.into_iter().map(|cell| Self { exact: false, ..cell }).collect();
            }
            cells.iter().flat_map(|cell| list.iter().filter_map(|other| cell.within(other))).collect()
        })
    }

    /// The lowest and highest value that the bits of `cut` can have in this cell.
    pub(super) fn span(&self, cut: Cut) -> (usize, usize) {
        let (value, free) = (cut.of(&self.value), !cut.of(&self.mask) & usize::from(cut.mask));
        let side = usize::from(cut.shift / 16);
        let Some(&(first, more)) = self.ports.get(side).filter(|_| cut.word == 0) else {
            return (value, value | free);
        };
        let [low, high] = [first, first + more].map(|port| usize::from(port >> (cut.shift % 16)));
        let mask = usize::from(cut.mask);
        if low & !mask == high & !mask { (low & mask, high & mask) } else { (0, mask) }
    }

    /// The cuts worth trying, each inside one field.
    pub(super) fn cuts() -> impl Iterator<Item = Cut> {
        let small =
            [(at::DST_PORT, 16), (at::SRC_PORT, 16), (at::PROTOCOL, 8), (at::DSCP - 2, 8), (at::PORT, 16)];
        let addresses = (1..W as u8).flat_map(|word| [(word, 0, 32), (word, 32, 32)]);
        let fields = small.into_iter().map(|(shift, bits)| (0, shift, bits)).chain(addresses);
        fields.flat_map(|(word, start, len)| {
            [4, 8, 12].into_iter().filter(move |&bits| bits <= len).flat_map(move |bits| {
                let shifts = (start..=start + len - bits).step_by(4);
                shifts.map(move |shift| Cut { word, shift: shift as u8, mask: (1 << bits) - 1 })
            })
        })
    }

    fn all_if(condition: bool) -> Vec<Self> {
        condition.then_some(Self::ALL).into_iter().collect()
    }

    fn field(at: u32, bits: u32, value: u64) -> Self {
        Self { value: words(value << at, 0, 0), mask: words(((1 << bits) - 1) << at, 0, 0), ..Self::ALL }
    }

    fn port_range(side: usize, (first, last): (u32, u32)) -> Option<Self> {
        let mut cell = Self::field(at::HAS_PORTS, 1, 1);
        let first = u16::try_from(first).ok()?;
        cell.ports[side] = (first, u16::try_from(last).unwrap_or(u16::MAX) - first);
        Some(cell)
    }

    fn addresses(term: &AddressTerm, place: impl Fn(u128) -> [u64; W]) -> Vec<Self> {
        let cell =
            |(value, mask): (u128, u128)| Self { value: place(value & mask), mask: place(mask), ..Self::ALL };
        let prefixes = term.prefixes.iter().filter_map(|prefix| match prefix {
            IpNet::V4(net) if W == 2 => Some((net.addr().to_bits().into(), net.netmask().to_bits().into())),
            IpNet::V6(net) if W != 2 => Some((net.addr().to_bits(), net.netmask().to_bits())),
            _ => None,
        });
        let cells = prefixes.chain(term.prefixes.is_empty().then_some((0, 0))).map(cell);
        match term.bits {
            None => cells.collect(),
            Some(_) if W == 2 => Vec::new(),
            Some(bits) => cells.filter_map(|prefix| prefix.within(&cell(bits))).collect(),
        }
    }

    /// The part of this cell that lies in `other`.
    fn within(&self, other: &Self) -> Option<Self> {
        let mut both = Self { exact: self.exact && other.exact, ..*self };
        for n in 0..W {
            if (self.value[n] ^ other.value[n]) & self.mask[n] & other.mask[n] != 0 {
                return None;
            }
            both.value[n] |= other.value[n];
            both.mask[n] |= other.mask[n];
        }
        for (range, other) in both.ports.iter_mut().zip(other.ports) {
            let (first, last) = (range.0.max(other.0), (range.0 + range.1).min(other.0 + other.1));
            *range = (first, last.checked_sub(first)?);
        }
        Some(both)
    }

    pub fn covers(&self, port: PortId) -> bool {
        ((self.value[0] ^ u64::from(port.0) << at::PORT) & self.mask[0]) >> at::PORT == 0
    }

    pub fn needs_ports(&self) -> bool {
        self.mask[0] >> at::HAS_PORTS & 1 != 0
    }

    /// Adds what it asks of a packet with ports to `draft`. None if a mask cannot say that.
    pub fn draft(&self, mut draft: Draft) -> Option<Draft> {
        let (dscp_shift, protocol_at, addresses_at) = if W == 2 { (2, 9, 12) } else { (6, 6, 8) };
        let fields = [self.value[0], self.mask[0]];
        let [dscp, dscp_mask] =
            fields.map(|word| (((word >> at::DSCP) as u16 & 0x3f) << dscp_shift).to_be_bytes());
        let [protocol, protocol_mask] = fields.map(|word| [(word >> at::PROTOCOL) as u8]);
        draft = draft.with(0, dscp, dscp_mask).with(protocol_at, protocol, protocol_mask).skip(addresses_at);
        for n in 1..W {
            draft = draft.with(0, self.value[n].to_be_bytes(), self.mask[n].to_be_bytes()).skip(8);
        }
        self.ports.iter().rev().try_fold(draft, |draft, &(first, more)| {
            let is_block = more & more.wrapping_add(1) == 0 && first & more == 0;
            (self.exact && is_block)
                .then(|| draft.with(0, first.to_be_bytes(), (!more).to_be_bytes()).skip(2))
        })
    }
}
