//! `nodes.NAME.ports.NAME.vrrp`

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use dataplane::wire::ipv6::link_local;
use dataplane::wire::vrrp::virtual_mac;

use super::{Mac, Port};
use crate::host::is_link_local;

/// An entry with addresses of both IP versions stands for two virtual routers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Vrrp {
    pub id: u8,
    pub addresses: Vec<IpAddr>,
    /// 1 to 254, and 100 by default.
    pub priority: u8,
    /// 1 s by default.
    pub interval: Duration,
    /// Whether the IPv4 checksum covers a pseudo-header. None: as the other routers have it.
    pub pseudo_header: Option<bool>,
}

/// The part of an entry for one IP version, with its addresses as they are advertised.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VirtualRouter {
    pub is_v6: bool,
    pub settings: Vrrp,
}

impl Vrrp {
    pub fn routers(&self) -> impl Iterator<Item = VirtualRouter> {
        [false, true].into_iter().filter_map(|is_v6| {
            let mut addresses = self.addresses.clone();
            addresses.retain(|address| address.is_ipv6() == is_v6);
            addresses.first()?;
            // An IPv6 router's first address is link-local (RFC 9568 section 5.2.9).
            match addresses.iter().position(|&it| is_link_local(it)) {
                Some(at) => addresses[..=at].rotate_right(1),
                None if is_v6 => addresses.insert(0, link_local(virtual_mac(self.id, true)).into()),
                None => {}
            }
            Some(VirtualRouter { is_v6, settings: Self { addresses, ..*self } })
        })
    }
}

impl VirtualRouter {
    /// The one that people know it by: the first that is not link-local, if there is one.
    pub fn address(&self) -> IpAddr {
        let addresses = &self.settings.addresses;
        let first = addresses.iter().min_by_key(|it| is_link_local(**it));
        first.copied().unwrap_or(Ipv4Addr::UNSPECIFIED.into())
    }

    /// Whether another router of the link has these addresses too, in any order.
    pub fn has_addresses(&self, theirs: &[IpAddr]) -> bool {
        let ours = &self.settings.addresses;
        ours.len() == theirs.len() && ours.iter().all(|address| theirs.contains(address))
    }

    /// It also tells the routers of one link apart.
    pub fn mac(&self) -> Mac {
        virtual_mac(self.settings.id, self.is_v6)
    }
}

impl Port {
    pub fn virtual_routers(&self) -> impl Iterator<Item = VirtualRouter> {
        self.vrrp.iter().flat_map(Vrrp::routers)
    }

    pub fn virtual_addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.virtual_routers().flat_map(|router| router.settings.addresses)
    }
}
