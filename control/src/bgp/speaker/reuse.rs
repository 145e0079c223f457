//! Keeps a withdrawn SPI out of use for a while (RFC 9015 section 3.2.2).

use std::collections::BTreeMap;
use std::time::Duration;

use hashbrown::{HashMap, HashSet};

use super::rib::{Own, Route};
use crate::bgp::codec::Nlri;
use crate::domain::Distinguisher;

/// An SPI, in the overlay of this route target.
type Spi = (u32, Option<Distinguisher>);

#[derive(Default)]
pub struct Reuse {
    /// Until when each rests, and what it last meant.
    resting: HashMap<Spi, (Duration, Vec<Route>)>,
    /// Paths that wait for their SPI, by the time when it is free.
    pub held: BTreeMap<(Duration, Nlri), Vec<Route>>,
}

impl Reuse {
    /// Takes the paths that must wait out of `new`. One that comes back unchanged is no reuse.
    pub fn hold_back(&mut self, old: &Own, new: &mut Own, now: Duration, rest: Duration) {
        self.resting.retain(|_, (until, _)| *until > now);
        self.held.clear();
        new.retain(|nlri, routes| {
            let Some(spi) = spi(nlri, routes) else { return true };
            match self.resting.get(&spi) {
                Some((until, before)) if before != routes => {
                    tracing::warn!(
                        "{nlri} is held back for {} s: its SPI was in use",
                        (*until - now).as_secs()
                    );
                    self.held.insert((*until, nlri.clone()), std::mem::take(routes));
                    false
                }
                _ => {
                    self.resting.remove(&spi);
                    true
                }
            }
        });
        let in_use: HashSet<Spi> = new.iter().filter_map(|(nlri, routes)| spi(nlri, routes)).collect();
        for (nlri, routes) in old {
            if let Some(spi) = spi(nlri, routes).filter(|spi| !in_use.contains(spi)) {
                self.resting.insert(spi, (now + rest, routes.clone()));
            }
        }
    }

    pub fn release(&mut self, now: Duration) -> Option<(Nlri, Vec<Route>)> {
        let ((_, nlri), routes) =
            self.held.first_entry().filter(|first| first.key().0 <= now)?.remove_entry();
        Some((nlri, routes))
    }
}

fn spi(nlri: &Nlri, routes: &[Route]) -> Option<Spi> {
    Some((nlri.spi()?, routes.first()?.attributes.route_targets().next()))
}
