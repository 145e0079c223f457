//! Which of a hop's functions a flow gets.

use super::FunctionId;
use crate::wire::flow::rehash;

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
    let (first, others) = contenders.split_first()?;
    let (mut winner, mut best) = (first, rehash(flow, first.key));
    if !weighted {
        for candidate in others {
            let score = rehash(flow, candidate.key);
            (winner, best) =
                std::hint::select_unpredictable(score >= best, (candidate, score), (winner, best));
        }
        return Some(winner.function);
    }
    // A race of exponential waits, each shortened by its weight: wins are in proportion to the weights.
    let mut least = wait(best);
    for candidate in others {
        let score = rehash(flow, candidate.key);
        let (own, theirs) = (wait(score) * u64::from(winner.weight), least * u64::from(candidate.weight));
        if own < theirs || (own == theirs && score > best) {
            (winner, best, least) = (candidate, score, wait(score));
        }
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
