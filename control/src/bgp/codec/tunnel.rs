//! The Tunnel Encapsulation attribute (RFC 9012, RFC 9015 section 7.5).

use std::net::IpAddr;

use ipnet::IpNet;

use super::Malformed;
use super::extras::{Extras, decode_prefixes, encode_prefixes};
use super::reader::{Reader, octets, put_long_value, put_short_tlv, put_tlv, u24};
use crate::domain::Mac;

const ENCAPSULATION: u8 = 1;
const PROTOCOL: u8 = 2;
const ENDPOINT: u8 = 6;
const DS_FIELD: u8 = 7;
const UDP_PORT: u8 = 8;
const LABEL_STACK: u8 = 10;
const REPRESENTATION: u8 = 16;
/// These two are left to experiments by the registry, so their values start with a tag.
const EXTRAS: u8 = 126;
const OWNS: u8 = 253;

const HAS_VNI: u8 = 0x80;
const HAS_MAC: u8 = 0x40;
const GPE_HAS_VNI: u8 = 0x20;

const OVERRUN: Malformed = Malformed("a TLV of the tunnel attribute runs past its end");

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TunnelTlv {
    pub kind: u16,
    /// `None`: the route's next hop.
    pub endpoint: Option<IpAddr>,
    pub vni: Option<u32>,
    pub mac: Option<Mac>,
    /// An ethertype.
    pub protocol: Option<u16>,
    pub dscp: Option<u8>,
    pub udp_port: Option<u16>,
    /// Outermost first; at most `MOST_LABELS`.
    pub labels: Vec<u32>,
    pub representation: Option<u16>,
    pub extras: Option<Extras>,
    /// The prefixes that the route's function owns.
    pub owns: Vec<IpNet>,
}

impl TunnelTlv {
    pub const GRE: u16 = 2;
    pub const IP_IN_IP: u16 = 7;
    pub const VXLAN: u16 = 8;
    pub const MPLS: u16 = 10;
    pub const MPLS_IN_GRE: u16 = 11;
    pub const VXLAN_GPE: u16 = 12;
    pub const MPLS_IN_UDP: u16 = 13;
    /// No registry has a type for it. A speaker that does not know this one passes the tunnel over, where
    /// [`Self::MPLS_IN_UDP`] with the port of DTLS would have it send clear text to that port.
    pub const MPLS_IN_DTLS: u16 = 6636;

    pub const AS_NSH: u16 = 0x8000;
    pub const AS_LABELS: u16 = 0x4000;

    pub const MOST_LABELS: usize = 63;

    /// The valid TLVs, of which there must be one (RFC 9012 section 13).
    pub fn decode_all(value: &[u8]) -> Result<Vec<Self>, Malformed> {
        let (mut value, mut tunnels) = (Reader(value), Vec::new());
        while !value.is_empty() {
            let (kind, tlv) = value.u16().zip(value.long_value()).ok_or(OVERRUN)?;
            tunnels.extend(Self::decode(kind, tlv)?);
        }
        if tunnels.is_empty() {
            return Err(Malformed("the tunnel attribute has no valid tunnel"));
        }
        Ok(tunnels)
    }

    fn decode(kind: u16, mut tlv: Reader) -> Result<Option<Self>, Malformed> {
        let mut tunnel = Self { kind, ..Self::default() };
        let (mut seen, mut valid) = ([false; 256], true);
        while let Some(code) = tlv.u8() {
            let value = if code < 128 { tlv.short_value() } else { tlv.long_value() }.ok_or(OVERRUN)?;
            let repeated = std::mem::replace(&mut seen[usize::from(code)], true);
            // A malformed sub-TLV counts as absent, but a malformed endpoint spoils the tunnel.
            if !repeated && tunnel.add(code, value).is_none() && code == ENDPOINT {
                valid = false;
            }
        }
        Ok(valid.then_some(tunnel))
    }

    fn add(&mut self, code: u8, mut value: Reader) -> Option<()> {
        match (code, value.0.len()) {
            (ENDPOINT, length) => {
                let _reserved = value.u32()?;
                self.endpoint = match (value.u16()?, length) {
                    (0, 6) => None,
                    (1, 10) => Some(value.array::<4>()?.into()),
                    (2, 22) => Some(value.array::<16>()?.into()),
                    _ => return None,
                };
            }
            (ENCAPSULATION, 12) if matches!(self.kind, Self::VXLAN | Self::VXLAN_GPE) => {
                let (flags, vni, mac) = (value.u8()?, value.u24()?, Mac(value.array()?));
                self.vni = (flags & HAS_VNI != 0).then_some(vni);
                self.mac = (flags & HAS_MAC != 0).then_some(mac);
            }
            (ENCAPSULATION, 8) if self.kind == Self::VXLAN_GPE => {
                let (flags, _reserved, vni) = (value.u8()?, value.u24()?, value.u24()?);
                self.vni = (flags & GPE_HAS_VNI != 0).then_some(vni);
            }
            (PROTOCOL, 2) => self.protocol = value.u16(),
            (DS_FIELD, 1) => self.dscp = value.u8().map(|field| field >> 2),
            (UDP_PORT, 2) => self.udp_port = value.u16().filter(|&port| port != 0),
            (LABEL_STACK, _) => {
                self.labels = value.items()?.iter().map(|&entry| u32::from_be_bytes(entry) >> 12).collect();
            }
            (REPRESENTATION, 2) => self.representation = value.u16(),
            (EXTRAS, _) => self.extras = Extras::decode(value),
            (OWNS, _) => self.owns = decode_prefixes(value)?,
            _ => {}
        }
        Some(())
    }

    pub fn encode_all(tunnels: &[Self]) -> Vec<u8> {
        let mut out = Vec::new();
        for tunnel in tunnels {
            out.extend(tunnel.kind.to_be_bytes());
            put_long_value(&mut out, &tunnel.encode());
        }
        out
    }

    fn encode(&self) -> Vec<u8> {
        let afi = self.endpoint.map_or(0, |address| if address.is_ipv4() { 1 } else { 2 });
        let endpoint = [vec![0, 0, 0, 0, 0, afi], self.endpoint.map(octets).unwrap_or_default()].concat();
        let labels = self.labels.iter().take(Self::MOST_LABELS);
        let stack: Vec<u8> = labels.flat_map(|label| (label << 12 | 255).to_be_bytes()).collect();
        let word = |word: u16| word.to_be_bytes().to_vec();
        let sub_tlvs = [
            (ENCAPSULATION, self.vni.map(|vni| self.encapsulation(vni))),
            (PROTOCOL, self.protocol.map(word)),
            (ENDPOINT, Some(endpoint)),
            (DS_FIELD, self.dscp.map(|dscp| vec![dscp << 2])),
            (UDP_PORT, self.udp_port.map(word)),
            (LABEL_STACK, Some(stack).filter(|stack| !stack.is_empty())),
            (REPRESENTATION, self.representation.map(word)),
            (EXTRAS, self.extras.map(Extras::encode)),
        ];
        let mut out = Vec::new();
        for (code, value) in sub_tlvs.into_iter().filter_map(|(code, value)| Some((code, value?))) {
            put_short_tlv(&mut out, code, &value);
        }
        if !self.owns.is_empty() {
            put_tlv(&mut out, OWNS, &encode_prefixes(&self.owns));
        }
        out
    }

    fn encapsulation(&self, vni: u32) -> Vec<u8> {
        if self.kind == Self::VXLAN_GPE {
            return [&[GPE_HAS_VNI, 0, 0, 0][..], &u24(vni), &[0]].concat();
        }
        let flags = HAS_VNI | self.mac.map_or(0, |_| HAS_MAC);
        [&[flags][..], &u24(vni), &self.mac.unwrap_or_default().0, &[0, 0]].concat()
    }
}
