//! What lets a compilation copy paths from the one before, and not read them again.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};

use dataplane::tables::{Compiled, Hop, OverlayId};
use dataplane::wire::mpls::Spi;

use super::chains::hops_from;
use crate::domain::Domain;

/// A domain, with what is known of how its paths differ from those of an earlier one.
#[derive(Clone)]
pub struct Revision {
    domain: Arc<Domain>,
    /// Only compared. While it is held, no other domain can have this address, and nor can an edit of this one.
    base: Weak<Domain>,
    touched: BTreeSet<u32>,
}

/// The last compilation, whose paths still hold but for those with the `touched` SPIs.
#[derive(Clone, Copy)]
pub(super) struct Earlier<'a> {
    compiled: &'a Compiled,
    touched: &'a BTreeSet<u32>,
}

impl Revision {
    /// `touched` has the SPI of each path that has come, gone or changed since `base`. All else may differ freely.
    pub(crate) fn new(domain: Arc<Domain>, base: Weak<Domain>, touched: BTreeSet<u32>) -> Self {
        Self { domain, base, touched }
    }

    pub fn domain(&self) -> &Arc<Domain> {
        &self.domain
    }

    /// None unless `source`, which `compiled` was made from, is this revision's base.
    pub(super) fn since<'a>(&'a self, source: &Weak<Domain>, compiled: &'a Compiled) -> Option<Earlier<'a>> {
        self.base.ptr_eq(source).then_some(Earlier { compiled, touched: &self.touched })
    }
}

impl From<Arc<Domain>> for Revision {
    fn from(domain: Arc<Domain>) -> Self {
        Self::new(domain, Weak::new(), BTreeSet::new())
    }
}

impl From<Domain> for Revision {
    fn from(domain: Domain) -> Self {
        Arc::new(domain).into()
    }
}

impl<'a> Earlier<'a> {
    /// What a path was compiled to, if it has not changed since.
    pub fn hops(self, overlay: OverlayId, spi: Spi) -> Option<&'a [Hop]> {
        let first = self.compiled.path(overlay, spi).filter(|_| !self.touched.contains(&spi.0))?;
        Some(hops_from(&self.compiled.hops, Some(first)))
    }
}
