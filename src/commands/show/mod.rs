//! `chainring show`

mod bgp;
mod chains;
mod node;
mod peers;
mod routes;

use std::fmt::Display;
use std::path::Path;

use control::api::{Client, FileText, Request, Topic};
pub use node::counters;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::cli::{self, Show};
use crate::failure::Outcome;
use crate::output::{Output, print_document, print_json, print_text};

pub fn run(arguments: &Show, output: Output) -> Outcome {
    let view = View { socket: &arguments.socket.path, output };
    match arguments.topic {
        cli::Topic::Status => view.show(Topic::Status, node::status),
        cli::Topic::Counters => view.show(Topic::Counters, node::counters),
        cli::Topic::Workers => view.show(Topic::Workers, node::workers),
        cli::Topic::Ports => view.list(Topic::Ports, node::ports),
        cli::Topic::Paths => view.list(Topic::Paths, chains::paths),
        cli::Topic::Functions => view.list(Topic::Functions, chains::functions),
        cli::Topic::Rules => view.list(Topic::Rules, chains::rules),
        cli::Topic::Labels => view.list(Topic::Labels, chains::labels),
        cli::Topic::Metadata => view.list(Topic::Metadata, chains::metadata),
        cli::Topic::Neighbors => view.list(Topic::Neighbors, peers::neighbors),
        cli::Topic::Routes { summary: true, .. } => view.show(Topic::RouteSummary, routes::summary),
        cli::Topic::Routes { ref prefix, .. } => routes::list(view.socket, prefix.as_deref(), output),
        cli::Topic::Sids => view.list(Topic::Sids, routes::sids),
        cli::Topic::Bfd => view.list(Topic::Bfd, peers::bfd),
        cli::Topic::Tunnels => view.list(Topic::Tunnels, peers::tunnels),
        cli::Topic::Vrrp => view.list(Topic::Vrrp, peers::vrrp),
        cli::Topic::Dtls => view.list(Topic::Dtls, peers::dtls),
        cli::Topic::Bgp(topic) => bgp::run(topic, view.socket, output),
        cli::Topic::Config if output.is_json() => print_json(&view.fetch::<Value>(Topic::Config)?),
        cli::Topic::Config => print_document(&view.fetch::<FileText>(Topic::File)?.text),
    }
}

struct View<'a> {
    socket: &'a Path,
    output: Output,
}

impl View<'_> {
    fn fetch<T: DeserializeOwned>(&self, topic: Topic) -> Outcome<T> {
        Ok(Client::connect(self.socket)?.call(&Request::Show(topic))?)
    }

    /// JSON is passed on as it comes, with the keys of a later release too.
    fn show<T: DeserializeOwned, D: Display>(&self, topic: Topic, text: impl FnOnce(&T) -> D) -> Outcome {
        if self.output.is_json() {
            return print_json(&self.fetch::<Value>(topic)?);
        }
        print_text(text(&self.fetch(topic)?))
    }

    fn list<T: DeserializeOwned, D: Display>(&self, topic: Topic, text: impl FnOnce(&[T]) -> D) -> Outcome {
        self.show(topic, |rows: &Vec<T>| text(rows))
    }
}
