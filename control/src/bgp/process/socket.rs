//! The speaker's own control socket. A controller has no node to ask instead.

use std::path::{Path, PathBuf};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Hub;
use crate::api::{Client, Connection, Request};
use crate::bgp::{RouteProblem, RouteStatus};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SpeakerRequest {
    /// Gives `[PeerStatus]`.
    Peers,
    /// Gives `[RouteStatus]`.
    Routes,
}

/// The speaker listens beside its node's socket.
pub fn speaker_socket(node_socket: &Path) -> PathBuf {
    let mut path = node_socket.as_os_str().to_owned();
    path.push(".bgp");
    path.into()
}

pub fn serve(hub: &Hub, node_socket: Option<&Path>, mut client: Connection) {
    while let Some(request) = client.next_request() {
        match request {
            SpeakerRequest::Peers => {
                let mut peers = hub.speaker().peers(hub.now());
                for peer in &mut peers {
                    peer.tcp_ao = hub.signing().get(&peer.address).copied();
                }
                client.reply(Ok(peers));
            }
            SpeakerRequest::Routes => {
                let routes = hub.speaker().routes(hub.now());
                let mut routes: Vec<RouteStatus> = routes.collect();
                node_socket.into_iter().for_each(|socket| add_problems(&mut routes, socket));
                client.reply(Ok(routes));
            }
        }
    }
}

/// Only the node knows what became of a best route.
fn add_problems(routes: &mut [RouteStatus], node_socket: &Path) {
    let problems = Client::connect(node_socket).and_then(|mut node| node.call(&Request::RouteProblems));
    let problems = problems.map(|problems: Vec<RouteProblem>| {
        problems.into_iter().map(|it| (it.route, it.problem)).collect::<HashMap<_, _>>()
    });
    for route in routes.iter_mut().filter(|route| route.state == "best") {
        route.problem = match &problems {
            Ok(problems) => problems.get(&route.route).cloned(),
            Err(_) => Some("the node does not answer".into()),
        };
    }
}
