//! One tap interface, and the changes that make it like its port.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::sync::Arc;

use control::kernel::Interface;
use dataplane::worker::create_tap;
use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelAddress, NewAddress, SetLink};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{
    AfSpecInet6, AfSpecUnspec, In6AddrGenMode, LinkAttribute, LinkFlags, LinkMessage,
};
use nix::net::if_::if_nametoindex;

use super::netlink::Netlink;
use super::plan::TwinPlan;

pub struct Twin {
    pub file: Arc<File>,
    pub index: u32,
    /// Those that the node has given it. Others are the operator's.
    addresses: BTreeSet<IpNet>,
}

impl Twin {
    /// It is up, and has no carrier and no address yet.
    pub fn create(netlink: &mut Netlink, name: &str, plan: &TwinPlan) -> io::Result<Self> {
        let file = Arc::new(create_tap(name)?);
        let twin = Self { file, index: if_nametoindex(name)?, addresses: BTreeSet::new() };
        twin.set(netlink, &TwinPlan { has_link: false, ..plan.clone() })?;
        // Its link-local address must be the port's. A kernel without IPv6 refuses this.
        let mode = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
        let _ = netlink.change(SetLink(twin.link(vec![LinkAttribute::AfSpecUnspec(vec![mode])])), 0);
        let mut up = twin.link(Vec::new());
        (up.header.flags, up.header.change_mask) = (LinkFlags::Up, LinkFlags::Up);
        netlink.change(SetLink(up), 0).map(|()| twin)
    }

    /// `present` are its addresses. One that an operator has taken down stays down.
    pub fn follow(
        &mut self,
        netlink: &mut Netlink,
        plan: &TwinPlan,
        (interface, present): (&Interface, &BTreeSet<IpNet>),
    ) -> io::Result<()> {
        let has_right_carrier = interface.has_carrier == plan.has_link || !interface.is_up;
        if (interface.mac, interface.mtu) != (plan.mac, plan.mtu.into()) || !has_right_carrier {
            self.set(netlink, plan)?;
        }
        let link_local = plan.link_local();
        let wanted: BTreeSet<_> = plan.addresses.iter().copied().chain([link_local]).collect();
        for &gone in self.addresses.difference(&wanted).filter(|gone| present.contains(gone)) {
            // It may have gone with another.
            let _ = netlink.change(DelAddress(self.address(gone)), 0);
        }
        self.addresses = wanted;
        if !interface.is_up {
            return Ok(());
        }
        for &address in plan.addresses.iter().filter(|address| !present.contains(address)) {
            if address.addr().is_ipv6() {
                // A host may keep IPv6 off on new interfaces. If that cannot be changed, the next step says so.
                let _ = fs::write(format!("/proc/sys/net/ipv6/conf/{}/disable_ipv6", interface.name), "0");
            }
            let added = self.add(netlink, address);
            added.map_err(|error| io::Error::new(error.kind(), format!("cannot add {address}: {error}")))?;
        }
        if !present.contains(&link_local) {
            // A port without an IPv6 address works without it.
            let _ = self.add(netlink, link_local);
        }
        Ok(())
    }

    fn add(&self, netlink: &mut Netlink, address: IpNet) -> io::Result<()> {
        netlink.change(NewAddress(self.address(address)), NLM_F_CREATE | NLM_F_REPLACE)
    }

    fn set(&self, netlink: &mut Netlink, plan: &TwinPlan) -> io::Result<()> {
        let attributes = vec![
            LinkAttribute::Address(plan.mac.0.into()),
            LinkAttribute::Mtu(plan.mtu.into()),
            LinkAttribute::Carrier(plan.has_link.into()),
        ];
        netlink.change(SetLink(self.link(attributes)), 0)
    }

    fn link(&self, attributes: Vec<LinkAttribute>) -> LinkMessage {
        let mut message = LinkMessage::default();
        (message.header.index, message.attributes) = (self.index, attributes);
        message
    }

    /// The node looks for duplicates itself.
    fn address(&self, address: IpNet) -> AddressMessage {
        let mut message = AddressMessage::default();
        (message.header.family, message.header.flags) = match address {
            IpNet::V4(_) => (AddressFamily::Inet, AddressHeaderFlags::empty()),
            IpNet::V6(_) => (AddressFamily::Inet6, AddressHeaderFlags::Nodad),
        };
        (message.header.index, message.header.prefix_len) = (self.index, address.prefix_len());
        message.attributes =
            vec![AddressAttribute::Local(address.addr()), AddressAttribute::Address(address.addr())];
        message
    }
}
