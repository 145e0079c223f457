//! UPDATE (RFC 4271 section 4.3, RFC 4760). A fault costs the session only if the routes cannot be found.

use std::net::IpAddr;
use std::sync::Arc;

use super::attributes::{AS_PATH, AS4_PATH, EXTENDED_LENGTH, OPTIONAL, ORIGIN, TRANSITIVE, put_attribute};
use super::message::put_update;
use super::reader::{Reader, octets};
use super::{AsPath, Attributes, Dialect, Family, Malformed, Nlri, Notification};

const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Update {
    /// With the routes that are treated as withdrawn.
    pub withdrawn: Vec<Nlri>,
    pub announced: Vec<(Nlri, Arc<Attributes>)>,
    /// RFC 4724 section 2.
    pub end_of_rib: Option<Family>,
    /// Why routes were skipped or treated as withdrawn.
    pub fault: Option<Malformed>,
}

/// An attribute list, as far as it has been read.
#[derive(Default)]
struct Parts<'a> {
    attributes: Attributes,
    reach: Option<Reader<'a>>,
    unreach: Option<Reader<'a>>,
    fault: Option<Malformed>,
    count: usize,
}

impl Update {
    pub(super) fn decode(mut body: Reader, dialect: Dialect) -> Result<Self, Notification> {
        let (withdrawn, list) =
            body.long_value().zip(body.long_value()).ok_or(Notification::MALFORMED_ATTRIBUTE_LIST)?;
        skip_unicast(withdrawn).and(skip_unicast(body)).ok_or(Notification::INVALID_NETWORK)?;
        let parts = Parts::read(list, dialect)?;
        let mut update = Self::default();
        if let Some(unreach) = parts.unreach {
            update.withdraw(unreach, parts.count == 1).ok_or(Notification::BAD_OPTIONAL_ATTRIBUTE)?;
        }
        if let Some(reach) = parts.reach {
            update.announce(reach, parts).ok_or(Notification::BAD_OPTIONAL_ATTRIBUTE)?;
        }
        Ok(update)
    }

    fn withdraw(&mut self, mut unreach: Reader, alone: bool) -> Option<()> {
        let Some(family) = Family::from_code(unreach.u16()?, unreach.u8()?) else { return Some(()) };
        self.end_of_rib = (alone && unreach.is_empty()).then_some(family);
        self.withdrawn = self.entries(unreach, family)?.into_iter().map(|(nlri, _)| nlri).collect();
        Some(())
    }

    fn announce(&mut self, mut reach: Reader, Parts { mut attributes, fault, .. }: Parts) -> Option<()> {
        let Some(family) = Family::from_code(reach.u16()?, reach.u8()?) else { return Some(()) };
        let (address, _reserved) = (reach.short_value()?, reach.u8()?);
        if !family.is_flowspec() {
            attributes.next_hop = Some(next_hop(address)?);
        }
        let attributes = Arc::new(attributes);
        for (nlri, label) in self.entries(reach, family)? {
            if let Some(fault) = fault.or_else(|| lack(&nlri, &attributes)) {
                self.fault = Some(fault);
                self.withdrawn.push(nlri);
            } else if label.is_some() {
                self.announced.push((nlri, Arc::new(Attributes { label, ..Attributes::clone(&attributes) })));
            } else {
                self.announced.push((nlri, attributes.clone()));
            }
        }
        Some(())
    }

    fn entries(&mut self, mut list: Reader, family: Family) -> Option<Vec<(Nlri, Option<u32>)>> {
        let mut entries = Vec::new();
        while !list.is_empty() {
            match Nlri::decode(&mut list, family)? {
                Ok(entry) => entries.push(entry),
                Err(fault) => self.fault = Some(fault),
            }
        }
        Some(entries)
    }

    /// Writes nothing and gives false if the route does not fit in a message.
    #[must_use]
    pub fn put_announcement(
        out: &mut Vec<u8>,
        nlri: &Nlri,
        attributes: &Attributes,
        dialect: Dialect,
    ) -> bool {
        let next_hop = attributes.next_hop.map(octets).unwrap_or_default();
        let mut reach = [&nlri.family().code()[..], &[next_hop.len() as u8], &next_hop, &[0]].concat();
        nlri.put(&mut reach, attributes.label);
        // RFC 7606 section 5.1: the routes come first.
        let mut list = Vec::with_capacity(256);
        put_attribute(&mut list, OPTIONAL, MP_REACH, &reach);
        attributes.put(&mut list, dialect);
        put_update(out, &list, dialect)
    }

    pub fn put_withdrawal(out: &mut Vec<u8>, nlri: &Nlri) {
        let mut unreach = nlri.family().code().to_vec();
        nlri.put(&mut unreach, None);
        put_unreach(out, &unreach);
    }

    pub fn put_end_of_rib(out: &mut Vec<u8>, family: Family) {
        put_unreach(out, &family.code());
    }
}

/// Always fits: it is shorter than the announcement was.
fn put_unreach(out: &mut Vec<u8>, unreach: &[u8]) {
    let mut list = Vec::new();
    put_attribute(&mut list, OPTIONAL, MP_UNREACH, unreach);
    put_update(out, &list, Dialect::INTERNAL);
}

impl<'a> Parts<'a> {
    fn read(mut list: Reader<'a>, dialect: Dialect) -> Result<Self, Notification> {
        let (mut parts, mut seen, mut as4_path) = (Self::default(), [false; 256], None);
        while !list.is_empty() {
            let Some((flags, code, value)) = next_attribute(&mut list) else {
                // RFC 7606 sections 3 (j) and 4: the routes can be withdrawn only if they came before the break.
                parts.reach.or(parts.unreach).ok_or(Notification::MALFORMED_ATTRIBUTE_LIST)?;
                parts.fault = Some(Malformed("an attribute runs past the end of the list"));
                break;
            };
            parts.count += 1;
            let repeated = std::mem::replace(&mut seen[usize::from(code)], true);
            match code {
                MP_REACH | MP_UNREACH if repeated => return Err(Notification::MALFORMED_ATTRIBUTE_LIST),
                _ if repeated => {}
                MP_UNREACH => parts.unreach = Some(value),
                MP_REACH => {
                    parts.reach = Some(value);
                    if flags & (OPTIONAL | TRANSITIVE) != OPTIONAL {
                        parts.fault = Some(Malformed("MP_REACH_NLRI has a wrong optional or transitive bit"));
                    }
                }
                AS4_PATH => as4_path = AsPath::decode(value, true).filter(|_| !dialect.four_byte_asns),
                _ => parts.fault = parts.fault.or(parts.attributes.add(flags, code, value, dialect).err()),
            }
        }
        if !seen[usize::from(ORIGIN)] || !seen[usize::from(AS_PATH)] {
            parts.fault.get_or_insert(Malformed("ORIGIN or AS_PATH is missing"));
        }
        if let Some(tail) = as4_path {
            parts.attributes.as_path.restore(tail);
        }
        Ok(parts)
    }
}

fn next_attribute<'a>(list: &mut Reader<'a>) -> Option<(u8, u8, Reader<'a>)> {
    let (flags, code) = (list.u8()?, list.u8()?);
    let value = if flags & EXTENDED_LENGTH == 0 { list.short_value() } else { list.long_value() };
    Some((flags, code, value?))
}

/// What RFC 9015 sections 3.1, 3.2 and 7.4 ask of a route's attributes, if these lack it.
fn lack(nlri: &Nlri, attributes: &Attributes) -> Option<Malformed> {
    let has_other_action = || attributes.communities.iter().any(|community| community.is_filtering_action());
    match nlri {
        Nlri::Instance { .. } if attributes.tunnels().is_empty() => Some(Malformed("an SFIR has no tunnel")),
        Nlri::Path { .. } if !attributes.has_sfp() => Some(Malformed("an SFPR has no SFP attribute")),
        Nlri::Flow(_) if attributes.sfc_actions().next().is_some() && has_other_action() => {
            Some(Malformed("a FlowSpec rule has another action beside the SFC one"))
        }
        _ => None,
    }
}

/// Of a global and a link-local address (RFC 2545), the first.
fn next_hop(mut address: Reader) -> Option<IpAddr> {
    match address.0.len() {
        4 => address.array::<4>().map(IpAddr::from),
        16 | 32 => address.array::<16>().map(IpAddr::from),
        _ => None,
    }
}

/// IPv4 unicast is never negotiated, but its fields must still be well formed (RFC 7606 section 5.3).
fn skip_unicast(mut prefixes: Reader) -> Option<()> {
    while let Some(length) = prefixes.u8() {
        prefixes.bits(length).filter(|_| length <= 32)?;
    }
    Some(())
}
