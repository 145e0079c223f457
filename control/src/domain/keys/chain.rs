//! `paths.NAME` and `metadata.NAME`

use std::net::IpAddr;
use std::time::Duration;

use super::collections::{List, OneOrList, nested};
use super::numbers::{FUNCTION_TYPE, Label, Number, SI};
use super::texts::{ADDRESS, DAY, DISTINGUISHER, Hex, NAME, Time, word};
use super::{Keys, Section};
use crate::domain::{Goto, Hop, Keyword, Match, Metadata, Name, Path, Payload};

impl Section for Path {
    fn blank() -> Self {
        Self::new(0, Vec::new())
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("spi", &mut self.spi, Number::within(0, 0xff_ffff), "its service path identifier");
        keys.required("hops", &mut self.hops, List(nested()), "the functions to pass, in order");
        keys.optional("ttl", &mut self.ttl, Number::within(1, 255), "the SF TTL that a packet starts with");
        keys.maybe("reverse", &mut self.reverse, NAME, "the path of the other direction");
        keys.maybe("enter", &mut self.enter, word(), "the side by which it enters two-sided functions");
        keys.flag("sticky", &mut self.sticky, "a flow keeps its function when the candidates change");
        keys.optional("hash", &mut self.hash, word(), "what tells flows apart when a function is chosen");
        payload_keys(&mut self.payload, keys);
        keys.flag("nsh-over-mpls", &mut self.nsh_over_mpls, "it is NSH throughout, also at its stack hops");
        keys.maybe("vrf", &mut self.vrf, NAME, "the routing table by which its payload leaves");
        keys.maybe("overlay", &mut self.overlay, NAME, "the named overlay that it belongs to");
        keys.maybe("rd", &mut self.rd, DISTINGUISHER, "the route distinguisher of its BGP route");

        if self.hops.len() > u8::MAX.into() {
            keys.refuse(
                "hops",
                "a path has 255 hops at most, one for each SI",
                "go on in another path, with `goto`",
            );
            // Validation compares a path's hops with each other, and relies on this bound.
            self.hops.truncate(u8::MAX.into());
        }
        let mut next = u8::MAX;
        for hop in &mut self.hops {
            hop.si = if hop.si == 0 { next } else { hop.si };
            next = hop.si.saturating_sub(1);
        }
    }
}

fn payload_keys(payload: &mut Payload, keys: &mut impl Keys) {
    let (mut kind, mut exit) = match payload.clone() {
        Payload::Ip => (PayloadKind::Ip, Exit::blank()),
        Payload::Ethernet { port } => (PayloadKind::Ethernet, Exit { port: Some(port), via: None }),
        Payload::Mpls { via } => (PayloadKind::Mpls, Exit { port: None, via: Some(via) }),
    };
    keys.optional("payload", &mut kind, word(), "what it carries");
    keys.optional("exit", &mut exit, nested(), "where an ethernet or mpls payload leaves");
    let (message, help) = match (kind, exit.port, exit.via) {
        (PayloadKind::Ip, None, None) => return,
        (PayloadKind::Ethernet, Some(port), None) => return *payload = Payload::Ethernet { port },
        (PayloadKind::Mpls, None, Some(via)) => return *payload = Payload::Mpls { via },
        (PayloadKind::Ip, ..) => {
            ("an IP payload is routed, and has no `exit`", "remove `exit`, or set `payload`")
        }
        (PayloadKind::Ethernet, ..) => ("an Ethernet payload leaves by a port", "write `exit: {port: NAME}`"),
        (PayloadKind::Mpls, ..) => ("an MPLS payload leaves for a next hop", "write `exit: {via: ADDRESS}`"),
    };
    keys.refuse("exit", message, help);
}

#[derive(Clone, Copy, PartialEq)]
enum PayloadKind {
    Ip,
    Ethernet,
    Mpls,
}

impl Keyword for PayloadKind {
    const WORDS: &[(&str, Self)] = &[("ip", Self::Ip), ("ethernet", Self::Ethernet), ("mpls", Self::Mpls)];
}

#[derive(Clone)]
struct Exit {
    port: Option<Name>,
    via: Option<IpAddr>,
}

impl Section for Exit {
    fn blank() -> Self {
        Self { port: None, via: None }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.maybe("port", &mut self.port, NAME, "for ethernet: a port of the node where the path ends");
        keys.maybe("via", &mut self.via, ADDRESS, "for mpls: the next hop");
    }
}

impl Section for Hop {
    /// SI 0 stands for "one less than the hop before", which the path fills in.
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let mut si = Some(self.si).filter(|si| *si != 0);
        keys.maybe("si", &mut si, SI, "its service index; by default 255, then one less than the hop before");
        self.si = si.unwrap_or(0);
        keys.list("use", &mut self.candidates.named, NAME, "functions that may serve it");
        keys.list("type", &mut self.candidates.types, FUNCTION_TYPE, "any function of these types may");
        keys.list("pool", &mut self.candidates.pools, NAME, "any function in these pools may");
        keys.flag("stack", &mut self.stack, "the classifier picks the function and pushes its unit");
        keys.maybe("enter", &mut self.enter, word(), "the side to enter by, in place of the path's");
        keys.flag("bypass", &mut self.bypass, "skip the hop while it has no function");
        keys.maybe(
            "prefer",
            &mut self.prefer,
            word(),
            "which candidates share its flows; by default the node says",
        );
        let mut gotos: Vec<_> = self.gotos().cloned().collect();
        keys.optional("goto", &mut gotos, OneOrList(List(nested())), "a loop, jump or branch, or several");
        self.set_gotos(gotos);
    }
}

impl Section for Goto {
    /// No name stands for the hop's own path, which the domain fills in.
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let mut path = Some(self.path.clone()).filter(|path| !path.is_empty());
        keys.maybe("path", &mut path, NAME, "by default the hop's own path");
        self.path = path.unwrap_or_default();
        keys.maybe("si", &mut self.si, SI, "by default that path's first hop");
        condition_keys(&mut self.when, &mut self.share, keys);
    }
}

/// When a `goto` is taken.
pub(super) fn condition_keys(when: &mut Option<Match>, share: &mut Option<u8>, keys: &mut impl Keys) {
    keys.maybe("when", when, nested(), "the packets that go; without it, all once no candidate is up");
    let percent = Number::within(1, Goto::WHOLE.into());
    keys.maybe("share", share, percent, "the percentage of flows that go while a candidate is up");
    if when.is_some() && share.is_some() {
        keys.refuse("share", "`when` already says which packets go", "remove one of the two keys");
    }
}

impl Section for Metadata {
    fn blank() -> Self {
        Self { label: 0, kind: 0, class: Self::DEFAULT_CLASS, value: Vec::new(), in_band: None }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("label", &mut self.label, Label, "the label that stands for the entry");
        keys.required("type", &mut self.kind, Number::within(0, 65535), "the metadata type");
        keys.optional("class", &mut self.class, Number::within(0, 65535), "its MD class in an NSH");
        keys.required("value", &mut self.value, Hex(1024), "the bytes, in hex");
        let interval = Time(Duration::from_millis(10), DAY);
        keys.maybe("in-band", &mut self.in_band, interval, "send it along the path at this interval");
    }
}
