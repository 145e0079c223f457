//! A node with its speaker: UPDATE bytes go in at one end, and frames are forwarded at the other.

use std::sync::Arc;

use chainring_control::bgp::{ConnectionId, Learned, services};
use chainring_control::compile::Revision;
use chainring_control::domain::Domain;
use serde_yaml::Value;

use crate::bench::*;
use crate::figures::*;
use crate::support::{Lab, all_of, lab_file};

pub const BGP: &str =
    "{asn: 64512, route-target: '64512:1', peers: {address: 10.0.0.1, asn: 64512, controller: true}}";

pub struct Forwarder {
    pub bench: Bench,
    pub learned: Learned,
    pub domain: Arc<Domain>,
    /// The same, as the node's compiler gets it.
    pub revision: Revision,
    pub controller: ConnectionId,
}

impl Forwarder {
    /// The forwarding lab's node `i`, alone in its file. `keys` are its own, and `rest` is more sections.
    pub fn new(keys: &str, rest: &str) -> Self {
        Self::of(&file(keys, rest), "i")
    }

    pub fn of(file: &str, node: &str) -> Self {
        let (mut bench, domain) = (Bench::new(file, node), Arc::new(parse(file)));
        let (controller, learned) = (bench.join(CONTROLLER, &[]), Learned::new(node, domain.clone()));
        let mut forwarder = Self { bench, learned, revision: domain.clone().into(), domain, controller };
        forwarder.hear(&[]);
        forwarder
    }

    /// Takes these messages from the controller, and passes what follows to the node as its socket would.
    pub fn hear(&mut self, messages: &[u8]) -> &mut Self {
        self.bench.send(self.controller, messages);
        let feed = serde_json::to_string(&self.bench.speaker.feed()).unwrap();
        self.learned.receive(&serde_json::from_str(&feed).unwrap(), self.bench.now).unwrap();
        self.patch()
    }

    pub fn patch(&mut self) -> &mut Self {
        if let Some(revision) = self.learned.patch() {
            (self.domain, self.revision) = (revision.domain().clone(), revision);
        }
        self
    }

    pub fn lab(&self) -> Lab {
        Lab::of(Domain::clone(&self.domain))
    }

    /// The UPDATEs that tell the controller what has changed of the node's own routes.
    pub fn announces(&mut self, down: &[&str]) -> Vec<Bytes> {
        let node = self.domain.nodes.keys().next().unwrap();
        self.bench.speaker.announce_services(services(&self.domain, node, |name| !down.contains(&name)));
        self.bench.updates(self.controller)
    }

    pub fn problems(&self) -> Vec<String> {
        self.learned.problems().into_iter().map(|it| format!("{}: {}", it.route, it.problem)).collect()
    }

    /// Exactly one route has a problem, in whose text this occurs.
    #[track_caller]
    pub fn assert_problem(&self, part: &str) {
        let problems = self.problems();
        assert!(problems.len() == 1 && problems[0].contains(part), "not `{part}`: {problems:#?}");
    }

    #[track_caller]
    pub fn assert_no_problem(&self) {
        assert_eq!(self.problems(), [""; 0]);
    }
}

pub fn file(keys: &str, rest: &str) -> String {
    let changes =
        all_of(&[&format!("nodes: {{i: {{bgp: {BGP}}}}}"), &format!("nodes: {{i: {{{keys}}}}}"), rest]);
    let (mut file, rest): (Value, Value) =
        (serde_yaml::from_str(&lab_file(&changes)).unwrap(), serde_yaml::from_str(rest).unwrap());
    for section in ["nodes", "functions", "paths"] {
        let wanted = |name: &Value| name == "i" || rest[section].get(name).is_some();
        file[section].as_mapping_mut().unwrap().retain(|name, _| wanted(name));
    }
    file["classifiers"] = rest.get("classifiers").cloned().unwrap_or(Value::Sequence(Vec::new()));
    serde_yaml::to_string(&file).unwrap()
}

/// The RD of a controller's paths.
pub const RD: &str = "198.51.100.1/1";

/// A rule that steers all of IPv4 into a path.
pub fn steer_all(spi: u32) -> Bytes {
    rule(FLOW4, &[1, 0], &steer(spi, 0, 0))
}

/// A path whose one hop is any function of this type.
pub fn path_to_any(spi: u32, kind: u16) -> Bytes {
    path(RD, spi, &hop(255, &sft(kind, &ANY)))
}
