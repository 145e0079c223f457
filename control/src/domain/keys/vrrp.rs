//! `nodes.NAME.ports.NAME.vrrp`

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::vrrp::{CENTISECOND, LONGEST_INTERVAL};
use ipnet::IpNet;
use serde_json::Value as Json;

use super::collections::List;
use super::numbers::{Flag, Number};
use super::texts::{ADDRESS, Complaint, Scalar, Time};
use super::{Keys, Section};
use crate::domain::Vrrp;

impl Section for Vrrp {
    fn blank() -> Self {
        let interval = Duration::from_secs(1);
        Self { id: 1, addresses: Vec::new(), priority: 100, interval, pseudo_header: None }
    }

    #[rustfmt::skip]
    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("id", &mut self.id, Number::within(1, 255), "the virtual router's number on its link");
        keys.required("addresses", &mut self.addresses, List(VirtualAddress), "the addresses that the master has");
        keys.optional("priority", &mut self.priority, Number::within(1, 254), "the router with the highest is the master");
        keys.optional("interval", &mut self.interval, Time(CENTISECOND, LONGEST_INTERVAL), "the time between advertisements");
        keys.maybe("pseudo-header", &mut self.pseudo_header, Flag, "whether the IPv4 checksum covers one; by default as the peer's does");
        if !self.interval.as_nanos().is_multiple_of(CENTISECOND.as_nanos()) {
            keys.refuse("interval", "VRRP counts in hundredths of a second", "write a multiple of 10ms");
        }
    }
}

/// It may have a prefix length, as in other routers' files. The port's own addresses give the prefixes.
struct VirtualAddress;

impl Scalar for VirtualAddress {
    type Value = IpAddr;

    fn expected(&self) -> String {
        ADDRESS.expected()
    }

    fn parse(&self, text: &str) -> Result<IpAddr, Complaint> {
        text.trim().parse().map(|prefix: IpNet| prefix.addr()).or_else(|_| ADDRESS.parse(text))
    }

    fn write(&self, address: &IpAddr) -> Json {
        ADDRESS.write(address)
    }
}
