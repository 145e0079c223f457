//! The node as a multicast listener on one link (RFC 3810 sections 6 and 8.2).
//!
//! A switch that snoops MLD passes neighbour solicitations and VRRP only to the ports that have reported their groups.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv6Addr;
use std::time::Duration;

use dataplane::wire::mld::{self, Message, Query, Record, Report};

use super::random;

/// The defaults of section 9: the robustness variable, the unsolicited report interval, and the older version
/// querier present timeout.
const REPEATS: u8 = 2;
const REPEAT_WITHIN: Duration = Duration::from_secs(1);
const OLD_QUERIER_TIMEOUT: Duration = Duration::from_secs(260);
/// Beyond so many sources, the answer is about the whole group.
const MOST_SOURCES: usize = 64;

pub type Groups = BTreeSet<Ipv6Addr>;

#[derive(Default)]
pub struct Listener {
    /// How often each join or leave is still to be reported.
    changes: BTreeMap<Ipv6Addr, u8>,
    changes_due: Duration,
    /// When the answer to a general query of version 2 is due.
    general_due: Option<Duration>,
    /// When the answer for one group is due, and the sources that were asked about, if only some were.
    asked: BTreeMap<Ipv6Addr, (Duration, Groups)>,
    /// Until then it speaks version 1.
    old_querier: Option<Duration>,
}

impl Listener {
    /// These were joined or left.
    pub fn report(&mut self, groups: impl IntoIterator<Item = Ipv6Addr>) {
        for group in groups {
            self.changes.insert(group, REPEATS);
            self.changes_due = Duration::ZERO;
        }
    }

    /// Answers come by [`Self::reports`], which may be up to `lateness` late.
    pub fn hear(&mut self, message: &Message, joined: &Groups, lateness: Duration, now: Duration) {
        match message {
            Message::Query(query) => self.query(query, joined, lateness, now),
            Message::Report(group) if self.old_querier.is_some() => drop(self.asked.remove(group)),
            Message::Report(_) | Message::Other => {}
        }
    }

    /// Those that are due.
    pub fn reports(&mut self, src: Ipv6Addr, joined: &Groups, now: Duration) -> Vec<Report> {
        if self.old_querier.is_some_and(|until| now >= until) {
            *self = Self::default();
        }
        let (mut changes, mut answers) = (Vec::new(), Vec::new());
        if now >= self.changes_due && !self.changes.is_empty() {
            self.changes_due = now + within(REPEAT_WITHIN);
            self.changes.retain(|&group, left| {
                changes.push((group, if joined.contains(&group) { Record::Joins } else { Record::Leaves }));
                *left -= 1;
                *left > 0
            });
        }
        if self.general_due.take_if(|due| now >= *due).is_some() {
            answers.extend(joined.iter().map(|&group| (group, Record::Listens)));
        }
        self.asked.retain(|&group, (due, sources)| {
            if now >= *due && joined.contains(&group) {
                let sources = Vec::from_iter(std::mem::take(sources));
                answers.push((
                    group,
                    if sources.is_empty() { Record::Listens } else { Record::ListensTo(sources) },
                ));
            }
            now < *due
        });
        let write = if self.old_querier.is_some() { mld::reports_v1 } else { mld::reports };
        [write(src, &changes), write(src, &answers)].concat()
    }

    fn query(&mut self, query: &Query, joined: &Groups, lateness: Duration, now: Duration) {
        if query.is_v1 {
            if self.old_querier.is_none() {
                *self = Self::default();
            }
            self.old_querier = Some(now + OLD_QUERIER_TIMEOUT);
        }
        let soon = || now + within(query.longest_delay.saturating_sub(lateness));
        if self.old_querier.is_some() {
            let groups = joined.iter().filter(|&&group| query.group.is_none_or(|asked| asked == group));
            return groups.for_each(|&group| self.ask(group, &[], soon()));
        }
        match (query.group, soon()) {
            (_, due) if self.general_due.is_some_and(|general| general <= due) => {}
            (None, due) => self.general_due = Some(due),
            (Some(group), due) if joined.contains(&group) => self.ask(group, &query.sources, due),
            (Some(_), _) => {}
        }
    }

    fn ask(&mut self, group: Ipv6Addr, sources: &[Ipv6Addr], due: Duration) {
        let (pending, known) =
            self.asked.entry(group).or_insert_with(|| (due, sources.iter().copied().collect()));
        *pending = due.min(*pending);
        if !known.is_empty() {
            known.extend(sources);
        }
        if sources.is_empty() || known.len() > MOST_SOURCES {
            known.clear();
        }
    }
}

fn within(longest: Duration) -> Duration {
    longest * (random() % 1000) / 1000
}
