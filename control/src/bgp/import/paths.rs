//! SFPRs become paths, one SPI at a time.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::Routes;
use super::file::{File, Overlay, pool_of};
use super::gotos::gotos;
use super::services::Services;
use crate::bgp::codec::{Association, Choice, HopPolicy, Sfp, SfpExtras, SfpHop};
use crate::bgp::identity::learned_side;
use crate::domain::{Candidates, Distinguisher, Domain, Hop, Name, Path, Preference, Side};

/// A controller's mistake may repeat for every path; `show` has them all.
const MOST_WARNINGS: usize = 10;

#[derive(Default)]
pub struct Paths {
    /// For an SPI, the others that its routes name: by a change sequence or an association.
    mentions: HashMap<u32, Vec<u32>>,
    /// The same pairs, as `(mentioned, by)`.
    mentioned: BTreeSet<(u32, u32)>,
}

pub struct Sources<'a> {
    pub routes: &'a Routes,
    pub file: &'a File,
    pub services: &'a Services,
}

impl Paths {
    /// Redoes the paths with these SPIs and those that mention them, which it adds to `spis`.
    pub fn import(&mut self, spis: &mut BTreeSet<u32>, sources: &Sources, domain: &mut Domain) {
        let mentioning = spis.iter().flat_map(|&spi| self.mentioned.range((spi, 0)..=(spi, u32::MAX)));
        spis.extend(mentioning.map(|&(_, by)| by).collect::<Vec<_>>());
        let mut warnings = Vec::new();
        for &spi in &*spis {
            self.forget(spi);
            for overlay in &sources.file.overlays {
                let name = overlay.learned(spi);
                let Some((rd, sfp)) = sources.sfp(spi, overlay) else {
                    domain.paths.swap_remove(&name);
                    continue;
                };
                self.remember(spi, &sfp);
                warnings.extend(sources.oddity(spi, rd, &sfp, overlay));
                match sources.path(spi, rd, &sfp, overlay, domain) {
                    Ok(path) => domain.paths.insert(name, path),
                    Err(_) => domain.paths.swap_remove(&name),
                };
            }
        }
        warnings.iter().take(MOST_WARNINGS).for_each(|warning| tracing::warn!("{warning}"));
    }

    fn forget(&mut self, spi: u32) {
        for other in self.mentions.remove(&spi).unwrap_or_default() {
            self.mentioned.remove(&(other, spi));
        }
    }

    fn remember(&mut self, spi: u32, sfp: &Sfp) {
        for other in sfp.mentions() {
            if self.mentioned.insert((other, spi)) {
                self.mentions.entry(spi).or_default().push(other);
            }
        }
    }
}

impl Sources<'_> {
    pub fn sfp(&self, spi: u32, overlay: &Overlay) -> Option<(Distinguisher, Sfp)> {
        let (rd, route) = self.routes.path(spi, overlay)?;
        Some((rd, route.attributes.sfp()?))
    }

    fn extras(&self, spi: u32, overlay: &Overlay) -> SfpExtras {
        self.routes.path(spi, overlay).map(|(_, route)| route.attributes.sfp_extras()).unwrap_or_default()
    }

    /// An error says why the path gets no forwarding state.
    pub fn path(
        &self,
        spi: u32,
        rd: Distinguisher,
        sfp: &Sfp,
        overlay: &Overlay,
        domain: &Domain,
    ) -> Result<Path, String> {
        if let Some(name) = overlay.paths.get(&spi) {
            return Err(format!("the file's path `{name}` has this SPI"));
        }
        if let Some(meaning) =
            self.file.meaning(spi).filter(|_| self.file.node.shares_labels_with(overlay.name.as_deref()))
        {
            return Err(format!("label {spi} is {meaning} on this node"));
        }
        let extras = self.extras(spi, overlay);
        let policy =
            self.routes.path(spi, overlay).map(|(_, it)| it.attributes.sfp_policy()).unwrap_or_default();
        let local = self.file.node.bgp.as_ref().map_or(&[][..], |bgp| &bgp.change_sequences);
        let hop = |hop: &SfpHop| {
            self.check_targets(hop, overlay, domain)?;
            let prefer = policy.of(hop.si).find_map(|policy| match policy {
                HopPolicy::Nearest(nearest) => {
                    Some(if *nearest { Preference::Nearest } else { Preference::Any })
                }
                HopPolicy::Goto(..) => None,
            });
            let mut learned = Hop {
                si: hop.si,
                candidates: Candidates { pools: pools(hop, sfp).collect(), ..Candidates::default() },
                stack: hop.stack,
                bypass: extras.bypass.contains(&hop.si),
                prefer,
                ..Hop::default()
            };
            learned.set_gotos(gotos((spi, hop), overlay, local, &policy));
            Ok::<_, String>(learned)
        };
        let paired =
            self.partner(rd, sfp, overlay).filter(|(_, back)| *back == Some(Association { rd, spi }));
        // The side holds before the reverse has come, too. Only a reverse in the file can say otherwise.
        let reverse = sfp.reverse.map(|reverse| reverse.spi);
        let in_file = reverse.and_then(|spi| domain.paths.get(overlay.paths.get(&spi)?));
        let side = in_file.and_then(|path| path.enter).map_or(learned_side(spi, reverse), Side::opposite);
        Ok(Path {
            enter: Some(side).filter(|&side| side != Side::Inside),
            sticky: extras.sticky,
            nsh_over_mpls: sfp.nsh_over_mpls,
            reverse: paired.map(|(partner, _)| overlay.path_name(partner.spi)),
            overlay: overlay.name.clone(),
            rd: Some(rd),
            ..Path::new(spi, sfp.hops.iter().map(hop).collect::<Result<_, _>>()?)
        })
    }

    /// RFC 9015 section 5: a hop with nothing to choose from makes the path unusable.
    pub fn unserved(&self, spi: u32, sfp: &Sfp, overlay: &Overlay) -> Option<String> {
        let bypass = self.extras(spi, overlay).bypass;
        let hop =
            sfp.hops.iter().find(|hop| !bypass.contains(&hop.si) && !self.is_served(hop, sfp, overlay))?;
        let labels = if hop.stack || sfp.label_stack { " with stacking labels" } else { "" };
        Some(format!("no function{labels} is known for {hop}"))
    }

    fn is_served(&self, hop: &SfpHop, sfp: &Sfp, overlay: &Overlay) -> bool {
        hop.change_sequences().next().is_some()
            || pools(hop, sfp).any(|pool| self.services.offers(overlay, &pool))
    }

    /// RFC 9015 section 6.1: each change sequence must lead to a hop of a known path.
    fn check_targets(&self, hop: &SfpHop, overlay: &Overlay, domain: &Domain) -> Result<(), String> {
        for (spi, si) in hop.change_sequences() {
            let in_file = overlay.paths.get(&spi).and_then(|name| domain.paths.get(name));
            let has_hop = match (in_file, self.sfp(spi, overlay)) {
                (Some(path), _) => path.hops.iter().any(|hop| hop.si == si),
                (None, Some((_, sfp))) => sfp.hops.iter().any(|hop| hop.si == si),
                (None, None) => return Err(format!("si {} goes to SPI {spi}, which is unknown", hop.si)),
            };
            if !has_hop {
                return Err(format!("si {} goes to SI {si} of SPI {spi}, which is no hop", hop.si));
            }
        }
        Ok(())
    }

    /// The associated path, if it is known under this RD and SPI, and the association that it has itself.
    fn partner(
        &self,
        rd: Distinguisher,
        sfp: &Sfp,
        overlay: &Overlay,
    ) -> Option<(Association, Option<Association>)> {
        let partner = sfp.reverse.filter(|partner| partner.rd != rd)?;
        let (_, other) = self.sfp(partner.spi, overlay).filter(|(found, _)| *found == partner.rd)?;
        Some((partner, other.reverse))
    }

    /// What RFC 9015 sections 3.2.2 and 7.1 ask to have logged.
    fn oddity(&self, spi: u32, rd: Distinguisher, sfp: &Sfp, overlay: &Overlay) -> Option<String> {
        if self.routes.paths(spi).filter(|(_, route)| overlay.imports(&route.attributes)).count() > 1 {
            return Some(format!("several paths have SPI {spi}; that with the lowest RD, {rd}, is used"));
        }
        let (partner, back) = self.partner(rd, sfp, overlay)?;
        (back? != Association { rd, spi })
            .then(|| format!("SPI {spi} has SPI {} as its reverse, which has another", partner.spi))
    }
}

fn pools(hop: &SfpHop, sfp: &Sfp) -> impl Iterator<Item = Name> {
    hop.choices.iter().filter_map(|choice| match *choice {
        Choice::Function(kind, instances) => Some(pool_of(kind, instances, hop.stack || sfp.label_stack)),
        Choice::ChangeSequence { .. } => None,
    })
}
