//! `chainring show bgp`, which asks the speaker and not the node.

use std::path::Path;

use control::api::Client;
use control::bgp::{PeerStatus, RouteStatus, SpeakerRequest, speaker_socket};
use serde_json::Value;

use crate::cli::BgpTopic;
use crate::failure::{Context, Outcome};
use crate::output::{Output, Table, age, or_dash, print_json, print_text};

pub fn run(topic: BgpTopic, node_socket: &Path, output: Output) -> Outcome {
    let mut speaker = Client::connect(&speaker_socket(node_socket)).context("cannot ask `chainring bgp`")?;
    let request = match topic {
        BgpTopic::Peers => SpeakerRequest::Peers,
        BgpTopic::Routes => SpeakerRequest::Routes,
    };
    match topic {
        _ if output.is_json() => print_json(&speaker.call::<Value>(&request)?),
        BgpTopic::Peers => print_text(peers(&speaker.call::<Vec<_>>(&request)?)),
        BgpTopic::Routes => print_text(routes(&speaker.call::<Vec<_>>(&request)?)),
    }
}

fn peers(peers: &[PeerStatus]) -> Table<9> {
    let mut table =
        Table::new(["PEER", "AS", "STATE", "UP", "RECEIVED", "SENT", "MALFORMED", "RESETS", "NOTES"]);
    for peer in peers {
        let PeerStatus { address, asn, state, received, sent, malformed_updates, resets, .. } = peer;
        let established = peer.up_seconds.is_some();
        let notes = [
            peer.controller.then(|| "controller".into()),
            peer.tcp_ao.map(|ao| format!("TCP-AO key {}, asking for {}", ao.sending, ao.asking_for)),
            (established && peer.families.is_empty()).then(|| "no address family in common".into()),
            peer.stale_seconds.map(|left| format!("stale routes go in {left} s")),
            peer.idle_seconds.map(|left| format!("kept idle for {left} s more")),
            peer.last_error.clone().filter(|_| !established),
            peer.last_malformed.clone(),
        ];
        let notes = notes.into_iter().flatten().collect::<Vec<_>>().join("; ");
        let up = or_dash(peer.up_seconds.map(|seconds| age(seconds * 1000)));
        table.row([address, asn, state, &up, received, sent, malformed_updates, resets, &notes]);
    }
    table
}

/// A route's details follow it, one to a line.
fn routes(routes: &[RouteStatus]) -> Table<4> {
    let mut table = Table::new(["FROM", "STATE", "TARGET", "ROUTE"]);
    for route in routes {
        let from = route.peer.map_or("here".into(), |peer| peer.to_string());
        let marks = [route.stale.then_some("stale"), route.elsewhere.then_some("elsewhere")];
        let state = [route.state.as_str()]
            .into_iter()
            .chain(marks.into_iter().flatten())
            .collect::<Vec<_>>()
            .join(", ");
        table.row([&from, &state, &route.route_targets.join(" "), &route.route]);
        let problem = route.problem.as_ref().map(|problem| format!("problem: {problem}"));
        for line in route.details.iter().chain(&problem) {
            table.row([&"", &"", &"", &format!("  {line}")]);
        }
    }
    table
}
