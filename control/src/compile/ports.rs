//! The node as a router and as the end of tunnels.

use std::net::IpAddr;

use dataplane::tables::{self, Fib, Route, TunnelEnd, Whose};
use dataplane::wire::ipv6::link_local;
use dataplane::wire::udp::port;
use dataplane::{PortId, VrfId};
use ipnet::IpNet;

use super::Build;
use super::next_hops::Traffic;
use super::routes::Reach;
use crate::domain::{Mac, Name, Port, Role, Speaks, Tunnel};

impl Build<'_> {
    pub(super) fn ports(&mut self, macs: &[Mac]) {
        let macs = macs.iter().copied().chain(std::iter::repeat(Mac::default()));
        let ports = (0..).map(PortId).zip(&self.node.ports).zip(macs);
        self.out.ports = ports.map(|((id, (name, port)), mac)| self.port(id, name, port, mac)).collect();
        super::trunks::join(self.node, &mut self.out.ports);
        super::twins::attach(self.node, &mut self.out.ports);
        self.addresses();
        self.out.tunnels = self.tunnel_end();
        self.routing_tables();
    }

    fn routing_tables(&mut self) {
        let tables = self.next_hops.underlay.tables.iter_mut();
        let tables: Vec<_> = tables.map(|(&name, table)| (name, std::mem::take(&mut table.routes))).collect();
        let mut named = Vec::new();
        for (name, routes) in tables {
            let fib = routes.into_iter().map(|(prefix, reach)| (prefix, self.route(prefix, reach))).collect();
            match self.ids.vrfs.of(name) {
                VrfId::UNNAMED => self.out.routes = fib,
                VrfId::NONE => {}
                vrf => {
                    named.resize_with(named.len().max(vrf.index()), Fib::default);
                    named[vrf.index() - 1] = fib;
                }
            }
        }
        self.out.vrfs = named.into();
    }

    fn port(&mut self, id: PortId, name: &Name, port: &Port, mac: Mac) -> tables::Port {
        let here = self.domain.functions.values().filter(|function| function.node == self.name);
        let attached = here.flat_map(|function| {
            let returns_here = function.return_port.as_ref() == Some(name);
            function.attachments().filter(move |(_, attachment)| returns_here || attachment.port == *name)
        });
        let role = match port.role {
            Role::Edge => tables::Role::Edge,
            Role::Core => tables::Role::Core,
            Role::Service => tables::Role::Service,
        };
        let function_vlans = attached.filter_map(|(_, attachment)| attachment.vlan).collect();
        tables::Port {
            role,
            mac,
            vlan: port.vlan,
            function_vlans,
            mtu: port.mtu,
            frame_rules: Box::default(),
            vrf: if port.is_vacant() { VrfId::NONE } else { self.ids.vrfs.of(port.vrf.as_ref()) },
            is_shut: port.shutdown,
            twin: None,
            trunk: None,
            bundle: id,
            virtual_macs: port.virtual_routers().map(|router| router.mac()).collect(),
        }
    }

    fn addresses(&mut self) {
        for (name, node) in &self.domain.nodes {
            let whose = if name == self.name { Whose::ThisNode } else { Whose::OtherNode };
            node.endpoint.iter().for_each(|&address| self.out.addresses.insert(address, whose));
            for port in node.ports.values() {
                let vrf = self.ids.vrfs.of(port.vrf.as_ref());
                port.addresses.iter().for_each(|own| self.out.addresses.insert_in(vrf, own.addr(), whose));
                for address in port.virtual_addresses() {
                    self.out.addresses.insert_in(vrf, address, whose.min(Whose::Virtual));
                }
            }
        }
        // An appliance would hand a forged header back as its own, so the boundary guards it as it does a node.
        let appliances = self.domain.functions.values().filter(|function| function.speaks == Speaks::Geneve);
        appliances
            .filter_map(|function| function.address)
            .for_each(|it| self.out.addresses.insert_everywhere(it));
        for port in self.out.ports.iter().filter(|port| port.vrf != VrfId::NONE) {
            self.out.addresses.insert_in(port.vrf, link_local(port.mac).into(), Whose::ThisNode);
        }
    }

    fn tunnel_end(&self) -> TunnelEnd {
        let others = self.domain.nodes.iter().filter(|(name, _)| *name != self.name);
        let endpoints = others.flat_map(|(_, node)| &node.endpoint).map(|&address| IpNet::from(address));
        let chosen_ports = self.domain.nodes.values().filter_map(|node| node.udp_port);
        let well_known = Tunnel::all().filter_map(Tunnel::udp_port);
        let udp_ports = chosen_ports.chain(well_known).chain([port::GENEVE]);
        let refusing = self.node.dtls.iter().flat_map(|dtls| &dtls.refuse_clear);
        let mut end = TunnelEnd {
            peers: endpoints.chain(self.node.accept_from.iter().copied()).collect(),
            vni: self.node.vni,
            udp_port: self.node.udp_port.zip(self.node.tunnel.udp_port()),
            domain_udp_ports: udp_ports.map(|port| (port, port)).collect(),
            takes_zero_checksum: self.node.udp_zero_checksum,
            takes_dtls: self.node.dtls.is_some(),
            refuses_clear: refusing
                .filter_map(|name| self.node.ports.get_index_of(name))
                .map(|at| dataplane::PortId(at as u16))
                .collect(),
            ..TunnelEnd::default()
        };
        for endpoint in &self.node.endpoint {
            match endpoint {
                IpAddr::V4(address) => end.endpoint_v4 = Some(address.octets()),
                IpAddr::V6(address) => end.endpoint_v6 = Some(address.octets()),
            }
        }
        end
    }

    fn route(&mut self, prefix: IpNet, reach: Reach) -> Route {
        match reach {
            Reach::Via(gateways) => Route::Via(self.next_hops.neighbors(gateways, Traffic::Inside)),
            Reach::Connected(port) => {
                let nobody =
                    if prefix.addr().is_ipv4() { IpAddr::from([0; 4]) } else { IpAddr::from([0; 16]) };
                Route::Connected(self.next_hops.neighbors(vec![(port, nobody)], Traffic::Inside))
            }
        }
    }
}
