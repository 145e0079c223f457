//! How a port takes up its addresses: it asks whether another host has them (RFC 4862 section 5.4, RFC 5227), and
//! then announces them.
//!
//! An address is in use from the start, as in RFC 4429, so that a restart costs no time.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::Mac;

use super::random;

/// RetransTimer of RFC 4861.
const ANSWER_WITHIN: Duration = Duration::from_secs(1);
/// How often the node looks whether the other host still has the address.
const PROBE_AGAIN: Duration = Duration::from_secs(4);
/// ANNOUNCE_NUM and ANNOUNCE_INTERVAL of RFC 5227.
const ANNOUNCEMENTS: u8 = 2;
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(2);

pub struct Addresses {
    entries: BTreeMap<IpAddr, Entry>,
    /// Tells our own probes when they come back (RFC 7527).
    pub nonce: [u8; 6],
}

struct Entry {
    probe: Probe,
    /// A probe has gone unanswered since the link came up.
    is_verified: bool,
    /// The other host that has it.
    rival: Option<Mac>,
    announcements_left: u8,
    announcement_due: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Probe {
    Due(Duration),
    OpenUntil(Duration),
    Over,
}

pub enum Due {
    Probe,
    Announcement,
}

impl Default for Addresses {
    fn default() -> Self {
        let ([a, b, c, d], [e, f, ..]) = (random().to_ne_bytes(), random().to_ne_bytes());
        Self { entries: BTreeMap::new(), nonce: [a, b, c, d, e, f] }
    }
}

impl Addresses {
    /// Checks those that are new, and announces all.
    pub fn configure(&mut self, addresses: BTreeSet<IpAddr>) {
        self.entries.retain(|address, _| addresses.contains(address));
        for address in addresses {
            self.entries.entry(address).or_insert(Entry::NEW).announcements_left = ANNOUNCEMENTS;
        }
    }

    /// The cable may lead somewhere else now.
    pub fn restart(&mut self) {
        self.entries.values_mut().for_each(|entry| *entry = Entry::NEW);
    }

    /// The host at `mac` has the address, or is about to take it.
    pub fn contest(&mut self, address: IpAddr, mac: Mac, now: Duration) {
        if let Some(entry) = self.entries.get_mut(&address) {
            entry.rival = Some(mac);
            if !matches!(entry.probe, Probe::Due(_)) {
                // At random, so that of two nodes that have given up together, one asks first.
                entry.probe = Probe::Due(now + PROBE_AGAIN + ANSWER_WITHIN * (random() % 20) / 10);
            }
        }
    }

    pub fn due(&mut self, now: Duration) -> Vec<(IpAddr, Due)> {
        let mut due = Vec::new();
        for (&address, entry) in &mut self.entries {
            match entry.probe {
                Probe::Due(at) if now >= at => {
                    entry.probe = Probe::OpenUntil(now + ANSWER_WITHIN);
                    due.push((address, Due::Probe));
                }
                Probe::OpenUntil(end) if now >= end => {
                    (entry.probe, entry.is_verified) = (Probe::Over, true);
                    if entry.rival.take().is_some() {
                        tracing::info!(%address, "no other host uses our address any more");
                        entry.announcements_left = ANNOUNCEMENTS;
                    }
                }
                _ => {}
            }
            let may_announce = entry.is_verified || address.is_ipv4();
            if may_announce && entry.announcements_left > 0 && now >= entry.announcement_due {
                entry.announcements_left -= 1;
                entry.announcement_due = now + ANNOUNCE_INTERVAL;
                due.push((address, Due::Announcement));
            }
        }
        due
    }

    /// Whether an IPv6 address is being checked, and so must not displace another host's entry for it.
    pub fn is_tentative(&self, address: IpAddr) -> bool {
        self.unverified(address).is_some_and(|entry| matches!(entry.probe, Probe::OpenUntil(_)))
    }

    /// Whether another host had an IPv6 address first. An address that passed its check is never given up, or any host
    /// could take the gateway off its link. Nor is an IPv4 address, for which a router with proxy ARP may answer.
    pub fn is_given_up(&self, address: IpAddr) -> bool {
        self.unverified(address).is_some_and(|entry| entry.rival.is_some())
    }

    /// The addresses that another host has too, with its MAC.
    pub fn duplicates(&self) -> impl Iterator<Item = (IpAddr, Mac)> {
        self.entries.iter().filter_map(|(&address, entry)| Some((address, entry.rival?)))
    }

    fn unverified(&self, address: IpAddr) -> Option<&Entry> {
        self.entries.get(&address).filter(|entry| address.is_ipv6() && !entry.is_verified)
    }
}

impl Entry {
    const NEW: Self = Self {
        probe: Probe::Due(Duration::ZERO),
        is_verified: false,
        rival: None,
        announcements_left: ANNOUNCEMENTS,
        announcement_due: Duration::ZERO,
    };
}
