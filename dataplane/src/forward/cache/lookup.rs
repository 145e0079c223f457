//! The steps whose result varies among the frames of one shape. Each calls the function that the slow path calls.

use std::net::IpAddr;

use super::choices::RecentChoices;
use super::describe::Mask;
use super::entries::Key;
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
    pub tail: [u8; TAIL_LEN],
}

impl Lookup {
    /// None leaves the frame to the slow path.
    #[inline(always)]
    pub(super) fn run<const V6: bool>(
        &self,
        context: &mut Context<impl Isa>,
        payload: &mut IpPayload<V6>,
    ) -> Option<Key> {
        let compiled = context.compiled;
        let narrow = match self {
            Self::Bits(words) => return Some(words.read(payload.view)),
            Self::Rule => {
                (!is_domain_tunnel(compiled, *payload)?).then_some(())?;
                Self::rule_result(context.rule(*payload))
            }
            Self::Route => return route(compiled, *payload),
            &Self::Choice(choice, hashing) => {
                context.choices.pick(choice, context.tables, payload.hash(hashing))?.0.into()
            }
            Self::Pool(pool) => pool.run(context.tables, *payload, context.now)?,
            Self::NextHop(group, source) => {
                group.index(compiled.salt, || source.label(compiled, *payload).get().into())?.into()
            }
            Self::GotoMatch(hop) => {
                let when = compiled.hop_details.get(hop)?.goto.as_ref()?.when.as_ref()?;
                when.matches(payload.whole()?, &payload.flow()).into()
            }
            Self::ProxyState(function, side) => {
                is_domain_tunnel(compiled, *payload)?;
                let function = compiled.functions.get(function.0 as usize)?;
                let restored = compiled.restore_proxy_state(
                    (function, *side),
                    &payload.flow(),
                    &mut context.tail,
                    context.now,
                )?;
                payload.entropy = ProxyState::unpack(restored.saved, function.overlay).entropy;
                return Some(Self::proxy_result(restored));
            }
            Self::GeneveOptions => return geneve::read_options(payload),
            &Self::LacksState(identity) => geneve::lacks_state(identity, context, *payload)?,
            &Self::ProxyTail { at, words } => return Some(Self::tail_result(&context.tail, at, words)),
        };
        Some([narrow, 0, 0])
    }

    /// Starts to load what [`Self::run`] will need of a table that outgrows the caches. Returns whether there is any.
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

    #[inline(always)]
    pub(super) fn read(&self, view: View) -> Key {
        let word = |n: usize| u64::from_be_bytes(*view.get(self.at[n])) & self.masks[n];
        [word(0), word(1), word(2)]
    }
}

impl EntropySource {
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
    fn rule<const V6: bool>(&self, payload: IpPayload<V6>) -> Option<RuleId> {
        for pattern in self.rule_patterns[usize::from(V6)] {
            if pattern.takes::<V6>(self.isa, payload.start(), payload.has_ports()) {
                return Some(pattern.rule);
            }
        }
        self.compiled
            .classifier
            .find_recent(self.slot, self.port, payload.tos(), &payload.flow(), || payload.whole())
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
        Some(Whose::OtherNode) => Some(compiled.tunnels_inward(payload.whole()?, &payload.flow())),
        Some(Whose::ThisNode) => None,
    }
}

#[inline(always)]
fn route<const V6: bool>(compiled: &Compiled, payload: IpPayload<V6>) -> Option<Key> {
    let destination = payload.dst();
    if payload.ttl() <= 1 || !payload.has_valid_checksum() || !is_forwardable(payload.src(), destination) {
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
