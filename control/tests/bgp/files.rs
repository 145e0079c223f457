//! A domain as BGP runs it: a file for each node, and one for the controller.

use std::collections::BTreeSet;

use chainring_control::domain::{self, Loaded, Match, Span};
use chainring_control::prove::{Deployment, Proof, Status, Subject, Trace, TraceRequest};
use serde_json::{Map, Value, json};

pub const CONTROLLER: &str = "controller";

/// By name, as JSON, which a test may edit.
#[derive(Clone)]
pub struct Files(pub Map<String, Value>);

impl Files {
    /// Gives each node of a whole domain a file with only itself and its functions. The controller gets the rest.
    pub fn cut_from(whole: &str) -> Self {
        let mut plan = serde_json::to_value(load("whole", whole).domain).unwrap();
        let nodes = plan["nodes"].as_object().unwrap().clone();
        let (mut files, mut peers) = (Map::new(), Vec::new());
        for (number, (name, mut node)) in (1..).zip(nodes) {
            let (id, address) = (format!("10.255.0.{number}"), format!("10.0.0.{number}"));
            let peer = json!({"address": "198.51.100.1", "asn": 64512, "controller": true});
            node["bgp"] = json!({"asn": 64512, "router-id": id, "route-target": "64512:1", "peers": [peer]});
            plan["nodes"][&name].as_object_mut().unwrap().retain(|key, _| is_about_tunnels(key));
            plan["nodes"][&name]["bgp"] = json!({"asn": 64512, "router-id": id, "route-target": "64512:1"});
            let mut functions = plan["functions"].as_object().cloned().unwrap_or_default();
            functions.retain(|_, function| function["node"] == name);
            files.insert(name.clone(), json!({"version": 1, "nodes": {name: node}, "functions": functions}));
            peers.push(json!({"address": address, "asn": 64512}));
        }
        for function in plan["functions"].as_object_mut().unwrap().values_mut() {
            let known = ["node", "type", "rd", "pools", "labels", "speaks"];
            function.as_object_mut().unwrap().retain(|key, _| known.contains(&key.as_str()));
        }
        plan["nodes"]["ctl"] = json!({"endpoint": "198.51.100.1", "bgp": {
            "asn": 64512, "route-target": "64512:1", "controller": true, "listen": "198.51.100.1:179", "peers": peers,
        }});
        files.insert(CONTROLLER.into(), plan);
        Self(files)
    }

    pub fn whole(text: &str) -> Self {
        Self(
            [("whole".into(), serde_json::to_value(load("whole", text).domain).unwrap())]
                .into_iter()
                .collect(),
        )
    }

    /// Sets a key, given as a file's name and the way to it. The value is YAML; `~` removes the key.
    pub fn with(self, key: &str, value: &str) -> Self {
        let (mut all, (way, last)) = (Value::Object(self.0), key.rsplit_once('.').unwrap_or(("", key)));
        let parent = way.split_terminator('.').fold(&mut all, |at, step| match step.parse::<usize>() {
            Ok(index) => &mut at[index],
            Err(_) => &mut at[step],
        });
        match serde_yaml::from_str(value).unwrap() {
            Value::Null => assert!(parent.as_object_mut().unwrap().remove(last).is_some(), "no {key}"),
            value => parent[last] = value,
        }
        Self(serde_json::from_value(all).unwrap())
    }

    pub fn loaded(&self) -> Vec<Loaded> {
        self.0.iter().map(|(name, file)| load(name, &serde_json::to_string_pretty(file).unwrap())).collect()
    }

    pub fn verify(&self) -> Proof {
        Deployment::new(&self.loaded()).unwrap().verify(|| ())
    }

    /// Every path and rule was walked, and delivers.
    #[track_caller]
    pub fn assert_proved(&self) -> Proof {
        let proof = self.verify();
        let outcomes = proof.paths.iter().map(|it| it.outcome).chain(proof.rules.iter().map(|it| it.outcome));
        assert!(proof.complete && outcomes.into_iter().all(|it| it.status == Status::Ok), "{proof:#?}");
        proof
    }

    /// For each of 48 flows that enter on this node, the functions that it passes. Each must be delivered.
    pub fn journeys(&self, node: &str, flow: impl Fn(u32) -> Match) -> Vec<String> {
        let journey = |trace: Trace| {
            assert_eq!(trace.verdict, "delivered", "{}", trace.summary);
            trace.functions.join(" ")
        };
        self.traces(node, (0..48).map(flow)).into_iter().map(journey).collect()
    }

    pub fn traces(&self, node: &str, packets: impl IntoIterator<Item = Match>) -> Vec<Trace> {
        let files = self.loaded();
        let request = |terms| {
            let subject =
                Subject::Described { terms: Box::new(terms), rule: None, ttl: 64, may_fragment: false };
            TraceRequest { subject, node: Some(node.into()), port: None, down: Vec::new() }
        };
        let deployment = Deployment::new(&files).unwrap();
        deployment.with_tracer(|trace| packets.into_iter().map(|it| trace(&request(it)).unwrap()).collect())
    }
}

fn is_about_tunnels(key: &str) -> bool {
    ["endpoint", "tunnel", "vni", "header"].contains(&key)
}

fn load(name: &str, text: &str) -> Loaded {
    domain::parse(name, text.as_bytes()).unwrap_or_else(|errors| panic!("{errors}"))
}

pub fn udp((src, src_port): (&str, u32), (dst, dst_port): (&str, u32)) -> Match {
    let host = |text: &str| vec![text.parse::<std::net::IpAddr>().unwrap().into()];
    let only = |value| vec![Span { first: value, last: value }];
    let (src_port, dst_port, protocol) = (only(src_port), only(dst_port), only(17));
    Match { src: host(src), dst: host(dst), src_port, dst_port, protocol, ..Match::default() }
}

pub fn distinct(journeys: &[String]) -> Vec<&str> {
    journeys.iter().map(String::as_str).collect::<BTreeSet<_>>().into_iter().collect()
}
