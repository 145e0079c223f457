//! An Adj-RIB-Out: what a receiver has been told, and which routes it may need to hear of again.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::rib::Route;
use crate::bgp::codec::{Family, Nlri};

/// Holds names and not messages, so a slow receiver gets only the latest state of a busy route.
#[derive(Default)]
pub struct Outbox {
    announcements: BTreeSet<Nlri>,
    /// These wait for the announcements: traffic then has its new path before it loses the old one.
    withdrawals: BTreeSet<Nlri>,
    /// `None`: the receiver has the route, and has asked for it again.
    sent: HashMap<Nlri, Option<Route>>,
}

impl Outbox {
    pub fn mark(&mut self, nlri: &Nlri, offered: bool) {
        if offered {
            self.announcements.insert(nlri.clone());
            return;
        }
        self.announcements.remove(nlri);
        if self.sent.contains_key(nlri) {
            self.withdrawals.insert(nlri.clone());
        }
    }

    pub fn repeat(&mut self, family: Family) {
        for (nlri, route) in self.sent.iter_mut().filter(|(nlri, _)| nlri.family() == family) {
            *route = None;
            self.announcements.insert(nlri.clone());
        }
    }

    /// The next difference between what was sent and what `offer` gives. No route means a withdrawal.
    pub fn next<'a>(
        &mut self,
        offer: impl Fn(&Nlri) -> Option<&'a Route>,
    ) -> Option<(Nlri, Option<&'a Route>)> {
        loop {
            let nlri = self.announcements.pop_first().or_else(|| self.withdrawals.pop_last())?;
            let route = offer(&nlri);
            let differs = match route {
                Some(route) => {
                    self.sent.insert(nlri.clone(), Some(route.clone())).flatten().as_ref() != Some(route)
                }
                None => self.sent.remove(&nlri).is_some(),
            };
            if differs {
                return Some((nlri, route));
            }
        }
    }

    pub fn is_drained(&self) -> bool {
        self.announcements.is_empty() && self.withdrawals.is_empty()
    }

    pub fn sent(&self) -> usize {
        self.sent.len()
    }
}
