//! `functions.NAME`

use std::time::Duration;

use serde_json::{Value as Json, json};

use super::bfd_key::authenticated;
use super::collections::{List, nested};
use super::numbers::{FUNCTION_TYPE, Label, Number, TRANSPORT_PORT, VLAN};
use super::reader::Step;
use super::texts::{ADDRESS, Complaint, DAY, DISTINGUISHER, HOUR, MAC, NAME, Prefix, Scalar, Time, word};
use super::{Form, Keys, Reader, Section};
use crate::domain::file::Value;
use crate::domain::{Attachment, Function, Health, HealthCheck, HttpPath, Name, Sides, StackingLabels};

impl Section for Function {
    fn blank() -> Self {
        Self::on(Name::new())
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("node", &mut self.node, NAME, "the node that it is attached to");
        keys.maybe("port", &mut self.port, NAME, "the service port that leads to it");
        keys.maybe(
            "return-port",
            &mut self.return_port,
            NAME,
            "where its packets come back; by default port",
        );
        keys.maybe("vlan", &mut self.vlan, VLAN, "the tag of its frames");
        keys.maybe("mac", &mut self.mac, MAC, "where to send");
        keys.maybe("address", &mut self.address, ADDRESS, "where to send, resolved by ARP or ND");
        keys.maybe("return-mac", &mut self.return_mac, MAC, "the source of the frames that it returns");
        side_keys(&mut self.sides, keys);
        keys.list("owns", &mut self.owns, Prefix, "packets for these addresses take this candidate");
        keys.flag("passive", &mut self.passive, "it gets copies, and the packet moves on");
        keys.optional(
            "speaks",
            &mut self.speaks,
            word(),
            "what it gets and returns; ip goes through the proxy",
        );
        keys.maybe("type", &mut self.kind, FUNCTION_TYPE, "its service function type");
        keys.list("pools", &mut self.pools, NAME, "the pools that it belongs to");
        keys.optional("weight", &mut self.weight, Number::within(1, 65535), "its share of a hop's flows");
        keys.maybe(
            "labels",
            &mut self.labels,
            Unit,
            "for stacking: [context, sf], [sid, sf] or a global label",
        );
        keys.flag("reclassify", &mut self.reclassify, "it may return any SPI and SI");
        keys.flag("opaque-context", &mut self.opaque_context, "the proxy may hold MD type 1 context for it");
        keys.flag("strip-unit", &mut self.strip_unit, "it gets stacked packets without its own unit");
        keys.maybe("overlay", &mut self.overlay, NAME, "the named overlay that it serves");
        authenticated(
            keys,
            "health",
            (&mut self.health, &mut self.bfd_keys),
            "how its node tells that it is alive",
        );
        keys.maybe("rd", &mut self.rd, DISTINGUISHER, "the route distinguisher of its BGP route");
    }
}

fn side_keys(sides: &mut Option<Box<Sides>>, keys: &mut impl Keys) {
    let (mut inside, mut outside) = sides.take().map(|sides| (sides.inside, sides.outside)).unzip();
    keys.maybe("inside", &mut inside, nested(), "one of its two sides, in place of port");
    keys.maybe("outside", &mut outside, nested(), "the other side");
    let (present, message) = match (inside, outside) {
        (None, None) => return,
        (Some(inside), Some(outside)) => return *sides = Some(Box::new(Sides { inside, outside })),
        (Some(_), None) => ("inside", "the function has an `inside`, but no `outside`"),
        (None, Some(_)) => ("outside", "the function has an `outside`, but no `inside`"),
    };
    keys.refuse(present, message, "give it both sides, or neither and a `port`");
}

impl Section for Attachment {
    fn blank() -> Self {
        Self::default()
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.required("port", &mut self.port, NAME, "the service port that leads to this side");
        keys.maybe("vlan", &mut self.vlan, VLAN, "the tag of its frames");
        keys.maybe("mac", &mut self.mac, MAC, "where to send");
        keys.maybe("address", &mut self.address, ADDRESS, "where to send, resolved by ARP or ND");
        keys.maybe("return-mac", &mut self.return_mac, MAC, "the source of the frames that come out here");
    }
}

struct Unit;

impl Form for Unit {
    type Value = StackingLabels;

    fn read<'a>(&self, reader: &mut Reader<'a>, value: Value<'a>) -> Option<StackingLabels> {
        let mut items = value.items();
        if let (Some(context), Some(sf), None) = (items.next(), items.next(), items.next())
            && context.text().eq_ignore_ascii_case("sid")
        {
            return reader.below(Step::Index(1), sf, &Label).map(StackingLabels::UnderSid);
        }
        match List(Label).read(reader, value)?[..] {
            [sf] => return Some(StackingLabels::Global(sf)),
            [context, sf] => return Some(StackingLabels::Scoped { context, sf }),
            _ => reader
                .error("a function has one or two labels", "write [CONTEXT, SF], [sid, SF] or one label"),
        }
        None
    }

    fn write(&self, labels: &StackingLabels) -> Json {
        match *labels {
            StackingLabels::Scoped { context, sf } => json!([context, sf]),
            StackingLabels::Global(sf) => json!(sf),
            StackingLabels::UnderSid(sf) => json!(["sid", sf]),
        }
    }

    fn schema(&self) -> Json {
        let item = json!({"anyOf": [Form::schema(&Label), {"const": "sid"}]});
        json!({"anyOf": [Form::schema(&Label), {"type": "array", "items": item, "minItems": 1, "maxItems": 2}]})
    }
}

impl Section for Health {
    fn blank() -> Self {
        Self::new(HealthCheck::Link, Duration::from_secs(1), 3)
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        let mut hold = Some(self.hold).filter(|hold| *hold != self.interval.saturating_mul(3));
        keys.required("check", &mut self.check, word(), "link, neighbor, ping, probe, bfd, tcp or http");
        keys.maybe(
            "port",
            &mut self.port,
            TRANSPORT_PORT,
            "for tcp and http: the TCP port; 80 for http by default",
        );
        keys.maybe("path", &mut self.path, RequestPath, "for http: what to ask for; by default /");
        let interval = Time(Duration::from_millis(10), HOUR);
        keys.optional("interval", &mut self.interval, interval, "the time between checks");
        keys.optional("misses", &mut self.misses, Number::within(1, 255), "failed checks that take it out");
        keys.maybe("hold", &mut hold, Time(Duration::ZERO, DAY), "how long it must answer before it rejoins");
        self.hold = hold.unwrap_or(self.interval.saturating_mul(3));
    }
}

/// It goes into a request line as it is, so it holds nothing that could end that line.
struct RequestPath;

impl Scalar for RequestPath {
    type Value = HttpPath;

    fn expected(&self) -> String {
        "the path of a URL".into()
    }

    fn parse(&self, text: &str) -> Result<HttpPath, Complaint> {
        if !text.starts_with('/') {
            return Err(self.mismatch(text, "start it with a slash, like /healthz"));
        }
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(self.mismatch(text, "percent-encode spaces and all that is not ASCII, like %20"));
        }
        HttpPath::from(text).map_err(|_| self.mismatch(text, "write 255 bytes at most"))
    }

    fn write(&self, path: &HttpPath) -> Json {
        path.as_str().into()
    }

    fn schema(&self) -> Json {
        json!({"type": "string", "pattern": "^/[!-~]*$", "maxLength": 255})
    }
}
