//! A hop's change sequences become its gotos. When each is taken is local policy (RFC 9015 section 6.1).

use super::file::Overlay;
use crate::bgp::codec::{Choice, Condition, HopPolicy, SfpHop, SfpPolicy};
use crate::bgp::matches::to_own_terms;
use crate::domain::{ChangeSequence, Goto};

/// An SPI and an SI.
type Target = (u32, u8);

/// The node's policy has the first word, and the controller the second. What neither names is a fallback.
pub fn gotos(
    (spi, hop): (u32, &SfpHop),
    overlay: &Overlay,
    local: &[ChangeSequence],
    announced: &SfpPolicy,
) -> Vec<Goto> {
    let plain = |(spi, si): Target| Goto { path: overlay.path_name(spi), si: Some(si), ..Goto::default() };
    let mut open: Vec<Target> = hop.change_sequences().collect();
    open.sort_unstable();
    open.dedup();

    let (mut gotos, mut chosen) = (Vec::new(), Vec::new());
    for entry in local.iter().filter(|entry| entry.overlay == overlay.name) {
        for target in open.extract_if(.., |&mut target| entry.names((spi, hop.si), target)) {
            gotos.push(Goto { when: entry.when.clone(), share: entry.share, ..plain(target) });
            chosen.push(target);
        }
    }
    let records = announced.of(hop.si).filter_map(|policy| match policy {
        HopPolicy::Goto(spi, si, condition) => Some(((*spi, *si), condition)),
        HopPolicy::Nearest(_) => None,
    });
    for (target, condition) in records.clone().filter(|(target, _)| open.contains(target)) {
        gotos.extend(match condition {
            Condition::Fallback => Some(plain(target)),
            Condition::Share(share) => Some(Goto { share: Some(*share), ..plain(target) }),
            Condition::When(flow) => to_own_terms(flow).map(|it| Goto { when: Some(it), ..plain(target) }),
        });
    }
    open.retain(|target| records.clone().all(|(named, _)| named != *target));
    gotos.extend(open.into_iter().map(plain));

    // A policy picks among a hop's ways. It must not leave packets with none.
    let has_functions = hop.choices.iter().any(|choice| matches!(choice, Choice::Function(..)));
    if !has_functions && gotos.iter().all(|goto| goto.when.is_some()) {
        gotos.extend(chosen.into_iter().map(plain));
    }
    gotos
}
