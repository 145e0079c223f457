//! AS_PATH, with AS numbers of two bytes or four (RFC 6793).

use super::reader::Reader;

const SET: u8 = 1;
const SEQUENCE: u8 = 2;
/// Stands in for a number that needs four bytes.
const AS_TRANS: u16 = 23456;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AsPath(pub Vec<Segment>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub is_set: bool,
    /// 1 to 255 of them.
    pub asns: Vec<u32>,
}

impl AsPath {
    /// Confederation segments are malformed, as for any speaker outside one (RFC 5065 section 5).
    pub(super) fn decode(mut value: Reader, four_bytes: bool) -> Option<Self> {
        let mut segments = Vec::new();
        while let Some(kind) = value.u8() {
            let count = value.u8().filter(|&count| count > 0 && matches!(kind, SET | SEQUENCE))?;
            let asn = |_| if four_bytes { value.u32() } else { value.u16().map(u32::from) };
            let asns = (0..count).map(asn).collect::<Option<Vec<_>>>()?;
            // RFC 7607
            if asns.contains(&0) {
                return None;
            }
            segments.push(Segment { is_set: kind == SET, asns });
        }
        Some(Self(segments))
    }

    pub(super) fn encode(&self, four_bytes: bool) -> Vec<u8> {
        let mut out = Vec::new();
        for segment in &self.0 {
            out.extend([if segment.is_set { SET } else { SEQUENCE }, segment.asns.len() as u8]);
            for &asn in &segment.asns {
                if four_bytes {
                    out.extend(asn.to_be_bytes());
                } else {
                    out.extend(two_byte_asn(asn).to_be_bytes());
                }
            }
        }
        out
    }

    /// Puts an AS4_PATH in place of the tail that it describes (RFC 6793 section 4.2.3).
    pub(super) fn restore(&mut self, tail: Self) {
        let Some(mut kept) = self.hops().checked_sub(tail.hops()) else { return };
        self.0.retain_mut(|segment| {
            if kept == 0 {
                return false;
            }
            if !segment.is_set {
                segment.asns.truncate(kept);
            }
            kept -= segment.hops();
            true
        });
        self.0.extend(tail.0);
    }

    pub fn asns(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|segment| &segment.asns).copied()
    }

    /// The length that route selection compares.
    pub fn hops(&self) -> usize {
        self.0.iter().map(Segment::hops).sum()
    }

    pub fn prepend(&mut self, asn: u32) {
        match self.0.first_mut() {
            Some(first) if !first.is_set && first.asns.len() < 255 => first.asns.insert(0, asn),
            _ => self.0.insert(0, Segment { is_set: false, asns: vec![asn] }),
        }
    }
}

impl Segment {
    fn hops(&self) -> usize {
        if self.is_set { 1 } else { self.asns.len() }
    }
}

pub(super) fn two_byte_asn(asn: u32) -> u16 {
    u16::try_from(asn).unwrap_or(AS_TRANS)
}
