//! Which of a hop's functions a flow gets.

use std::cmp::Ordering;

use super::{Address, FunctionId, GroupId, Hop, Pool, Reason, Request, Tables};
use crate::Millis;
use crate::state::Activity;
use crate::wire::flow::{Flow, HashFields, rehash};
use crate::wire::mpls::Spi;

/// All of a group's functions, up or not, in rising order.
#[derive(Clone, Debug, Default)]
pub struct Members(pub Box<[FunctionId]>);

impl Members {
    #[inline(always)]
    pub fn contains(&self, function: FunctionId) -> bool {
        match *self.0 {
            [only] => only == function,
            _ => self.0.binary_search(&function).is_ok(),
        }
    }
}

/// A group's functions that are up.
#[derive(Clone, Copy, Debug)]
pub struct Choices {
    pub anywhere: Choice,
    /// Those on this node.
    pub here: Choice,
    /// An index into [`Tables::pools`]. If there is one, it decides.
    pub pool: Option<u32>,
    /// `anywhere` holds only the nearest.
    pub prefers_nearest: bool,
}

impl Choices {
    #[inline(always)]
    pub fn pool_in<'a>(&self, tables: &'a Tables) -> Option<&'a Pool> {
        tables.pools.get(self.pool? as usize)
    }
}

/// What becomes of a stacking unit that names a function.
#[derive(Clone, Copy, Debug)]
pub struct Stacking {
    /// It is up, or drained and still needed.
    pub takes_units: bool,
    pub pool: Option<StackingPool>,
}

/// The only pool that a function's unit can have been picked from. Its other members may stand in for the function.
#[derive(Clone, Copy, Debug)]
pub struct StackingPool {
    pub group: GroupId,
    /// For a global SF label, where the unit that it replaces has no SPI.
    pub spi: Spi,
    pub hash: HashFields,
    /// Every hop that the unit can stand for has `bypass`.
    pub bypass: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Choice {
    None,
    Only(FunctionId),
    /// A run of [`super::Tables::contenders`].
    Among {
        first: u32,
        count: u16,
        weighted: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// The same on every node.
    pub key: u64,
    pub function: FunctionId,
    pub weight: u16,
}

/// How much a flow prefers a candidate. The greatest is the one that [`Choice::pick`] gives.
#[derive(Clone, Copy, Debug)]
pub struct Rank {
    score: u64,
    weight: u16,
}

impl Candidate {
    pub fn rank(&self, flow: u64) -> Rank {
        Rank::new(flow, self.key, self.weight)
    }
}

impl Rank {
    #[inline(always)]
    pub(super) fn new(flow: u64, key: u64, weight: u16) -> Self {
        Self { score: rehash(flow, key), weight }
    }
}

impl Ord for Rank {
    /// A race of exponential waits, each shortened by its weight: wins are in proportion to the weights.
    fn cmp(&self, other: &Self) -> Ordering {
        let scaled = |a: &Self, b: &Self| wait(a.score) * u64::from(b.weight);
        let by_wait = if self.weight == other.weight {
            Ordering::Equal
        } else {
            scaled(other, self).cmp(&scaled(self, other))
        };
        by_wait.then(self.score.cmp(&other.score))
    }
}

impl PartialOrd for Rank {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Rank {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Rank {}

impl Tables {
    /// Where this node would now send a packet of `flow` that comes to `hop` here. No flow's state changes.
    pub fn function_of(&self, hop: &Hop, flow: &Flow, now: Millis) -> Option<(FunctionId, Reason)> {
        let (choices, hash) = (self.choices.get(hop.group.0 as usize)?, flow.hash(hop.carries.hash()));
        let (function, reason) = match choices.pool_in(self) {
            None => (choices.anywhere.pick(&self.contenders, || hash)?, Reason::Hash),
            Some(pool) => pool.choose(&Request {
                hash,
                activity: Activity::None,
                destination: Some(Address::destination(flow)),
                from_node: false,
                named: None,
                ttl: 0,
                hop: u32::MAX,
                now,
            })?,
        };
        Some((function, self.explain(hop.group, hash, function, reason)))
    }

    /// Tells a function that the hash prefers from one that stands in for another.
    pub fn explain(&self, group: GroupId, flow: u64, chosen: FunctionId, reason: Reason) -> Reason {
        if reason == Reason::Hash && self.choices.get(group.0 as usize).is_some_and(|it| it.prefers_nearest) {
            return Reason::Nearest;
        }
        let rank = |id: FunctionId| self.candidates.get(id.0 as usize).map(|candidate| candidate.rank(flow));
        let members = self.compiled.members.get(group.0 as usize).into_iter().flat_map(|members| &members.0);
        let out = members.copied().filter(|id| self.is_up.get(id.0 as usize) == Some(&false));
        match out.max_by_key(|&id| rank(id)) {
            Some(out) if reason == Reason::Hash && rank(out) > rank(chosen) => Reason::Next(out),
            _ => reason,
        }
    }
}

impl Choice {
    /// Rendezvous hashing: each function scores the flow, and the best wins. So a function that leaves takes only
    /// its own flows along, and the winner among all is also the winner among those on its node.
    #[inline(always)]
    pub fn pick(self, contenders: &[Candidate], flow: impl FnOnce() -> u64) -> Option<FunctionId> {
        match self {
            Self::None => None,
            Self::Only(function) => Some(function),
            Self::Among { first, count, weighted } => {
                best(contenders.get(first as usize..)?.get(..count.into())?, flow(), weighted)
            }
        }
    }
}

#[inline(always)]
fn best(contenders: &[Candidate], flow: u64, weighted: bool) -> Option<FunctionId> {
    if weighted {
        return contenders.iter().max_by_key(|candidate| candidate.rank(flow)).map(|winner| winner.function);
    }
    let (first, others) = contenders.split_first()?;
    let (mut winner, mut best) = (first, rehash(flow, first.key));
    for candidate in others {
        let score = rehash(flow, candidate.key);
        (winner, best) = std::hint::select_unpredictable(score >= best, (candidate, score), (winner, best));
    }
    Some(winner.function)
}

/// About `-log2(score / 2^64)`, with 32 fraction bits. It never rises with the score, so equal weights pick as
/// no weights do. Integers keep every CPU in agreement.
#[inline(always)]
fn wait(score: u64) -> u64 {
    const ONE: u64 = 1 << 32;
    /// The parabola `x + BULGE * x * (1 - x)` is within 0.008 of `log2(1 + x)`.
    const BULGE: u64 = (0.3466 * ONE as f64) as u64;
    let zeros = (score | 1).leading_zeros();
    let x = (score << zeros << 1) >> 32;
    let log = x + ((((x * (ONE - x)) >> 32) * BULGE) >> 32);
    u64::from(zeros + 1) * ONE - log
}
