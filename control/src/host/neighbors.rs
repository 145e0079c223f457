//! One port's neighbour cache, and the frames that wait for it.
//!
//! Every limit is per port, so a scan or a flood on one port takes nothing from another.

use std::collections::VecDeque;
use std::time::Duration;

use dataplane::wire::Mac;
use dataplane::{DropReason, Neighbor};
use hashbrown::{HashMap, HashSet};

use super::outbox::Outbox;

const MAX_KNOWN: usize = 8192;
const MAX_PENDING: usize = 512;
const MAX_OVERHEARD: usize = 1024;
const MAX_HELD: usize = 1024;
const MAX_HELD_EACH: usize = 32;

/// RetransTimer of RFC 4861 section 10.
const RETRANSMIT: Duration = Duration::from_secs(1);
const HOLD_TIME: Duration = Duration::from_secs(3);
/// Workers do not report which entries they use, so each is confirmed again at this age.
const REFRESH_HOST: Duration = Duration::from_secs(30);
const REFRESH_NEXT_HOP: Duration = Duration::from_secs(5);
/// A refresh asks the known MAC first and then everyone, to find a neighbour that silently changed it.
const UNICAST_TRIES: u8 = 1;
const TRIES: u8 = 5;

#[derive(Debug, Default)]
pub struct Neighbors {
    /// In the workers' tables.
    known: HashMap<Neighbor, Known>,
    pending: HashMap<Neighbor, Pending>,
    /// Hosts that asked for us. They become known once a frame needs them, so asking alone changes no table.
    overheard: HashMap<Neighbor, (Mac, Duration)>,
    /// Resolved ahead of traffic, for ever, and exempt from the limits on entries.
    next_hops: HashSet<Neighbor>,
    held: usize,
    changed: bool,
}

#[derive(Debug)]
struct Known {
    mac: Mac,
    confirmed: Duration,
    refresh: Option<Refresh>,
}

#[derive(Debug, Default)]
struct Refresh {
    tries: u8,
    due: Duration,
}

#[derive(Debug, Default)]
struct Pending {
    due: Duration,
    /// Oldest first, each with the time when it came.
    frames: VecDeque<(Duration, Vec<u8>)>,
}

/// What a message says about a neighbour's MAC, and how far to trust it (RFC 4861 sections 7.2.3, 7.2.5).
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub neighbor: Neighbor,
    pub mac: Option<Mac>,
    /// It answers a question of ours.
    pub solicited: bool,
    /// It may replace another MAC.
    pub overrides: bool,
    /// It comes from a host on the link that asks for us, and so is about to talk to us.
    pub introduces: bool,
}

/// An ARP request or a neighbour solicitation to send: to this MAC, or else to all.
pub type Question = (Neighbor, Option<Mac>);

/// One entry, for reports.
pub struct Entry {
    pub neighbor: Neighbor,
    /// The MAC, and when it was last confirmed.
    pub binding: Option<(Mac, Duration)>,
    pub refreshing: bool,
    pub held: usize,
}

impl Neighbors {
    /// Keeps the entries that `valid` accepts, and resolves `next_hops` from now on.
    pub fn configure(&mut self, next_hops: HashSet<Neighbor>, valid: impl Fn(&Neighbor) -> bool) {
        self.known.retain(|neighbor, _| valid(neighbor));
        self.overheard.retain(|neighbor, _| valid(neighbor));
        self.next_hops = next_hops;
    }

    /// Sends a frame that lacks its destination MAC, or holds it. True if it is time to ask for the MAC.
    pub fn send(&mut self, neighbor: Neighbor, frame: Vec<u8>, now: Duration, out: &mut Outbox) -> bool {
        if let Some((mac, heard)) = self.overheard.remove(&neighbor) {
            self.bind(neighbor, mac, heard, out);
        }
        if let Some(known) = self.known.get(&neighbor) {
            deliver(neighbor, known.mac, frame, out);
            return false;
        }
        let has_room = self.pending.len() < MAX_PENDING || self.is_wanted(neighbor);
        if !has_room {
            out.discard(DropReason::NoNeighbor, 1);
            return false;
        }
        let pending = self.pending.entry(neighbor).or_default();
        pending.frames.push_back((now, frame));
        if pending.frames.len() > MAX_HELD_EACH || self.held == MAX_HELD {
            // RFC 4861 section 7.2.2: the oldest makes room.
            pending.frames.pop_front();
            out.discard(DropReason::NoNeighbor, 1);
        } else {
            self.held += 1;
        }
        pending.ask(now)
    }

    /// Returns the MAC that the claim replaced, if any.
    pub fn learn(&mut self, claim: Claim, now: Duration, out: &mut Outbox) -> Option<Mac> {
        let neighbor = claim.neighbor;
        if let Some(known) = self.known.get_mut(&neighbor) {
            let replaced = known.update(claim, now);
            self.changed |= replaced.is_some();
            return replaced;
        }
        let mac = claim.mac?;
        if self.is_wanted(neighbor) {
            self.bind(neighbor, mac, now, out);
        } else if claim.introduces || claim.overrides && self.overheard.contains_key(&neighbor) {
            if self.overheard.len() >= MAX_OVERHEARD {
                self.overheard.clear();
            }
            self.overheard.insert(neighbor, (mac, now));
        }
        None
    }

    /// Drops the frames that have waited too long.
    pub fn expire(&mut self, now: Duration, out: &mut Outbox) {
        self.overheard.retain(|_, (_, heard)| now < *heard + REFRESH_HOST);
        self.pending.retain(|neighbor, pending| {
            let expired = pending.frames.partition_point(|(since, _)| now >= *since + HOLD_TIME);
            pending.frames.drain(..expired);
            self.held -= expired;
            out.discard(DropReason::NoNeighbor, expired);
            !pending.frames.is_empty() || now < pending.due || self.next_hops.contains(neighbor)
        });
    }

    /// The retries and refreshes that are due. An entry stays in use until its last try has gone unanswered.
    pub fn questions(&mut self, now: Duration) -> Vec<Question> {
        let mut questions = Vec::new();
        self.known.retain(|&neighbor, known| {
            let age = if self.next_hops.contains(&neighbor) { REFRESH_NEXT_HOP } else { REFRESH_HOST };
            if known.refresh.is_none() && now < known.confirmed + age {
                return true;
            }
            let refresh = known.refresh.get_or_insert_default();
            if now < refresh.due {
                return true;
            }
            if refresh.tries == TRIES {
                self.changed = true;
                return false;
            }
            questions.push((neighbor, (refresh.tries < UNICAST_TRIES).then_some(known.mac)));
            *refresh = Refresh { tries: refresh.tries + 1, due: now + RETRANSMIT };
            true
        });
        for next_hop in self.next_hops.iter().filter(|&next_hop| !self.known.contains_key(next_hop)) {
            self.pending.entry(*next_hop).or_default();
        }
        for (&neighbor, pending) in &mut self.pending {
            if (!pending.frames.is_empty() || self.next_hops.contains(&neighbor)) && pending.ask(now) {
                questions.push((neighbor, None));
            }
        }
        questions
    }

    /// Asks everyone for this neighbour's MAC soon, and goes on using the known one meanwhile.
    pub fn doubt(&mut self, neighbor: Neighbor) {
        if let Some(known) = self.known.get_mut(&neighbor) {
            known.doubt();
        }
    }

    pub fn doubt_all(&mut self) {
        self.known.values_mut().for_each(Known::doubt);
    }

    pub fn drop_held(&mut self, out: &mut Outbox) {
        self.pending.clear();
        out.discard(DropReason::NoNeighbor, std::mem::take(&mut self.held));
    }

    pub fn held(&self) -> usize {
        self.held
    }

    pub fn mac(&self, neighbor: Neighbor) -> Option<Mac> {
        self.known.get(&neighbor).map(|known| known.mac)
    }

    /// Whether [`Self::bindings`] has changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    pub fn bindings(&self) -> impl Iterator<Item = (Neighbor, Mac)> {
        self.known.iter().map(|(&neighbor, known)| (neighbor, known.mac))
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        let bound =
            |neighbor, binding, refreshing| Entry { neighbor, binding: Some(binding), refreshing, held: 0 };
        let known = self.known.iter().map(move |(&neighbor, known)| {
            bound(neighbor, (known.mac, known.confirmed), known.refresh.is_some())
        });
        let overheard =
            self.overheard.iter().map(move |(&neighbor, &binding)| bound(neighbor, binding, false));
        let pending = self.pending.iter().map(|(&neighbor, pending)| Entry {
            neighbor,
            binding: None,
            refreshing: false,
            held: pending.frames.len(),
        });
        known.chain(overheard).chain(pending)
    }

    fn is_wanted(&self, neighbor: Neighbor) -> bool {
        self.pending.contains_key(&neighbor) || self.next_hops.contains(&neighbor)
    }

    fn bind(&mut self, neighbor: Neighbor, mac: Mac, confirmed: Duration, out: &mut Outbox) {
        if self.known.len() >= MAX_KNOWN + self.next_hops.len() {
            self.evict();
        }
        self.known.insert(neighbor, Known { mac, confirmed, refresh: None });
        self.overheard.remove(&neighbor);
        self.changed = true;
        out.resolved.insert(neighbor);
        for (_, frame) in self.pending.remove(&neighbor).unwrap_or_default().frames {
            self.held -= 1;
            deliver(neighbor, mac, frame, out);
        }
    }

    /// Forgets the hosts confirmed longest ago: many at once, so that a full cache is seldom sorted.
    fn evict(&mut self) {
        let hosts = self.known.iter().filter(|&(neighbor, _)| !self.next_hops.contains(neighbor));
        let mut hosts: Vec<_> = hosts.map(|(&neighbor, known)| (known.confirmed, neighbor)).collect();
        hosts.sort_unstable();
        for (_, neighbor) in hosts.iter().take(MAX_KNOWN / 8) {
            self.known.remove(neighbor);
        }
    }
}

impl Known {
    fn update(&mut self, claim: Claim, now: Duration) -> Option<Mac> {
        let other = claim.mac.filter(|&mac| mac != self.mac);
        if other.is_some() && !claim.overrides {
            self.refresh.get_or_insert_default();
            return None;
        }
        if claim.solicited || other.is_some() {
            (self.confirmed, self.refresh) = (now, None);
        }
        other.map(|mac| std::mem::replace(&mut self.mac, mac))
    }

    fn doubt(&mut self) {
        self.refresh.get_or_insert(Refresh { tries: UNICAST_TRIES, due: self.confirmed + RETRANSMIT });
    }
}

impl Pending {
    fn ask(&mut self, now: Duration) -> bool {
        let due = now >= self.due;
        if due {
            self.due = now + RETRANSMIT;
        }
        due
    }
}

/// Fills in the frame's destination MAC and sends it.
pub fn deliver(neighbor: Neighbor, mac: Mac, mut frame: Vec<u8>, out: &mut Outbox) {
    if let Some(destination) = frame.first_chunk_mut() {
        *destination = mac.0;
    }
    out.send(neighbor.link.port, frame);
}
