//! Public items of earlier releases, kept so that programs written against them still build and run.

#[deprecated = "use `NextHopGroup`"]
pub type Way = crate::tables::NextHopGroup;

#[deprecated = "use `Candidate`"]
pub type Contender = crate::tables::Candidate;

#[deprecated = "use `UnsolicitedFlows`"]
pub type Strangers = crate::tables::UnsolicitedFlows;

#[deprecated = "use `PathPayload`"]
pub type Carries = crate::tables::PathPayload;
