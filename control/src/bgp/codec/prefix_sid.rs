//! The Prefix-SID attribute (RFC 8669 section 3).

use super::Malformed;
use super::reader::{Reader, put_tlv, u24};

const LABEL_INDEX: u8 = 1;
const ORIGINATOR_SRGB: u8 = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PrefixSid {
    pub index: u32,
    /// The originator's ranges, each as its first label and its size.
    pub srgb: Vec<(u32, u32)>,
}

impl PrefixSid {
    pub fn decode(value: &[u8]) -> Result<Self, Malformed> {
        Self::read(Reader(value))
            .ok_or(Malformed("the Prefix-SID attribute is malformed or has no label index"))
    }

    fn read(mut value: Reader) -> Option<Self> {
        let (mut index, mut srgb) = (None, Vec::new());
        while let Some(kind) = value.u8() {
            let mut tlv = value.long_value()?;
            match kind {
                LABEL_INDEX if index.is_none() => {
                    let _reserved_and_flags = tlv.u24()?;
                    index = Some(tlv.u32().filter(|_| tlv.is_empty())?);
                }
                ORIGINATOR_SRGB if srgb.is_empty() => {
                    let _flags = tlv.u16()?;
                    while srgb.is_empty() || !tlv.is_empty() {
                        srgb.push((tlv.u24()?, tlv.u24()?));
                    }
                }
                _ => {}
            }
        }
        Some(Self { index: index?, srgb })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_tlv(&mut out, LABEL_INDEX, &[&[0; 3][..], &self.index.to_be_bytes()].concat());
        if !self.srgb.is_empty() {
            let ranges = self.srgb.iter().flat_map(|&(first, size)| [u24(first), u24(size)]).flatten();
            put_tlv(&mut out, ORIGINATOR_SRGB, &[0, 0].into_iter().chain(ranges).collect::<Vec<_>>());
        }
        out
    }
}
