//! Where a proxied function's own answer joins the reverse of its request's path.

use hashbrown::HashMap;

use super::{Beneath, FunctionId, HopId, OverlayId};
use crate::wire::mpls::Spi;

/// Only paths that pass a proxied function on this node are listed.
#[derive(Default)]
pub struct ReversePaths {
    pub by_spi: HashMap<(OverlayId, Spi), ReversePath>,
    /// What the file puts beneath a hop of a reverse path, where that is anything.
    pub beneath: HashMap<HopId, Beneath>,
    /// Each function's stacking hops, with their paths. A stacking unit does not name its path.
    pub stack_hops: HashMap<FunctionId, Vec<(Spi, HopId)>>,
}

#[derive(Clone, Copy, Debug)]
pub struct ReversePath {
    pub spi: Spi,
    pub ttl: u8,
}
