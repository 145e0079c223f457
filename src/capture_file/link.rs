//! Turns packets from other kinds of link into Ethernet frames.

use dataplane::wire::Mac;
use pcap_file::DataLink;

use super::Flaw;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const MPLS: u16 = 0x8847;
const VLAN: u16 = 0x8100;
/// Stands for PPP's own protocols, which have no Ethernet type each.
const PPP: u16 = 0x880b;

/// The source of frames whose capture names none.
const SENDER: Mac = Mac([0x02, 0, 0, 0, 0, 0x01]);

/// The port that a capture is fed to.
#[derive(Clone, Copy, Debug)]
pub struct Receiver {
    pub mac: Mac,
    pub vlan: Option<u16>,
    /// Unicast Ethernet frames are readdressed to `mac` too.
    pub any_mac: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum LinkType {
    Ethernet,
    Cooked,
    CookedV2,
    RawIp,
    Loopback,
    Ppp,
}

impl LinkType {
    pub(super) fn new(link: DataLink) -> Result<Self, Flaw> {
        // https://www.tcpdump.org/linktypes.html; 12 and 14 are raw IP in files from before that list.
        match u32::from(link) {
            1 => Ok(Self::Ethernet),
            113 => Ok(Self::Cooked),
            276 => Ok(Self::CookedV2),
            12 | 14 | 101 | 228 | 229 => Ok(Self::RawIp),
            0 | 108 => Ok(Self::Loopback),
            9 | 50 => Ok(Self::Ppp),
            number if matches!(link, DataLink::Unknown(_)) => Err(Flaw::LinkType(number.to_string())),
            number => Err(Flaw::LinkType(format!("{number} ({link:?})"))),
        }
    }

    /// A packet that ends inside its link's header gives a frame that ends inside Ethernet's.
    pub(super) fn to_ethernet(self, bytes: Vec<u8>, receiver: Receiver) -> Vec<u8> {
        let opened = match self {
            Self::Ethernet => return receiver.readdress(bytes),
            Self::Cooked => cooked(&bytes),
            Self::CookedV2 => cooked_v2(&bytes),
            Self::RawIp => raw_ip(&bytes),
            Self::Loopback => bytes.get(4..).and_then(raw_ip),
            Self::Ppp => ppp(&bytes),
        };
        let mut frame = receiver.mac.0.to_vec();
        let Some(Opened { source, ethertype, payload }) = opened else { return frame };
        frame.extend(source.0);
        if let Some(vlan) = receiver.vlan.filter(|_| ethertype != VLAN) {
            frame.extend([VLAN, vlan].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(ethertype.to_be_bytes());
        frame.extend(payload);
        frame
    }
}

impl Receiver {
    pub fn readdress(self, mut frame: Vec<u8>) -> Vec<u8> {
        if let Some(destination) = frame.first_chunk_mut()
            && self.any_mac
            && !Mac(*destination).is_multicast()
        {
            *destination = self.mac.0;
        }
        frame
    }
}

struct Opened<'a> {
    source: Mac,
    ethertype: u16,
    payload: &'a [u8],
}

fn cooked(packet: &[u8]) -> Option<Opened<'_>> {
    let (&[_, _, _, _, _, length, address @ .., high, low], payload) = packet.split_first_chunk::<16>()?;
    Some(Opened {
        source: cooked_source(length, address),
        ethertype: u16::from_be_bytes([high, low]),
        payload,
    })
}

fn cooked_v2(packet: &[u8]) -> Option<Opened<'_>> {
    let (&[high, low, .., length], rest) = packet.split_first_chunk::<12>()?;
    let (&address, payload) = rest.split_first_chunk()?;
    Some(Opened {
        source: cooked_source(length, address),
        ethertype: u16::from_be_bytes([high, low]),
        payload,
    })
}

fn cooked_source(length: u8, [mac @ .., _, _]: [u8; 8]) -> Mac {
    if length == 6 && mac != [0; 6] { Mac(mac) } else { SENDER }
}

fn raw_ip(payload: &[u8]) -> Option<Opened<'_>> {
    let ethertype = if payload.first()? >> 4 == 6 { IPV6 } else { IPV4 };
    Some(Opened { source: SENDER, ethertype, payload })
}

/// HDLC's address and control bytes may be left out (RFC 1662 section 3.2), and so may the protocol's
/// first byte (RFC 1661 section 6.5).
fn ppp(packet: &[u8]) -> Option<Opened<'_>> {
    let (protocol, payload) = match packet.strip_prefix(&[0xff, 0x03]).unwrap_or(packet) {
        [low, payload @ ..] if low & 1 == 1 => (u16::from(*low), payload),
        [high, low, payload @ ..] => (u16::from_be_bytes([*high, *low]), payload),
        _ => return None,
    };
    let ethertype = match protocol {
        0x0021 => IPV4,
        0x0057 => IPV6,
        0x0281 => MPLS,
        _ => PPP,
    };
    Some(Opened { source: SENDER, ethertype, payload })
}
