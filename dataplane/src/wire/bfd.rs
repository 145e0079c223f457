//! BFD control packets (RFC 5880 section 4.1), and their authentication section.

use zerocopy::network_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::split;
use crate::DropReason;

/// RFC 5881 section 4.
pub const ECHO_PORT: u16 = 3785;

const VERSION: u8 = 1;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

#[derive(FromBytes, IntoBytes, KnownLayout, Immutable, Unaligned)]
#[repr(C)]
struct Header {
    version_diagnostic: u8,
    state_flags: u8,
    detect_mult: u8,
    length: u8,
    my_discriminator: U32,
    your_discriminator: U32,
    desired_min_tx: U32,
    required_min_rx: U32,
    required_min_echo_rx: U32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    AdminDown,
    #[default]
    Down,
    Init,
    Up,
}

/// Why a session last left [`State::Up`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Diagnostic(pub u8);

impl Diagnostic {
    pub const NONE: Self = Self(0);
    pub const DETECTION_TIME_EXPIRED: Self = Self(1);
    pub const NEIGHBOR_SIGNALED_DOWN: Self = Self(3);
    pub const ADMINISTRATIVELY_DOWN: Self = Self(7);
}

/// Intervals are in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Control {
    pub state: State,
    pub diagnostic: Diagnostic,
    pub poll: bool,
    pub is_final: bool,
    pub demand: bool,
    pub detect_mult: u8,
    pub my_discriminator: u32,
    pub your_discriminator: u32,
    pub desired_min_tx: u32,
    pub required_min_rx: u32,
}

impl Control {
    /// For a packet without authentication.
    pub fn parse(bytes: &[u8]) -> Result<Self, DropReason> {
        let (control, signed) = Self::parse_signed(bytes)?;
        signed.map_or(Ok(control), |_| Err(DropReason::UnknownProtocol))
    }

    /// Makes those checks of RFC 5880 section 6.8.6 that need no session.
    pub fn parse_signed(bytes: &[u8]) -> Result<(Self, Option<Signed<'_>>), DropReason> {
        let (header, _) = split::<Header>(bytes)?;
        let flag = |bit| header.state_flags & bit != 0;
        let control = Self {
            state: [State::AdminDown, State::Down, State::Init, State::Up]
                [usize::from(header.state_flags >> 6)],
            diagnostic: Diagnostic(header.version_diagnostic & 0x1f),
            poll: flag(POLL),
            is_final: flag(FINAL),
            demand: flag(DEMAND),
            detect_mult: header.detect_mult,
            my_discriminator: header.my_discriminator.get(),
            your_discriminator: header.your_discriminator.get(),
            desired_min_tx: header.desired_min_tx.get(),
            required_min_rx: header.required_min_rx.get(),
        };
        let valid = header.version_diagnostic >> 5 == VERSION
            && usize::from(header.length) >= size_of::<Header>()
            && !flag(MULTIPOINT)
            && control.detect_mult != 0
            && control.my_discriminator != 0
            && (control.your_discriminator != 0 || matches!(control.state, State::Down | State::AdminDown));
        let packet = bytes.get(..header.length.into()).filter(|_| valid).ok_or(DropReason::Malformed)?;
        Ok((control, flag(AUTHENTICATED).then(|| Signed::parse(packet)).transpose()?))
    }

    /// The packet, which also says that we loop back no echo packets.
    pub fn to_bytes(self) -> [u8; size_of::<Header>()] {
        let flag = |set: bool, bit| u8::from(set) * bit;
        let flags = flag(self.poll, POLL) | flag(self.is_final, FINAL) | flag(self.demand, DEMAND);
        let header = Header {
            version_diagnostic: VERSION << 5 | self.diagnostic.0,
            state_flags: (self.state as u8) << 6 | flags,
            detect_mult: self.detect_mult,
            length: size_of::<Header>() as u8,
            my_discriminator: self.my_discriminator.into(),
            your_discriminator: self.your_discriminator.into(),
            desired_min_tx: self.desired_min_tx.into(),
            required_min_rx: self.required_min_rx.into(),
            required_min_echo_rx: U32::ZERO,
        };
        zerocopy::transmute!(header)
    }
}

/// A packet with an authentication section (RFC 5880 sections 4.2 to 4.4).
#[derive(Clone, Copy, Debug)]
pub struct Signed<'a> {
    /// All of it.
    pub bytes: &'a [u8],
    pub kind: u8,
    pub key_id: u8,
    /// What follows the key's number: a password, or a sequence number and a digest.
    pub data: &'a [u8],
}

impl<'a> Signed<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, DropReason> {
        let (_, section) = split::<Header>(bytes)?;
        let (&[kind, len, key_id], data) = split::<[u8; 3]>(section)?;
        (usize::from(len) == section.len())
            .then_some(Self { bytes, kind, key_id, data })
            .ok_or(DropReason::Malformed)
    }

    /// Adds a section to what [`Control::to_bytes`] gave.
    pub fn build(packet: &[u8], (kind, key_id): (u8, u8), data: &[u8]) -> Vec<u8> {
        let mut bytes = [packet, &[kind, 3 + data.len() as u8, key_id], data].concat();
        let length = bytes.len() as u8;
        if let Ok((header, _)) = Header::mut_from_prefix(&mut bytes) {
            (header.state_flags, header.length) = (header.state_flags | AUTHENTICATED, length);
        }
        bytes
    }
}
