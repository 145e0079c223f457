//! `nodes.NAME.bgp`

use std::net::Ipv4Addr;
use std::time::Duration;

use super::chain::condition_keys;
use super::collections::nested;
use super::numbers::{Number, Range, TRANSPORT_PORT, range_to};
use super::texts::{ADDRESS, ARGUMENT, DAY, DISTINGUISHER, IPV4, NAME, Password, SOCKET, Time, word};
use super::{Keys, Section};
use crate::domain::AoKey;
use crate::domain::{Bgp, ChangeSequence, Distinguisher, Peer};

const ASN: Number<u32> = Number::within(1, u32::MAX);

impl Section for Bgp {
    fn blank() -> Self {
        Self {
            asn: 0,
            router_id: None,
            route_target: Distinguisher::Asn2(0, 0),
            listen: None,
            peers: Vec::new(),
            controller: false,
            hold_time: Duration::from_secs(90),
            stale_time: Duration::from_secs(120),
            spi_reuse_time: None,
            all_paths: false,
            change_sequences: Vec::new(),
        }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let up_to = |seconds| Time(Duration::ZERO, Duration::from_secs(seconds));
        keys.required("asn", &mut self.asn, ASN, "its autonomous system");
        keys.maybe("router-id", &mut self.router_id, IPV4, "by default the IPv4 endpoint");
        keys.required("route-target", &mut self.route_target, DISTINGUISHER, "that of the unnamed overlay");
        keys.maybe("listen", &mut self.listen, SOCKET, "ADDRESS:PORT to accept peers on");
        keys.list("peers", &mut self.peers, nested(), "the only speakers that it talks to");
        keys.flag(
            "controller",
            &mut self.controller,
            "it announces the file's paths and rules, and reflects",
        );
        keys.optional("hold-time", &mut self.hold_time, up_to(65535), "the silence that ends a session");
        // The restart time of RFC 4724 has 12 bits.
        keys.optional("stale-time", &mut self.stale_time, up_to(4095), "how long routes outlive a session");
        let reuse = Time(Duration::ZERO, DAY);
        keys.maybe(
            "spi-reuse-time",
            &mut self.spi_reuse_time,
            reuse,
            "how long a withdrawn SPI stays unused",
        );
        keys.flag("all-paths", &mut self.all_paths, "hold every learned path, not only those that lead here");
        keys.list("change-sequences", &mut self.change_sequences, nested(), "when learned gotos are taken");
    }
}

impl Section for ChangeSequence {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let (spi, si) = (|| range_to(0xff_ffff), || Range(Number::within(1, 255)));
        keys.maybe("overlay", &mut self.overlay, NAME, "the named overlay of the paths");
        keys.filter("spi", &mut self.spi, spi(), "the paths that have the change sequence; by default all");
        keys.filter("si", &mut self.si, si(), "the hops that have it");
        keys.filter("to-spi", &mut self.to_spi, spi(), "the paths that it leads to");
        keys.filter("to-si", &mut self.to_si, si(), "the hops that it leads to");
        condition_keys(&mut self.when, &mut self.share, keys);
    }
}

impl Section for Peer {
    fn blank() -> Self {
        Self {
            address: Ipv4Addr::UNSPECIFIED.into(),
            asn: 0,
            port: 179,
            local_address: None,
            password: None,
            tcp_ao: Vec::new(),
            controller: false,
            max_routes: 1_000_000,
        }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("address", &mut self.address, ADDRESS, "the peer's address");
        keys.required("asn", &mut self.asn, ASN, "the peer's autonomous system");
        keys.optional("port", &mut self.port, TRANSPORT_PORT, "the peer's TCP port");
        keys.maybe("local-address", &mut self.local_address, ADDRESS, "the source of connections to it");
        keys.maybe("password", &mut self.password, Password, "the TCP-MD5 key");
        keys.list("tcp-ao", &mut self.tcp_ao, nested(), "TCP-AO keys; the peer is asked to use the first");
        keys.flag("controller", &mut self.controller, "paths and classifier rules are taken from it");
        keys.optional(
            "max-routes",
            &mut self.max_routes,
            Number::within(1, u32::MAX),
            "the most it may send",
        );
    }
}

impl Section for AoKey {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        const ID: Number<u8> = Number::within(0, 255);
        keys.required("id", &mut self.id, ID, "its KeyID in what is sent");
        keys.maybe("receive-id", &mut self.receive_id, ID, "its KeyID in what arrives, if that is another");
        keys.optional("algorithm", &mut self.algorithm, word(), "how segments are signed");
        keys.required("key-file", &mut self.key_file, ARGUMENT, "the file that holds the secret");
    }
}
