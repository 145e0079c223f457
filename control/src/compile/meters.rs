//! Gives each hop, function and rule its meters, and keeps them from one compilation to the next.

use std::hash::BuildHasher;

use dataplane::state::{MeterId, Meters, Reading};
use dataplane::tables::OverlayId;
use dataplane::wire::mpls::{ServiceIndex, Spi};
use hashbrown::{DefaultHashBuilder, HashMap};

use crate::domain::{Classifier, Name};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HopMeters {
    /// Packets that came onto the path at this hop: from another node, the classifier or a revealed unit.
    pub entered: Reading,
    /// Packets that a function on this node returned from this hop.
    pub served: Reading,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FunctionMeters {
    /// To the function, or to its node.
    pub sent: Reading,
    pub returned: Reading,
}

pub struct MeterBook {
    threads: usize,
    /// Workers write the last. Arrays that were outgrown keep what they counted.
    arrays: Vec<Meters>,
    capacity: usize,
    hops: HashMap<u64, MeterId>,
    functions: HashMap<Name, MeterId>,
    rules: HashMap<u64, MeterId>,
    hasher: DefaultHashBuilder,
    /// The rules of this compilation that equal an earlier one.
    repeats: u32,
    pairs: Pairs,
    /// What a meter read when it got its present owner.
    baselines: HashMap<u32, Reading>,
}

/// Meters are leased in pairs, each known by its first.
#[derive(Default)]
struct Pairs {
    next: u32,
    /// For each pair, whether the compilation under way uses it.
    renewed: Vec<bool>,
    free: Vec<MeterId>,
    /// Given up by the last compilation. Workers may write them until they have its tables.
    cooling: Vec<MeterId>,
    reused: Vec<MeterId>,
}

impl Pairs {
    fn lease(&mut self) -> MeterId {
        let reused = self.free.pop().inspect(|&first| self.reused.push(first));
        reused.unwrap_or_else(|| {
            // The first pair is the alarms'.
            self.next += 2;
            self.renewed.resize(self.next as usize / 2 + 1, false);
            MeterId(self.next)
        })
    }

    fn renew(&mut self, first: MeterId) -> MeterId {
        self.renewed[first.0 as usize / 2] = true;
        first
    }

    fn is_renewed(&self, first: MeterId) -> bool {
        self.renewed[first.0 as usize / 2]
    }
}

impl MeterBook {
    pub(super) fn threads(&self) -> usize {
        self.threads
    }

    pub(super) fn new(threads: usize) -> Self {
        let (hops, functions, rules, hasher, pairs, baselines) = Default::default();
        Self {
            threads,
            arrays: Vec::new(),
            capacity: 0,
            hops,
            functions,
            rules,
            hasher,
            repeats: 0,
            pairs,
            baselines,
        }
    }

    /// The sum over all threads.
    pub fn read(&self, meter: MeterId) -> Reading {
        self.total(meter) - self.baselines.get(&meter.0).copied().unwrap_or_default()
    }

    pub fn hop(&self, first: MeterId) -> HopMeters {
        HopMeters { entered: self.read(first), served: self.read(first.next()) }
    }

    pub fn function(&self, name: &str) -> FunctionMeters {
        let read =
            |&first: &MeterId| FunctionMeters { sent: self.read(first), returned: self.read(first.next()) };
        self.functions.get(name).map(read).unwrap_or_default()
    }

    /// How many packets had a metadata label without an entry, and one such label.
    pub fn missing_metadata(&self) -> Option<(u64, u32)> {
        let readings = self.arrays.iter().flat_map(|array| array.read(MeterId::MISSING_METADATA));
        let label = readings.filter(|reading| reading.packets > 0).last()?.bytes as u32;
        Some((self.total(MeterId::MISSING_METADATA).packets, label))
    }

    fn total(&self, meter: MeterId) -> Reading {
        self.arrays
            .iter()
            .flat_map(|array| array.read(meter))
            .fold(Reading::default(), |sum, reading| sum + reading)
    }

    /// Starts a compilation.
    pub(super) fn open(&mut self) {
        self.pairs.renewed.fill(false);
        self.repeats = 0;
    }

    pub(super) fn of_hop(&mut self, overlay: OverlayId, spi: Spi, si: ServiceIndex) -> MeterId {
        let key = u64::from(overlay.0) << 40 | u64::from(spi.0) << 8 | u64::from(si.0);
        let first = *self.hops.entry(key).or_insert_with(|| self.pairs.lease());
        self.pairs.renew(first)
    }

    /// Renews a lease of the last compilation, without looking it up.
    pub(super) fn keep(&mut self, first: MeterId) {
        self.pairs.renew(first);
    }

    pub(super) fn of_function(&mut self, name: &Name) -> MeterId {
        let first = *self.functions.entry_ref(name).or_insert_with(|| self.pairs.lease());
        self.pairs.renew(first)
    }

    /// A rule is known by its name, or else by what it matches. Equal rules count in their order.
    pub(super) fn of_rule(&mut self, rule: &Classifier) -> MeterId {
        let mut key = match &rule.name {
            Some(name) => self.hasher.hash_one(name),
            None => self.hasher.hash_one((&rule.terms, &rule.ports)),
        };
        if self.rules.get(&key).is_some_and(|&first| self.pairs.is_renewed(first)) {
            self.repeats += 1;
            key = self.hasher.hash_one((key, self.repeats));
        }
        let first = *self.rules.entry(key).or_insert_with(|| self.pairs.lease());
        self.pairs.renew(first)
    }

    /// Ends a compilation, and returns the meters for its tables.
    pub(super) fn close(&mut self) -> Meters {
        let pairs = &mut self.pairs;
        pairs.free.append(&mut pairs.cooling);
        let mut stays = |first: MeterId| {
            let is_renewed = pairs.is_renewed(first);
            if !is_renewed {
                pairs.cooling.push(first);
            }
            is_renewed
        };
        self.hops.retain(|_, first| stays(*first));
        self.functions.retain(|_, first| stays(*first));
        self.rules.retain(|_, first| stays(*first));
        for meter in
            std::mem::take(&mut self.pairs.reused).into_iter().flat_map(|first| [first, first.next()])
        {
            self.baselines.insert(meter.0, self.total(meter));
        }
        let needed = self.pairs.next as usize + 2;
        if needed > self.capacity {
            self.capacity = needed.next_power_of_two().max(256);
            self.arrays.push(Meters::new(self.threads, self.capacity));
        }
        self.arrays.last().cloned().unwrap_or_default()
    }
}
