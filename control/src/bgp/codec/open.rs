//! OPEN and its capabilities (RFC 4271 section 4.2, RFC 5492).

use std::net::Ipv4Addr;

use super::as_path::two_byte_asn;
use super::reader::{Reader, put_short_tlv};
use super::{Family, Notification};

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
/// RFC 9072: as both the length and the first type, it announces lengths of two bytes.
const EXTENDED: u8 = 255;

const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_BYTE_ASNS: u8 = 65;

const RESTARTING: u16 = 0x8000;
const FORWARDING_KEPT: u8 = 0x80;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Open {
    pub asn: u32,
    pub hold_time: u16,
    pub identifier: Ipv4Addr,
    /// Those that are known here.
    pub families: Vec<Family>,
    pub route_refresh: bool,
    pub four_byte_asns: bool,
    pub graceful_restart: Option<GracefulRestart>,
}

/// RFC 4724 section 3.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GracefulRestart {
    pub restarting: bool,
    pub seconds: u16,
    /// Each with whether its forwarding state was kept.
    pub families: Vec<(Family, bool)>,
}

impl GracefulRestart {
    pub const MOST_SECONDS: u16 = 0x0fff;
}

impl Open {
    pub(super) fn decode(mut body: Reader) -> Result<Self, Notification> {
        const MALFORMED: Notification = Notification::MALFORMED_OPEN;
        if body.u8() != Some(VERSION) {
            return Err(Notification::BAD_VERSION.with(&[0, VERSION]));
        }
        let mut open = Self {
            asn: body.u16().ok_or(MALFORMED)?.into(),
            hold_time: body.u16().ok_or(MALFORMED)?,
            identifier: body.u32().ok_or(MALFORMED)?.into(),
            families: Vec::new(),
            route_refresh: false,
            four_byte_asns: false,
            graceful_restart: None,
        };
        let extended = body.0.strip_prefix(&[EXTENDED, EXTENDED]).map(Reader);
        let value = if extended.is_some() { Reader::long_value } else { Reader::short_value };
        let mut body = extended.unwrap_or(body);
        let mut parameters = value(&mut body).filter(|_| body.is_empty()).ok_or(MALFORMED)?;
        while let Some(kind) = parameters.u8() {
            let mut capabilities = value(&mut parameters).ok_or(MALFORMED)?;
            if kind != CAPABILITIES {
                return Err(Notification::UNSUPPORTED_PARAMETER);
            }
            while let Some(code) = capabilities.u8() {
                capabilities.short_value().and_then(|value| open.add(code, value)).ok_or(MALFORMED)?;
            }
        }
        Ok(open)
    }

    fn add(&mut self, capability: u8, mut value: Reader) -> Option<()> {
        match capability {
            MULTIPROTOCOL => {
                let (afi, _reserved, safi) = (value.u16()?, value.u8()?, value.u8()?);
                let family = Family::from_code(afi, safi).filter(|family| !self.families.contains(family));
                self.families.extend(family);
            }
            ROUTE_REFRESH => self.route_refresh = true,
            FOUR_BYTE_ASNS => (self.asn, self.four_byte_asns) = (value.u32()?, true),
            GRACEFUL_RESTART => {
                let word = value.u16()?;
                let families = value.items()?.iter().filter_map(|&[high, low, safi, flags]| {
                    let family = Family::from_code(u16::from_be_bytes([high, low]), safi)?;
                    Some((family, flags & FORWARDING_KEPT != 0))
                });
                self.graceful_restart = Some(GracefulRestart {
                    restarting: word & RESTARTING != 0,
                    seconds: word & GracefulRestart::MOST_SECONDS,
                    families: families.collect(),
                });
            }
            _ => {}
        }
        Some(())
    }

    pub(super) fn body(&self) -> Vec<u8> {
        let mut capabilities = Vec::new();
        for family in &self.families {
            let [high, low, safi] = family.code();
            put_short_tlv(&mut capabilities, MULTIPROTOCOL, &[high, low, 0, safi]);
        }
        if self.route_refresh {
            put_short_tlv(&mut capabilities, ROUTE_REFRESH, &[]);
        }
        if let Some(restart) = &self.graceful_restart {
            let flags = if restart.restarting { RESTARTING } else { 0 };
            let mut value = (flags | restart.seconds).to_be_bytes().to_vec();
            for &(family, kept) in &restart.families {
                value.extend(family.code());
                value.push(if kept { FORWARDING_KEPT } else { 0 });
            }
            put_short_tlv(&mut capabilities, GRACEFUL_RESTART, &value);
        }
        if self.four_byte_asns {
            put_short_tlv(&mut capabilities, FOUR_BYTE_ASNS, &self.asn.to_be_bytes());
        }
        let mut body = vec![VERSION];
        body.extend(two_byte_asn(self.asn).to_be_bytes());
        body.extend(self.hold_time.to_be_bytes());
        body.extend(self.identifier.octets());
        body.push(capabilities.len() as u8 + 2);
        put_short_tlv(&mut body, CAPABILITIES, &capabilities);
        body
    }
}
