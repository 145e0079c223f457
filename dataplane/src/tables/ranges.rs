//! Sets of numbers and of addresses.

use std::net::IpAddr;

use ipnet::IpNet;

/// Sorted ranges that do not overlap, both ends included.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ranges<T>(Box<[(T, T)]>);

impl<T: Ord + Copy> Ranges<T> {
    /// Of single values.
    pub fn of(values: impl IntoIterator<Item = T>) -> Self {
        values.into_iter().map(|value| (value, value)).collect()
    }

    #[inline(always)]
    pub fn contains(&self, value: T) -> bool {
        self.around(value).is_some()
    }

    /// The range that holds `value`.
    #[inline(always)]
    pub fn around(&self, value: T) -> Option<(T, T)> {
        let mut ranges = &*self.0;
        while let [_, _, ..] = ranges {
            let (low, high) = ranges.split_at(ranges.len() / 2);
            ranges = if high[0].0 <= value { high } else { low };
        }
        ranges.first().copied().filter(|&(first, last)| first <= value && value <= last)
    }

    pub fn as_slice(&self) -> &[(T, T)] {
        &self.0
    }
}

impl<T: Ord + Copy> FromIterator<(T, T)> for Ranges<T> {
    fn from_iter<I: IntoIterator<Item = (T, T)>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|(first, last)| first <= last).collect();
        ranges.sort_unstable();
        ranges.dedup_by(|next, kept| {
            let overlaps = next.0 <= kept.1;
            if overlaps {
                kept.1 = kept.1.max(next.1);
            }
            overlaps
        });
        Self(ranges.into())
    }
}

/// The addresses in some prefixes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Prefixes {
    pub v4: Ranges<u32>,
    pub v6: Ranges<u128>,
}

impl Prefixes {
    #[inline(always)]
    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.v4.contains(address.to_bits()),
            IpAddr::V6(address) => self.v6.contains(address.to_bits()),
        }
    }
}

impl FromIterator<IpNet> for Prefixes {
    fn from_iter<I: IntoIterator<Item = IpNet>>(prefixes: I) -> Self {
        let (mut v4, mut v6) = (Vec::new(), Vec::new());
        for prefix in prefixes {
            match prefix {
                IpNet::V4(net) => v4.push((net.network().to_bits(), net.broadcast().to_bits())),
                IpNet::V6(net) => v6.push((net.network().to_bits(), net.broadcast().to_bits())),
            }
        }
        Self { v4: v4.into_iter().collect(), v6: v6.into_iter().collect() }
    }
}
