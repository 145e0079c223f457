//! The steps whose result varies among the frames of one shape. Each calls the function that the slow path calls.

use std::net::IpAddr;

use super::choices::RecentChoices;
use super::describe::{Mask, mark};
use super::entries::{Key, Link, Table};
use super::geneve;
use super::pool::PoolLookup;
use super::view::{IpPayload, View};
use crate::cpu::Isa;
use crate::forward::payload::Hashing;
use crate::forward::proxy::{ProxyState, Restored};
use crate::forward::route::is_forwardable;
use crate::state::{FlowKey, Identity, Lease, TAIL_LEN};
use crate::tables::{
    Choice, Compiled, FunctionId, HopId, NextHopGroup, Route, RuleId, RulePattern, Side, Tables, Whose,
};
use crate::wire::ip::is_martian;
use crate::wire::mpls::EntropyLabel;
use crate::{Millis, PortId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(u8)]
pub(in crate::forward) enum Lookup {
    /// Bits of the headers.
    Bits(Words),
    /// The classifier's rule.
    Rule,
    /// The route to the payload's destination, and its next hop.
    Route,
    /// A pool's function.
    Choice(Choice, Hashing),
    /// The same, where more than the hash decides.
    Pool(PoolLookup),
    /// One of several next hops.
    NextHop(NextHopGroup, EntropySource),
    /// Whether the `when` of this hop's `goto` matches.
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
    pub port: PortId,
    /// The port's, for IPv4 and for IPv6.
    pub rule_patterns: [&'a [RulePattern]; 2],
    pub slot: usize,
    pub now: Millis,
    pub lease: Lease,
    pub choices: &'a mut RecentChoices,
    /// That of the proxy state which was looked up last.
    pub tail: &'a mut [u8; TAIL_LEN],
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
        let (compiled, narrow) = (context.compiled, |result: u64| [result, 0, 0]);
        let result = match *self {
            Self::Bits(ref words) => words.read(payload.view),
            Self::Rule => narrow(context.rule(*payload)?),
            Self::Route => context.route(*payload)?,
            Self::Choice(choice, hashing) => {
                return context.choice(table, parent, choice, payload.hash(hashing));
            }
            Self::Pool(ref pool) => narrow(pool.run(context.tables, *payload, context.now)?),
            Self::NextHop(group, ref source) => {
                let label = source.label(compiled, *payload);
                narrow(group.index(compiled.salt, || label.get().into())?.into())
            }
            Self::GotoMatch(hop) => {
                let when = compiled.hop_details.get(&{ hop })?.goto.as_ref()?.when.as_ref()?;
                narrow(when.matches(payload.whole()?, &payload.flow()).into())
            }
            Self::ProxyState(function, side) => {
                is_domain_tunnel(compiled, *payload)?;
                let function = compiled.functions.get(function.0 as usize)?;
                let restored = compiled.restore_proxy_state(
                    (function, side),
                    &payload.flow(),
                    context.tail,
                    context.now,
                )?;
                payload.entropy = ProxyState::unpack(restored.saved, function.overlay).entropy;
                Self::proxy_result(restored)
            }
            Self::ProxyTail { at, words } => Self::tail_result(context.tail, at, words),
            Self::GeneveOptions => geneve::read_options(payload)?,
            Self::LacksState(identity) => narrow(geneve::lacks_state(identity, context, *payload)?),
        };
        table.find(parent, result)
    }

    /// Whether it reads or writes what other frames of the flow may write. A pool does so only for a flow that is
    /// not [established](PoolLookup::established).
    #[inline(always)]
    pub(super) fn uses_flow_state(&self, compiled: &Compiled) -> bool {
        match self {
            Self::Bits(_)
            | Self::Rule
            | Self::Route
            | Self::Choice(..)
            | Self::GotoMatch(_)
            | Self::GeneveOptions
            | Self::Pool(_) => false,
            Self::NextHop(_, source) => source.uses_flow_state(compiled),
            Self::ProxyState(..) | Self::ProxyTail { .. } | Self::LacksState(_) => true,
        }
    }

    /// Starts to load what [`Self::follow`] will need of a table that outgrows the caches. Returns whether there is any.
    #[inline(always)]
    pub(super) fn prefetch<const V6: bool>(
        &self,
        context: &Context<impl Isa>,
        payload: IpPayload<V6>,
    ) -> bool {
        match self {
            Self::Rule if !V6 => context.compiled.classifier.prefetch(
                context.slot,
                context.port,
                payload.tos(),
                &payload.flow(),
            ),
            &Self::ProxyState(function, side) => context.prefetch_proxy_state((function, side), payload),
            Self::Pool(pool) => pool.prefetch(context.tables, payload),
            _ => false,
        }
    }

    #[inline(always)]
    pub fn rule_result(rule: Option<RuleId>) -> u64 {
        rule.map_or(u64::MAX, |rule| rule.0.into())
    }

    /// `next_hop` is the index of the header. On a connected network the destination decides the MAC.
    #[inline(always)]
    pub fn route_result(route: Route, next_hop: u32, destination: IpAddr, is_domain_tunnel: bool) -> Key {
        let first = u64::from(next_hop) | u64::from(is_domain_tunnel) << 32;
        match (route, destination) {
            (Route::Via(_), _) => [first, 0, 0],
            (Route::Connected(_), IpAddr::V4(host)) => [first | 1 << 33, host.to_bits().into(), 0],
            (Route::Connected(_), IpAddr::V6(host)) => {
                [first | 1 << 33, host.to_bits() as u64, (host.to_bits() >> 64) as u64]
            }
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
            || payload.flow().directed_hash(),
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

impl<I: Isa> Context<'_, I> {
    #[inline(always)]
    pub fn choice(&mut self, table: &Table, parent: Link, choice: Choice, hash: u64) -> Option<Link> {
        let (candidates, isa) = (&*self.tables.contenders, self.isa);
        self.choices.get(
            table,
            parent,
            hash,
            #[inline(always)]
            move || {
                let function = isa.call(
                    candidates,
                    hash,
                    #[inline(always)]
                    move |candidates, hash| choice.pick(candidates, || hash),
                )?;
                table.find(parent, [function.0.into(), 0, 0])
            },
        )
    }

    #[inline(always)]
    pub fn route<const V6: bool>(&self, payload: IpPayload<V6>) -> Option<Key> {
        let (compiled, destination) = (self.compiled, payload.dst());
        if payload.ttl() <= 1 || !payload.has_valid_checksum() || !is_forwardable(payload.src(), destination)
        {
            return None;
        }
        let route @ (Route::Via(group) | Route::Connected(group)) = *compiled.routes.get(destination)?;
        let next_hop = group.index(
            compiled.salt,
            #[inline(always)]
            || payload.hash(Hashing::default()),
        )?;
        Some(Lookup::route_result(route, next_hop, destination, is_domain_tunnel(compiled, payload)?))
    }

    #[inline(always)]
    pub fn rule<const V6: bool>(&self, payload: IpPayload<V6>) -> Option<u64> {
        (!is_domain_tunnel(self.compiled, payload)?).then_some(())?;
        for pattern in self.rule_patterns[usize::from(V6)] {
            if pattern.fits::<V6>(self.isa, payload.start()) && (!pattern.needs_ports || payload.has_ports())
            {
                return Some(Lookup::rule_result(Some(pattern.rule)));
            }
        }
        let (classifier, slot, port) = (&self.compiled.classifier, self.slot, self.port);
        let IpPayload { view, at, end, .. } = payload;
        // Out of line, and made from its parts there, the payload need not lie in memory for the patterns.
        self.isa.call(
            (),
            end,
            #[inline(always)]
            move |(), end| {
                let payload = IpPayload::<V6> { view, at, end, entropy: None };
                Some(Lookup::rule_result(classifier.find_recent(
                    slot,
                    port,
                    payload.tos(),
                    &payload.flow(),
                    || payload.whole(),
                )))
            },
        )
    }

    #[inline(always)]
    pub fn prefetch_proxy_state<const V6: bool>(
        &self,
        (function, side): (FunctionId, Side),
        payload: IpPayload<V6>,
    ) -> bool {
        let table = self.compiled.proxy.as_ref().zip(self.compiled.functions.get(function.0 as usize));
        table
            .map(|(table, function)| table.warm(&FlowKey::new(function.identity_of(side), &payload.flow())))
            .is_some()
    }
}

/// Whether a node of the domain would take the payload for a tunnel. None if it is for this node, or from no host.
#[inline(always)]
fn is_domain_tunnel<const V6: bool>(compiled: &Compiled, payload: IpPayload<V6>) -> Option<bool> {
    if is_martian(payload.src()) {
        return None;
    }
    match compiled.addresses.whose(payload.dst()) {
        None => Some(false),
        Some(Whose::OtherNode) => Some(compiled.tunnels.would_end(&payload.flow())),
        Some(Whose::ThisNode) => None,
    }
}
