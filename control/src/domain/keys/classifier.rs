//! `classifiers`

use serde_json::{Value as Json, json};

use super::collections::{List, nested};
use super::numbers::{FUNCTION_TYPE, Label, Number, Range, SI, range_to};
use super::texts::{Hex, MAC, NAME, Prefix, word};
use super::{Form, Keys, Reader, Section};
use crate::domain::file::{Shape, Value};
use crate::domain::{Action, Classifier, Context, ContextHeader, Keyword, Match, PROTOCOLS, Steer};

/// RFC 2474, 2597 and 3246.
#[rustfmt::skip]
const DSCPS: &[(&str, u32)] = &[
    ("cs0", 0), ("cs1", 8), ("cs2", 16), ("cs3", 24), ("cs4", 32), ("cs5", 40), ("cs6", 48), ("cs7", 56),
    ("af11", 10), ("af12", 12), ("af13", 14), ("af21", 18), ("af22", 20), ("af23", 22),
    ("af31", 26), ("af32", 28), ("af33", 30), ("af41", 34), ("af42", 36), ("af43", 38), ("ef", 46),
];
const ETHERTYPES: &[(&str, u32)] = &[("ipv4", 0x0800), ("arp", 0x0806), ("ipv6", 0x86dd)];

impl Section for Classifier {
    fn blank() -> Self {
        let action = Action::Steer(Steer::default());
        Self { name: None, nodes: Vec::new(), ports: Vec::new(), terms: Match::default(), action }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.maybe("name", &mut self.name, NAME, "labels the rule's counters");
        keys.filter("node", &mut self.nodes, NAME, "the nodes where it applies");
        keys.filter("port", &mut self.ports, NAME, "the edge ports where it applies");
        keys.optional("match", &mut self.terms, nested(), "terms that must all hold; none takes all IP");

        let (mut steer, mut segments, mut verb) = (Steer::default(), Vec::new(), None);
        let mut spread = Vec::new();
        match self.action.clone() {
            Action::Steer(written) => steer = written,
            Action::Spread(written) => {
                spread = self.targets().cloned().collect();
                steer = Steer { through: Vec::new(), ..written.into_iter().next().unwrap_or_default() };
            }
            Action::Segments(written) => segments = written,
            Action::Route => verb = Some(Verb::Route),
            Action::Drop => verb = Some(Verb::Drop),
        }
        keys.list("steer", &mut steer.through, NAME, "paths and functions to pass, in order");
        keys.list("spread", &mut spread, NAME, "paths that share the flows");
        keys.maybe("si", &mut steer.si, SI, "enter the first path at this hop");
        keys.maybe("type", &mut steer.kind, FUNCTION_TYPE, "only functions of this type serve the first hop");
        keys.list("metadata", &mut steer.metadata, NAME, "entries to attach");
        keys.maybe("context", &mut steer.context, NshContext, "NSH context: 16 bytes, or a list of headers");
        keys.list("segments", &mut segments, NAME, "SR nodes and labels to pass, in order");
        keys.maybe("action", &mut verb, word(), "in place of steer, spread or segments");
        keys.exactly_one(&["steer", "spread", "segments", "action"]);

        if steer.through.is_empty() && spread.is_empty() && (verb.is_some() || !segments.is_empty()) {
            let Steer { si, kind, metadata, context, .. } = &steer;
            let given = [si.is_some(), kind.is_some(), !metadata.is_empty(), context.is_some()];
            for (key, _) in
                ["si", "type", "metadata", "context"].into_iter().zip(given).filter(|(_, given)| *given)
            {
                keys.refuse(
                    key,
                    &format!("`{key}` has a meaning only beside `steer` or `spread`"),
                    "remove it",
                );
            }
        }
        self.action = match verb {
            Some(Verb::Route) => Action::Route,
            Some(Verb::Drop) => Action::Drop,
            None if !spread.is_empty() => Action::Spread(
                spread.into_iter().map(|path| Steer { through: vec![path], ..steer.clone() }).collect(),
            ),
            None if segments.is_empty() => Action::Steer(steer),
            None => Action::Segments(segments),
        };
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Verb {
    Route,
    Drop,
}

impl Keyword for Verb {
    const WORDS: &[(&str, Self)] = &[("route", Self::Route), ("drop", Self::Drop)];
}

impl Section for Match {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let named = |last, names| Range(Number::within(0, last).named(names));
        keys.maybe("ip-version", &mut self.ip_version, Number::within(4, 6), "4 or 6");
        if self.ip_version == Some(5) {
            keys.refuse("ip-version", "there is no IP version 5", "write 4 or 6");
        }
        keys.filter("src", &mut self.src, Prefix, "source prefixes");
        keys.filter("dst", &mut self.dst, Prefix, "destination prefixes");
        keys.filter("protocol", &mut self.protocol, named(255, PROTOCOLS), "IP protocols");
        keys.filter("src-port", &mut self.src_port, range_to(65535), "source ports");
        keys.filter("dst-port", &mut self.dst_port, range_to(65535), "destination ports");
        keys.filter("port", &mut self.port, range_to(65535), "ports, as source or destination");
        keys.filter("dscp", &mut self.dscp, named(63, DSCPS), "DSCP values");
        keys.filter("icmp-type", &mut self.icmp_type, range_to(255), "ICMP or ICMPv6 types");
        keys.filter("icmp-code", &mut self.icmp_code, range_to(255), "ICMP or ICMPv6 codes");
        keys.filter("length", &mut self.length, range_to(65535), "lengths of the whole IP packet");
        keys.filter("flow-label", &mut self.flow_label, range_to(0xf_ffff), "IPv6 flow labels");
        keys.filter("label", &mut self.label, Label, "top labels of MPLS from outside");
        keys.filter("src-mac", &mut self.src_mac, MAC, "source MACs of an Ethernet payload");
        keys.filter("dst-mac", &mut self.dst_mac, MAC, "destination MACs of an Ethernet payload");
        keys.filter("vlan", &mut self.vlan, range_to(4095), "VLANs of an Ethernet payload");
        keys.filter(
            "ethertype",
            &mut self.ethertype,
            named(65535, ETHERTYPES),
            "types of an Ethernet payload",
        );
    }
}

struct NshContext;

impl Form for NshContext {
    type Value = Context;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<Context> {
        if value.shape() != Shape::Scalar {
            return List(nested()).read(reader, value).map(Context::Headers);
        }
        let fixed = Hex(16).read(reader, value)?.try_into();
        let help = "write 32 hex digits, or a list of `{class, type, value}` for MD type 2";
        fixed.map(Context::Fixed).map_err(|_| reader.error("MD type 1 context has 16 bytes", help)).ok()
    }

    fn write(&self, context: &Context) -> Json {
        match context {
            Context::Fixed(bytes) => Hex(16).write(&bytes.to_vec()),
            Context::Headers(headers) => List(nested()).write(headers),
        }
    }

    fn schema(&self) -> Json {
        json!({"anyOf": [Hex(16).schema(), List(nested::<ContextHeader>()).schema()]})
    }
}

impl Section for ContextHeader {
    fn blank() -> Self {
        Self { class: 0, kind: 0, value: Vec::new() }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("class", &mut self.class, Number::within(0, 65535), "the MD class");
        keys.required("type", &mut self.kind, Number::within(0, 255), "the type within that class");
        keys.required("value", &mut self.value, Hex(127), "the bytes, in hex");
    }
}
