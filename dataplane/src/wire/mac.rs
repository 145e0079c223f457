//! MAC addresses.

use std::fmt;
use std::str::FromStr;

use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)] //
#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(transparent)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// True for broadcast too.
    #[inline(always)]
    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

impl fmt::Debug for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a MAC address has six bytes in hex, like 02:00:00:00:0f:01")]
pub struct BadMac;

/// Takes `02:00:00:00:0f:01`, `02-00-00-00-0F-01` and `0200.0000.0f01`.
impl FromStr for Mac {
    type Err = BadMac;

    fn from_str(text: &str) -> Result<Self, BadMac> {
        let groups: Vec<&str> = text.split([':', '-', '.']).collect();
        let (digits, bits) = match groups.len() {
            6 => (1..=2, 8),
            3 => (4..=4, 16),
            _ => return Err(BadMac),
        };
        let value = groups.iter().try_fold(0, |value: u64, group| {
            let fits = digits.contains(&group.len()) && group.bytes().all(|byte| byte.is_ascii_hexdigit());
            u64::from_str_radix(group, 16).ok().filter(|_| fits).map(|group| value << bits | group)
        });
        let [_, _, bytes @ ..] = value.ok_or(BadMac)?.to_be_bytes();
        Ok(Self(bytes))
    }
}
