//! Path attributes, with the error handling of RFC 7606 section 7.

use std::net::{IpAddr, Ipv4Addr};

use super::reader::{Reader, put_long_value};
use super::{
    AsPath, Community, Dialect, Malformed, PrefixSid, SfcAction, Sfp, SfpExtras, SfpPolicy, TunnelTlv,
};
use crate::domain::Distinguisher;

pub(super) const OPTIONAL: u8 = 0x80;
pub(super) const TRANSITIVE: u8 = 0x40;
const PARTIAL: u8 = 0x20;
pub(super) const EXTENDED_LENGTH: u8 = 0x10;

pub(super) const ORIGIN: u8 = 1;
pub(super) const AS_PATH: u8 = 2;
const NEXT_HOP: u8 = 3;
const MED: u8 = 4;
const LOCAL_PREF: u8 = 5;
const ATOMIC_AGGREGATE: u8 = 6;
const AGGREGATOR: u8 = 7;
const COMMUNITIES: u8 = 8;
const ORIGINATOR_ID: u8 = 9;
const CLUSTER_LIST: u8 = 10;
const EXTENDED_COMMUNITIES: u8 = 16;
pub(super) const AS4_PATH: u8 = 17;
const AS4_AGGREGATOR: u8 = 18;
const TUNNEL: u8 = 23;
const SFP: u8 = 37;
const PREFIX_SID: u8 = 40;

/// RFC 1997.
const NO_EXPORT: u32 = 0xffff_ff01;
const NO_ADVERTISE: u32 = 0xffff_ff02;
const NO_EXPORT_SUBCONFED: u32 = 0xffff_ff03;

/// All that is said of a route beside its name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Attributes {
    /// Of MP_REACH_NLRI. FlowSpec has none.
    pub next_hop: Option<IpAddr>,
    /// Of a labelled prefix.
    pub label: Option<u32>,
    pub origin: u8,
    pub as_path: AsPath,
    pub med: Option<u32>,
    pub local_pref: Option<u32>,
    pub originator: Option<Ipv4Addr>,
    pub cluster_list: Vec<Ipv4Addr>,
    pub communities: Vec<Community>,
    /// In rising order of type code.
    pub carried: Vec<Carried>,
}

/// A transitive attribute kept as it came, so that a reflector passes on even what it cannot read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Carried {
    flags: u8,
    code: u8,
    value: Box<[u8]>,
}

impl Carried {
    pub fn tunnels(tunnels: &[TunnelTlv]) -> Self {
        Self::new(TUNNEL, TunnelTlv::encode_all(tunnels))
    }

    pub fn sfp(sfp: &Sfp) -> Self {
        Self::sfp_with(sfp, &SfpExtras::default())
    }

    pub fn sfp_with(sfp: &Sfp, extras: &SfpExtras) -> Self {
        Self::new(SFP, [sfp.encode(), extras.encode()].concat())
    }

    /// Adds to an SFP attribute.
    pub fn with_policy(self, policy: &SfpPolicy) -> Self {
        Self { value: [&self.value[..], &policy.encode()].concat().into(), ..self }
    }

    pub fn prefix_sid(sid: &PrefixSid) -> Self {
        Self::new(PREFIX_SID, sid.encode())
    }

    pub fn size(&self) -> usize {
        self.value.len()
    }

    fn new(code: u8, value: Vec<u8>) -> Self {
        Self { flags: OPTIONAL | TRANSITIVE, code, value: value.into() }
    }
}

impl Attributes {
    pub fn sfp(&self) -> Option<Sfp> {
        Sfp::decode(self.value(SFP)?).ok()
    }

    pub fn sfp_extras(&self) -> SfpExtras {
        self.value(SFP).and_then(SfpExtras::find).unwrap_or_default()
    }

    pub fn sfp_policy(&self) -> SfpPolicy {
        self.value(SFP).and_then(SfpPolicy::find).unwrap_or_default()
    }

    pub(super) fn has_sfp(&self) -> bool {
        self.value(SFP).is_some()
    }

    /// With those that Encapsulation communities stand for.
    pub fn tunnels(&self) -> Vec<TunnelTlv> {
        let listed = self.value(TUNNEL).and_then(|value| TunnelTlv::decode_all(value).ok());
        let bare = self.communities.iter().filter_map(|community| community.tunnel_type());
        listed
            .into_iter()
            .flatten()
            .chain(bare.map(|kind| TunnelTlv { kind, ..TunnelTlv::default() }))
            .collect()
    }

    pub fn prefix_sid(&self) -> Option<PrefixSid> {
        PrefixSid::decode(self.value(PREFIX_SID)?).ok()
    }

    pub fn route_targets(&self) -> impl Iterator<Item = Distinguisher> {
        self.communities.iter().filter_map(|community| match *community {
            Community::RouteTarget(target) => Some(target),
            _ => None,
        })
    }

    pub fn sfc_actions(&self) -> impl Iterator<Item = SfcAction> {
        self.communities.iter().filter_map(|community| match *community {
            Community::Steer(action) => Some(action),
            _ => None,
        })
    }

    /// False if a well-known community forbids it.
    pub fn may_go_to(&self, external_peer: bool) -> bool {
        let (communities, _) = self.value(COMMUNITIES).unwrap_or_default().as_chunks();
        communities.iter().all(|&community| match u32::from_be_bytes(community) {
            NO_ADVERTISE => false,
            NO_EXPORT | NO_EXPORT_SUBCONFED => !external_peer,
            _ => true,
        })
    }

    fn value(&self, code: u8) -> Option<&[u8]> {
        self.carried.iter().find(|carried| carried.code == code).map(|carried| &*carried.value)
    }

    /// An error means treat-as-withdraw. An attribute that is only to be discarded is left out.
    pub(super) fn add(
        &mut self,
        flags: u8,
        code: u8,
        value: Reader,
        dialect: Dialect,
    ) -> Result<(), Malformed> {
        let expected = match code {
            LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST if dialect.external => return Ok(()),
            // No family here uses NEXT_HOP, and no route here is an aggregate.
            NEXT_HOP | ATOMIC_AGGREGATE | AGGREGATOR | AS4_AGGREGATOR => return Ok(()),
            PREFIX_SID if PrefixSid::decode(value.0).is_err() => return Ok(()),
            ORIGIN | AS_PATH | LOCAL_PREF => TRANSITIVE,
            MED | ORIGINATOR_ID | CLUSTER_LIST => OPTIONAL,
            COMMUNITIES | EXTENDED_COMMUNITIES | TUNNEL | SFP | PREFIX_SID => OPTIONAL | TRANSITIVE,
            _ if flags & OPTIONAL == 0 => return Err(Malformed("an unknown attribute is marked well-known")),
            _ if flags & TRANSITIVE == 0 => return Ok(()),
            _ => {
                self.carry(OPTIONAL | TRANSITIVE | PARTIAL, code, value);
                return Ok(());
            }
        };
        if flags & (OPTIONAL | TRANSITIVE) != expected {
            return Err(Malformed("an attribute has a wrong optional or transitive bit"));
        }
        match code {
            SFP => drop(Sfp::decode(value.0)?),
            TUNNEL => drop(TunnelTlv::decode_all(value.0)?),
            _ => {
                self.read(code, value, dialect).ok_or(Malformed("an attribute has a bad length or value"))?
            }
        }
        if matches!(code, COMMUNITIES | TUNNEL | SFP | PREFIX_SID) {
            self.carry(expected | flags & PARTIAL, code, value);
        }
        Ok(())
    }

    fn read(&mut self, code: u8, mut value: Reader, dialect: Dialect) -> Option<()> {
        match (code, value.0.len()) {
            (ORIGIN, 1) => self.origin = value.u8().filter(|&origin| origin <= 2)?,
            (AS_PATH, _) => self.as_path = AsPath::decode(value, dialect.four_byte_asns)?,
            (MED, 4) => self.med = value.u32(),
            (LOCAL_PREF, 4) => self.local_pref = value.u32(),
            (ORIGINATOR_ID, 4) => self.originator = value.u32().map(Ipv4Addr::from_bits),
            (CLUSTER_LIST, 1..) => {
                self.cluster_list = value.items::<4>()?.iter().map(|&id| id.into()).collect()
            }
            (EXTENDED_COMMUNITIES, 1..) => {
                self.communities = value.items()?.iter().copied().map(Community::decode).collect();
            }
            (COMMUNITIES, length @ 1..) if length % 4 == 0 => {}
            (PREFIX_SID, _) => {}
            _ => return None,
        }
        Some(())
    }

    fn carry(&mut self, flags: u8, code: u8, value: Reader) {
        let place = self.carried.partition_point(|carried| carried.code < code);
        self.carried.reserve_exact(1);
        self.carried.insert(place, Carried { flags, code, value: value.0.into() });
    }

    pub(super) fn put(&self, out: &mut Vec<u8>, dialect: Dialect) {
        put_attribute(out, TRANSITIVE, ORIGIN, &[self.origin]);
        put_attribute(out, TRANSITIVE, AS_PATH, &self.as_path.encode(dialect.four_byte_asns));
        let word = |word: Option<u32>| word.into_iter().flat_map(u32::to_be_bytes).collect();
        let needs_as4_path = !dialect.four_byte_asns && self.as_path.asns().any(|asn| asn > 0xffff);
        let where_present: [(u8, u8, Vec<u8>); 6] = [
            (OPTIONAL, MED, word(self.med)),
            (TRANSITIVE, LOCAL_PREF, word(self.local_pref)),
            (OPTIONAL, ORIGINATOR_ID, word(self.originator.map(Ipv4Addr::to_bits))),
            (OPTIONAL, CLUSTER_LIST, self.cluster_list.iter().flat_map(Ipv4Addr::octets).collect()),
            (
                OPTIONAL | TRANSITIVE,
                EXTENDED_COMMUNITIES,
                self.communities.iter().flat_map(|community| community.encode()).collect(),
            ),
            (
                OPTIONAL | TRANSITIVE,
                AS4_PATH,
                if needs_as4_path { self.as_path.encode(true) } else { vec![] },
            ),
        ];
        for (flags, code, value) in where_present.iter().filter(|(_, _, value)| !value.is_empty()) {
            put_attribute(out, *flags, *code, value);
        }
        for Carried { flags, code, value } in &self.carried {
            put_attribute(out, *flags, *code, value);
        }
    }
}

pub(super) fn put_attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: &[u8]) {
    if let Ok(length) = u8::try_from(value.len()) {
        out.extend([flags, code, length]);
        out.extend(value);
    } else {
        out.extend([flags | EXTENDED_LENGTH, code]);
        put_long_value(out, value);
    }
}
