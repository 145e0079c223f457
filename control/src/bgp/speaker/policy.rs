//! Which routes come in, which go out, and how they change on the way.

use std::net::IpAddr;

use super::Local;
use super::rib::{DEFAULT_LOCAL_PREF, Rib, Route};
use super::session::Agreed;
use crate::bgp::codec::{Attributes, Nlri};
use crate::bgp::identity::is_meant_for;

/// The route has been here before (RFC 4271 section 9.1.2, RFC 4456 section 8).
pub fn is_looped(attributes: &Attributes, local: &Local) -> bool {
    attributes.as_path.asns().any(|asn| asn == local.asn)
        || attributes.originator == Some(local.identifier)
        || attributes.cluster_list.contains(&local.identifier)
}

/// The route of this name that a peer is to have. Only a controller passes on what it has received.
pub fn offer<'a>(
    rib: &'a Rib,
    nlri: &Nlri,
    local: &Local,
    peer: IpAddr,
    agreed: &Agreed,
) -> Option<&'a Route> {
    if !agreed.has(nlri.family()) {
        return None;
    }
    let own = rib.own(nlri);
    // A peer that no rule names may still be a reflector on the way to one that is named.
    let own =
        own.iter().find(|route| is_meant_for(&route.attributes, agreed.open.identifier)).or(own.first());
    own.or_else(|| {
        let route = local.reflector.then(|| rib.best(nlri))??;
        let goes = route.source?.address != peer && route.attributes.may_go_to(agreed.dialect.external);
        goes.then_some(route)
    })
}

/// The next hop stays as it is, also between ASes: a speaker is not on the packets' way.
pub fn outgoing(route: &Route, local: &Local, external: bool) -> Attributes {
    let mut attributes = Attributes::clone(&route.attributes);
    if external {
        attributes.as_path.prepend(local.asn);
        (attributes.med, attributes.local_pref, attributes.originator) = (None, None, None);
        attributes.cluster_list.clear();
        attributes.communities.retain(|community| community.is_transitive());
        return attributes;
    }
    attributes.local_pref.get_or_insert(DEFAULT_LOCAL_PREF);
    if let Some(source) = route.source.filter(|source| !source.external) {
        attributes.originator.get_or_insert(source.identifier);
        attributes.cluster_list.insert(0, local.identifier);
    }
    attributes
}
