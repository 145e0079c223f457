//! In-band metadata (RFC 8595 section 12.2): what the node has learned, and when it repeats its own.

use std::collections::BTreeMap;
use std::time::Duration;

use dataplane::Learned;
use dataplane::state::Reading;
use tracing::warn;

use super::limit::LogLimit;

const MAX_LEARNED: usize = 4096;
/// A new domain is announced at once, but a stream of changes no more often than this.
const RESTART_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Metadata {
    /// By label, with the time when it last arrived.
    learned: BTreeMap<u32, (Learned, Duration)>,
    /// Each announcement's interval, and when it is due.
    schedule: Vec<(Duration, Duration)>,
    restart_at: Duration,
    /// Each thread's count of packets with missing metadata, when the alarm last looked.
    missing: Vec<u64>,
    alarm: LogLimit,
    changed: bool,
}

impl Metadata {
    pub fn configure(&mut self, intervals: &[Duration]) {
        self.schedule = intervals.iter().map(|&interval| (interval, self.restart_at)).collect();
    }

    /// The announcements to send now, by their place in the schedule.
    pub fn announcements_due(&mut self, now: Duration) -> Vec<usize> {
        let mut announcements = Vec::new();
        for (index, (interval, due)) in
            self.schedule.iter_mut().enumerate().filter(|(_, (_, due))| now >= *due)
        {
            (*due, self.restart_at) = (now.saturating_add(*interval), now + RESTART_GAP);
            announcements.push(index);
        }
        announcements
    }

    /// In a full table, the entry that arrived longest ago makes room.
    pub fn learn(&mut self, entry: Learned, now: Duration) {
        self.changed |= self.learned.get(&entry.label).is_none_or(|(known, _)| *known != entry);
        self.learned.insert(entry.label, (entry, now));
        if self.learned.len() > MAX_LEARNED
            && let Some((&oldest, _)) = self.learned.iter().min_by_key(|(_, (_, arrived))| *arrived)
        {
            self.learned.remove(&oldest);
        }
    }

    /// Raises the alarm if workers met a label without an entry. Each reading has the last such label as bytes.
    pub fn watch(&mut self, readings: impl Iterator<Item = Reading>, now: Duration) {
        for (thread, Reading { packets, bytes: label }) in readings.enumerate() {
            self.missing.resize(self.missing.len().max(thread + 1), 0);
            let seen = self.missing.get_mut(thread).map(|seen| std::mem::replace(seen, packets));
            if seen.is_some_and(|seen| packets > seen) {
                self.alarm.log(now, |suppressed| {
                    warn!(
                        label,
                        suppressed, "a packet's metadata label has no entry: add one under `metadata`"
                    );
                });
            }
        }
    }

    /// Each entry, with the time when it last arrived.
    pub fn learned(&self) -> impl Iterator<Item = &(Learned, Duration)> {
        self.learned.values()
    }

    /// Whether an entry has come or changed since the last call.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}
