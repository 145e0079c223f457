//! The steps whose result varies among the frames of one shape. Each calls the function that the slow path calls.

use std::net::IpAddr;

use super::choices::RecentChoices;
use super::describe::{Mask, mark};
use super::entries::{Key, Link, Table, word_key};
use super::geneve;
use super::pool::PoolLookup;
use super::view::{IpPayload, View};
use crate::cpu::{Isa, unlikely};
use crate::forward::payload::Hashing;
use crate::forward::proxy::{ProxyState, Restored};
use crate::forward::route::is_forwardable;
use crate::state::{Identity, Lease, TAIL_LEN};
use crate::tables::{
    AddressFilter, Choice, Compiled, FunctionId, HopId, NextHopGroup, PathChoice, Route, RuleId, RulePattern,
    Side, Tables, Trunk, Whose,
};
use crate::wire::ip::{is_martian, may_be_special};
use crate::wire::mpls::EntropyLabel;
use crate::{Millis, PortId, VrfId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(u8)]
pub(in crate::forward) enum Lookup {
    /// Bits of the headers.
    Bits(Words),
    /// The classifier's rule.
    Rule,
    /// The same for the packet beneath labels from outside, of which this is the top one.
    RuleBeneath(u32),
    /// The route to the payload's destination, in this table or else in the one that the entry before names.
    Route(Option<VrfId>),
    /// One of that route's several next hops.
    RouteHop(NextHopGroup),
    /// That destination, which on a connected network decides the MAC.
    Destination,
    /// A pool's function.
    Choice(Choice, Hashing),
    /// The same, where more than the hash decides.
    Pool(PoolLookup),
    /// One of parallel paths.
    Path(PathChoice, Hashing),
    /// One of several next hops.
    NextHop(NextHopGroup, EntropySource),
    /// The first of this hop's gotos whose `when` matches.
    GotoMatch(HopId),
    /// What the proxy keeps for the flow. It also gives the packet its entropy label back.
    ProxyState(FunctionId, Side),
    /// A part of that state's tail, by its offset and its length in words.
    ProxyTail { at: u8, words: u8 },
    /// The Geneve options that an appliance returned. It also gives the packet its entropy label back.
    GeneveOptions,
    /// That the flow has no state under this identity.
    LacksState(Identity),
}

/// Three words of a frame, each under a mask.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(in crate::forward) struct Words {
    masks: Key,
    at: [u8; 3],
}

/// Where the entropy comes from for a packet that has no label of its own.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(in crate::forward) struct EntropySource {
    /// The label may have been kept while the packet was at a function.
    pub recalls: bool,
    pub hashing: Hashing,
}

/// What the lookups of one burst work with.
pub struct Context<'a, I> {
    pub isa: I,
    pub tables: &'a Tables,
    pub compiled: &'a Compiled,
    /// The burst's, or the first of its bundle.
    pub port: PortId,
    pub trunk: Option<&'a Trunk>,
    pub slot: usize,
    pub now: Millis,
    pub lease: Lease,
    pub choices: &'a mut RecentChoices,
    /// That of the proxy state which was looked up last.
    pub tail: &'a mut [u8; TAIL_LEN],
    /// That flow had none, and got its function's only chain.
    pub is_unsolicited: bool,
}

impl Lookup {
    /// The entry under `parent` that the frame's result leads to. None leaves the frame to the slow path.
    #[inline(always)]
    pub(super) fn follow<const V6: bool>(
        &self,
        context: &mut Context<impl Isa>,
        table: &Table,
        parent: Link,
        payload: &mut IpPayload<V6>,
    ) -> Option<Link> {
        let compiled = context.compiled;
        let result = match *self {
            Self::Bits(ref words) => words.read(payload.view),
            Self::Rule => word_key(context.rule(*payload)?),
            Self::RuleBeneath(top) => {
                let port = context.port_of(payload.view);
                let rule = compiled.classifier.find_beneath(top, port, payload.whole()?, &payload.flow());
                word_key(Self::rule_result(rule))
            }
            Self::Route(vrf) => {
                let vrf = table_of(vrf, table, parent)?;
                (is_forwardable(payload.src(), payload.dst()) && is_routable(*payload)).then_some(())?;
                word_key(Self::route_result(
                    context.tables.route(vrf, payload.dst())?.0,
                    is_domain_tunnel(compiled, || vrf, *payload)?,
                ))
            }
            Self::Destination => Self::destination_result(payload.dst()),
            Self::RouteHop(group) => word_key(
                group
                    .index(
                        compiled.salt,
                        #[inline(always)]
                        || payload.hash(Hashing::default()),
                    )?
                    .into(),
            ),
            Self::Choice(choice, hashing) => {
                let pick = |context: &Context<_>, hash| context.pick_function(choice, hash);
                return context.choice(table, parent, payload.hash(hashing), pick);
            }
            Self::Path(choice, hashing) => {
                let pick = |_: &Context<_>, hash| Some(choice.pick(&compiled.parallel_paths, hash)?.into());
                return context.choice(table, parent, payload.hash(hashing), pick);
            }
            Self::Pool(ref pool) => return pool.follow(context, table, parent, *payload),
            Self::NextHop(group, ref source) => {
                let label = source.label(compiled, *payload);
                word_key(group.index(compiled.salt, || label.get().into())?.into())
            }
            Self::GotoMatch(hop) => {
                let (detail, packet, flow) =
                    (compiled.hop_details.get(&{ hop })?, payload.whole()?, payload.flow());
                word_key(Self::index_result(detail.first_match(|when| when.matches(packet, &flow))))
            }
            Self::ProxyState(function, side) => {
                is_domain_tunnel(compiled, || compiled.vrf_of(context.port_of(payload.view)), *payload)?;
                let function = compiled.functions.get(function.0 as usize)?;
                let restored = compiled.restore_proxy_state(
                    (function, side),
                    &payload.flow(),
                    context.tail,
                    context.now,
                )?;
                (payload.entropy, context.is_unsolicited) =
                    (ProxyState::entropy(restored.saved), restored.unsolicited);
                Self::proxy_result(restored)
            }
            Self::ProxyTail { at, words } => Self::tail_result(context.tail, at, words),
            Self::GeneveOptions => geneve::read_options(payload)?,
            Self::LacksState(identity) => word_key(geneve::lacks_state(identity, context, *payload)?),
        };
        table.find(parent, result)
    }

    /// Whether it may read or write what other frames of the flow write.
    #[inline(always)]
    pub(super) fn uses_flow_state(&self, compiled: &Compiled) -> bool {
        match self {
            Self::Bits(_) | Self::Rule | Self::Route(_) | Self::RouteHop(_) | Self::Choice(..) => false,
            Self::RuleBeneath(_)
            | Self::Destination
            | Self::Path(..)
            | Self::GotoMatch(_)
            | Self::GeneveOptions => false,
            Self::NextHop(_, source) => source.uses_flow_state(compiled),
            Self::Pool(_) | Self::ProxyState(..) | Self::ProxyTail { .. } | Self::LacksState(_) => true,
        }
    }

    /// Whether its common case depends on nothing but the flow, its TOS and its state.
    #[inline(always)]
    pub(super) fn goes_by_flow(&self) -> bool {
        matches!(
            self,
            Self::Rule
                | Self::Choice(..)
                | Self::Path(..)
                | Self::Pool(_)
                | Self::ProxyState(..)
                | Self::ProxyTail { .. }
                | Self::NextHop(..)
        )
    }

    /// Whose state it looks for in the proxy's table.
    #[inline(always)]
    pub(super) fn identity(&self, compiled: &Compiled) -> Option<Identity> {
        match *self {
            Self::ProxyState(id, side) => Some(compiled.functions.get(id.0 as usize)?.identity_of(side)),
            Self::LacksState(identity) => Some(identity),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn rule_result(rule: Option<RuleId>) -> u64 {
        rule.map_or(u64::MAX, |rule| rule.0.into())
    }

    #[inline(always)]
    pub fn index_result(index: Option<u16>) -> u64 {
        index.map_or(u64::MAX, u64::from)
    }

    #[inline(always)]
    pub fn route_result(route: Route, is_domain_tunnel: bool) -> u64 {
        let (Route::Via(group) | Route::Connected(group)) = route;
        u64::from(group.first) | u64::from(group.count) << 32 | u64::from(is_domain_tunnel) << 63
    }

    #[inline(always)]
    pub fn destination_result(address: IpAddr) -> Key {
        match address {
            IpAddr::V4(address) => word_key(address.to_bits().into()),
            IpAddr::V6(address) => [0, (address.to_bits() >> 64) as u64, address.to_bits() as u64],
        }
    }

    /// All of the state but the entropy label's value.
    #[inline(always)]
    pub(super) fn proxy_result(Restored { saved, unsolicited }: Restored) -> Key {
        let [first, second] = ProxyState::with_entropy(saved, None).words();
        let flags = u64::from(unsolicited) << 1 | u64::from(first != saved.words()[0]);
        [second, first, (saved.tail_len() as u64) << 2 | flags]
    }

    /// The state's tail is copied in whole words and padded with zeros, and what follows those is stale.
    #[inline(always)]
    pub(super) fn tail_result(tail: &[u8; TAIL_LEN], at: u8, words: u8) -> Key {
        let word = |n: usize| crate::wire::read(tail, usize::from(at) + 8 * n).map_or(0, u64::from_be_bytes);
        std::array::from_fn(|n| if n < words.into() { word(n) } else { 0 })
    }
}

impl Words {
    /// As many as it takes to read all of `mask`. They are taken from the end, where a unit fills a word of its own.
    pub fn covering(mask: &Mask) -> impl Iterator<Item = Self> {
        let mut end = mask.len();
        let mut next_word = move || {
            let last = mask.get(..end)?.iter().rposition(|&bits| bits != 0)?;
            end = last.saturating_sub(7);
            Some((end as u8, u64::from_be_bytes(*mask.get(end..)?.first_chunk()?)))
        };
        std::iter::from_fn(move || {
            let words = [next_word()?, next_word().unwrap_or_default(), next_word().unwrap_or_default()];
            Some(Self { at: words.map(|(at, _)| at), masks: words.map(|(_, mask)| mask) })
        })
    }

    /// Adds the bits that it reads to `mask`.
    pub(super) fn mark(&self, mask: &mut Mask) {
        self.at.iter().zip(self.masks).for_each(|(&at, bits)| _ = mark(mask, at.into(), &bits.to_be_bytes()));
    }

    #[inline(always)]
    pub(super) fn read(&self, view: View) -> Key {
        let word = |n: usize| u64::from_be_bytes(*view.get(self.at[n])) & self.masks[n];
        [word(0), word(1), word(2)]
    }
}

impl EntropySource {
    #[inline(always)]
    pub(super) fn uses_flow_state(&self, compiled: &Compiled) -> bool {
        self.recalls && compiled.entropy.as_ref().is_some_and(|memory| memory.in_use())
    }

    /// The label that the packet came with, or that was kept for it.
    #[inline(always)]
    pub(super) fn given<const V6: bool>(
        &self,
        compiled: &Compiled,
        payload: IpPayload<V6>,
    ) -> Option<EntropyLabel> {
        if payload.entropy.is_some() || !self.recalls {
            return payload.entropy;
        }
        compiled.recall_entropy_label(
            #[inline(always)]
            || payload.directed_hash(),
        )
    }

    #[inline(always)]
    pub(super) fn label<const V6: bool>(&self, compiled: &Compiled, payload: IpPayload<V6>) -> EntropyLabel {
        match self.given(compiled, payload) {
            Some(label) => label,
            None => EntropyLabel::from_hash(payload.hash(self.hashing)),
        }
    }
}

/// That of a [`Lookup::Route`] under `parent`.
#[inline(always)]
pub fn table_of(given: Option<VrfId>, table: &Table, parent: Link) -> Option<VrfId> {
    given.or_else(|| Some(VrfId(table.argument(parent)? as u16)))
}

impl<'a, I: Isa> Context<'a, I> {
    #[inline(always)]
    pub fn port_of(&self, view: View) -> PortId {
        self.trunk.map_or(self.port, |trunk| trunk.port_of(view.get::<16>(0)))
    }

    /// Those of the frame's port.
    #[inline(always)]
    pub fn rule_patterns<const V6: bool>(&self, view: View) -> &'a [RulePattern] {
        self.compiled
            .classifier
            .patterns
            .get(self.port_of(view).index())
            .map_or(&[], |both| &both[usize::from(V6)])
    }

    /// For a lookup whose result `pick` makes from the flow's hash alone.
    #[inline(always)]
    fn choice(
        &mut self,
        table: &Table,
        parent: Link,
        hash: u64,
        pick: impl FnOnce(&Self, u64) -> Option<u64>,
    ) -> Option<Link> {
        if let Some(link) = self.choices.reader().get(table, parent, hash) {
            return Some(link);
        }
        table.find(parent, word_key(pick(self, hash)?)).inspect(|&link| self.choices.add(parent, hash, link))
    }

    #[inline(always)]
    fn pick_function(&self, choice: Choice, hash: u64) -> Option<u64> {
        let function = self.isa.call(
            &*self.tables.contenders,
            hash,
            #[inline(always)]
            move |candidates, hash| choice.pick(candidates, || hash),
        )?;
        Some(function.0.into())
    }

    #[inline(always)]
    pub fn rule<const V6: bool>(&self, payload: IpPayload<V6>) -> Option<u64> {
        let port = self.port_of(payload.view);
        (!is_domain_tunnel(self.compiled, || self.compiled.vrf_of(port), payload)?).then_some(())?;
        let (classifier, flow) = (&self.compiled.classifier, payload.flow());
        Some(Lookup::rule_result(
            classifier.find_recent(self.slot, port, payload.tos(), &flow, || payload.whole()),
        ))
    }
}

/// Whether a glance shows that the packet is from a host, and for no node.
#[inline(always)]
pub fn is_ordinary<const V6: bool>(nodes: AddressFilter, payload: IpPayload<V6>) -> bool {
    !may_be_special(payload.src()) && !nodes.may_hold(payload.dst())
}

#[inline(always)]
pub fn is_routable<const V6: bool>(payload: IpPayload<V6>) -> bool {
    payload.ttl() > 1 && payload.has_valid_checksum()
}

#[inline(always)]
pub fn rule_by_pattern<const V6: bool>(
    isa: impl Isa,
    mut patterns: &[RulePattern],
    payload: IpPayload<V6>,
) -> Option<RuleId> {
    loop {
        let pattern = patterns.split_off_first()?;
        if pattern.fits::<V6>(isa, payload.start()) && (!pattern.needs_ports || payload.has_ports()) {
            return Some(pattern.rule);
        }
        unlikely();
    }
}

/// Whether a node of the domain would take the payload for a tunnel. None if it is for this node, or from no host.
#[inline(always)]
fn is_domain_tunnel<const V6: bool>(
    compiled: &Compiled,
    vrf: impl FnOnce() -> VrfId,
    payload: IpPayload<V6>,
) -> Option<bool> {
    if is_martian(payload.src()) {
        return None;
    }
    if !compiled.addresses.may_hold(payload.dst()) {
        return Some(false);
    }
    unlikely();
    match compiled.addresses.whose_in(vrf(), payload.dst()) {
        None => Some(false),
        Some(Whose::OtherNode) => Some(compiled.tunnels.would_end(&payload.flow())),
        Some(Whose::ThisNode | Whose::Virtual) => None,
    }
}
