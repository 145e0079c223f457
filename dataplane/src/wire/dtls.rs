//! DTLS 1.2 records (RFC 6347 section 4.1), as AES-GCM protects them (RFC 5288).

use zerocopy::network_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::split;
use crate::DropReason;

pub const HEADER_LEN: usize = 13;
/// The explicit part of the nonce, which follows the header.
pub const NONCE_LEN: usize = 8;
pub const TAG_LEN: usize = 16;
/// What a record has before the labels.
pub const PREFIX_LEN: usize = HEADER_LEN + NONCE_LEN;
pub const OVERHEAD: usize = PREFIX_LEN + TAG_LEN;
pub const LONGEST_PLAINTEXT: usize = 1 << 14;
pub const LAST_SEQUENCE: u64 = (1 << 48) - 1;

/// That of the keys which a handshake makes. There is no later one, as a session is never renegotiated.
pub const PROTECTED_EPOCH: u16 = 1;
const VERSION: [u8; 2] = [0xfe, 0xfd];

pub mod content {
    pub const CHANGE_CIPHER_SPEC: u8 = 20;
    pub const ALERT: u8 = 21;
    pub const HANDSHAKE: u8 = 22;
    pub const APPLICATION_DATA: u8 = 23;
}

/// The fatal alert `bad_record_mac` in epoch 0: the receiver has no keys for what it is sent.
pub const NO_KEYS_ALERT: [u8; 15] =
    [content::ALERT, VERSION[0], VERSION[1], 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 2, 20];

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
pub struct Header {
    pub content: u8,
    pub version: [u8; 2],
    /// The epoch, above 48 bits of sequence number.
    number: U64,
    len: U16,
}

impl Header {
    /// For a record that protects `len` bytes of labels and payload.
    #[inline(always)]
    pub fn of_data(sequence: u64, len: usize) -> Self {
        Self {
            content: content::APPLICATION_DATA,
            version: VERSION,
            number: U64::new(u64::from(PROTECTED_EPOCH) << 48 | sequence),
            len: U16::new((NONCE_LEN + len + TAG_LEN) as u16),
        }
    }

    #[inline(always)]
    pub fn epoch(&self) -> u16 {
        (self.number.get() >> 48) as u16
    }

    #[inline(always)]
    pub fn sequence(&self) -> u64 {
        self.number.get() & LAST_SEQUENCE
    }

    /// What the tag covers beside the `len` bytes of plaintext (RFC 5246 section 6.2.3.3).
    #[inline(always)]
    pub fn additional_data(&self, len: usize) -> [u8; HEADER_LEN] {
        let ([a, b, c, d, e, f, g, h], [major, minor]) = (self.number.to_bytes(), self.version);
        let [high, low] = (len as u16).to_be_bytes();
        [a, b, c, d, e, f, g, h, self.content, major, minor, high, low]
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub header: &'a Header,
    pub body: &'a [u8],
}

impl<'a> Record<'a> {
    /// The first record of `bytes`, and what follows it.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), DropReason> {
        let (header, rest) = split::<Header>(bytes)?;
        // A first ClientHello may state the version of DTLS 1.0.
        let is_dtls = header.version[0] == VERSION[0]
            && (content::CHANGE_CIPHER_SPEC..=content::APPLICATION_DATA).contains(&header.content);
        let parts = rest.split_at_checked(header.len.get().into()).filter(|_| is_dtls);
        parts.map(|(body, rest)| (Self { header, body }, rest)).ok_or(DropReason::Malformed)
    }

    /// The records of a datagram, as far as they are intact.
    pub fn all(datagram: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::successors(Self::parse(datagram).ok(), |(_, rest)| Self::parse(rest).ok())
            .map(|(record, _)| record)
    }

    /// The explicit part of a protected record's nonce.
    pub fn nonce(&self) -> Option<u64> {
        let nonce = self.body.first_chunk().filter(|_| self.header.epoch() == PROTECTED_EPOCH);
        nonce.copied().map(u64::from_be_bytes)
    }

    /// The random of the ClientHello that starts in this record, if one does.
    pub fn client_random(&self) -> Option<&'a [u8; 32]> {
        const CLIENT_HELLO: u8 = 1;
        let is_handshake = self.header.content == content::HANDSHAKE && self.header.epoch() == 0;
        // The type, a length, a number, the fragment's offset and length, and the version.
        match self.body.split_first_chunk()? {
            ([CLIENT_HELLO, _, _, _, _, _, 0, 0, 0, _, _, _, _, _], rest) if is_handshake => {
                rest.first_chunk()
            }
            _ => None,
        }
    }
}

/// What a datagram for the DTLS port holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// One record with a labelled packet.
    Data,
    /// Records of a handshake, or an alert.
    Handshake,
}

impl Contents {
    #[inline(always)]
    pub fn of(datagram: &[u8]) -> Result<Self, DropReason> {
        let (Record { header, body }, rest) = Record::parse(datagram)?;
        if header.content != content::APPLICATION_DATA {
            return Ok(Self::Handshake);
        }
        let len = body.len().checked_sub(NONCE_LEN + TAG_LEN);
        let is_intact = len.is_some_and(|len| len <= LONGEST_PLAINTEXT)
            && rest.is_empty()
            && header.version == VERSION
            && header.epoch() == PROTECTED_EPOCH;
        if is_intact { Ok(Self::Data) } else { Err(DropReason::Malformed) }
    }
}

/// A protected record, to be changed in place.
pub struct Parts<'a> {
    pub header: &'a mut Header,
    pub nonce: &'a mut [u8; NONCE_LEN],
    pub text: &'a mut [u8],
    pub tag: &'a mut [u8; TAG_LEN],
}

impl<'a> Parts<'a> {
    #[inline(always)]
    pub fn of(record: &'a mut [u8]) -> Result<Self, DropReason> {
        let (header, rest) = Header::mut_from_prefix(record).or(Err(DropReason::Malformed))?;
        let (nonce, rest) = rest.split_first_chunk_mut().ok_or(DropReason::Malformed)?;
        let (text, tag) = rest.split_last_chunk_mut().ok_or(DropReason::Malformed)?;
        Ok(Self { header, nonce, text, tag })
    }
}
