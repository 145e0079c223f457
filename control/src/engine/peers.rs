//! Reports on what the node has learned from others: neighbours, BFD sessions and metadata.

use std::collections::BTreeMap;
use std::time::Duration;

use dataplane::PortId;
use dataplane::wire::bfd::{Diagnostic, State};

use super::Engine;
use super::report::{BfdRow, BfdState, DuplicateRow, MetadataRow, NeighborRow, NeighborState, Watched};
use crate::domain::{Mac, Name};
use crate::host::{BfdSecrets, Method, Monitor, millis};

impl Engine {
    pub fn neighbors(&self, now: Duration) -> Vec<NeighborRow> {
        let Some(node) = self.domain().nodes.get(&self.node) else { return Vec::new() };
        let fixed = node.neighbors.iter().map(|(&address, mac)| {
            let port =
                node.ports.iter().find(|(_, port)| port.addresses.iter().any(|net| net.contains(&address)));
            NeighborRow {
                address,
                port: port.map(|(name, _)| name.clone()),
                vlan: port.and_then(|(_, port)| port.vlan),
                mac: Some(mac.to_string()),
                state: NeighborState::Static,
                age_ms: None,
                held: 0,
            }
        });
        let learned = self.host.links.caches().flat_map(|cache| cache.entries()).map(|entry| NeighborRow {
            address: entry.neighbor.address,
            port: node.ports.get_index(entry.neighbor.link.port.index()).map(|(name, _)| name.clone()),
            vlan: entry.neighbor.link.vlan,
            mac: entry.binding.map(|(mac, _)| mac.to_string()),
            state: match (entry.binding, entry.refreshing) {
                (None, _) => NeighborState::Incomplete,
                (Some(_), true) => NeighborState::Refreshing,
                (Some(_), false) => NeighborState::Reachable,
            },
            age_ms: entry.binding.map(|(_, confirmed)| age(confirmed, now)),
            held: entry.held,
        });
        let mut rows: Vec<_> = fixed.chain(learned).collect();
        rows.sort_unstable_by(|a, b| (&a.port, a.vlan, a.address).cmp(&(&b.port, b.vlan, b.address)));
        rows
    }

    /// The port's addresses that another host has too.
    pub fn duplicates(&self, port: PortId) -> Vec<DuplicateRow> {
        let links = &self.host.links;
        let row = |(address, mac): (_, Mac)| DuplicateRow {
            address,
            mac: mac.to_string(),
            in_use: !links.has_given_up(port, address),
        };
        links.addresses(port).into_iter().flat_map(|addresses| addresses.duplicates()).map(row).collect()
    }

    /// A session with a key says and believes nothing until it has the secret.
    pub fn set_bfd_secrets(&mut self, secrets: BfdSecrets) {
        self.host.monitors.bfd.secrets.update(secrets);
    }

    pub fn bfd(&self, now: Duration) -> Vec<BfdRow> {
        let monitors = &self.host.monitors;
        let functions =
            monitors.functions.iter().filter_map(|entry| self.bfd_row(Watched::Function, entry, now));
        functions
            .chain(monitors.nodes.iter().filter_map(|entry| self.bfd_row(Watched::Node, entry, now)))
            .collect()
    }

    /// By label. What was learned in band stands in for the file's entry.
    pub fn metadata(&self, now: Duration) -> Vec<MetadataRow> {
        let row = |label, name, kind, value: &[u8], age_ms| {
            let value = value.iter().map(|byte| format!("{byte:02x}")).collect();
            (label, MetadataRow { label, name, r#type: kind, value, age_ms })
        };
        let from_file = self.domain().metadata.iter();
        let mut rows: BTreeMap<_, _> = from_file
            .map(|(name, entry)| row(entry.label, Some(name.clone()), entry.kind, &entry.value, None))
            .collect();
        for (entry, arrived) in self.host.metadata.learned() {
            let name = rows.remove(&entry.label).and_then(|row| row.name);
            rows.extend([row(entry.label, name, entry.kind, &entry.value, Some(age(*arrived, now)))]);
        }
        rows.into_values().collect()
    }

    fn bfd_row(&self, kind: Watched, (name, monitor): (&Name, &Monitor), now: Duration) -> Option<BfdRow> {
        let Method::Bfd(peer, route) = monitor.plan.method else { return None };
        let session = self.host.monitors.bfd.get(peer)?;
        let (key, refusal) = self.host.monitors.bfd.authentication(peer);
        let diagnostic = match session.diagnostic {
            Diagnostic::DETECTION_TIME_EXPIRED => Some("the peer fell silent"),
            Diagnostic::NEIGHBOR_SIGNALED_DOWN => Some("the peer said that it is down"),
            _ => None,
        };
        Some(BfdRow {
            name: name.clone(),
            kind,
            peer: peer.address,
            local: route.source,
            multihop: route.multihop,
            state: session.state.into(),
            remote_state: session.remote.state.into(),
            diagnostic: refusal
                .filter(|_| session.state != State::Up)
                .map(|it| it.to_string())
                .or(diagnostic.map(String::from)),
            authentication: key.map(|key| key.kind.to_string()),
            discriminator: session.discriminator,
            remote_discriminator: session.remote.my_discriminator,
            tx_interval_ms: millis(session.tx_interval()).0,
            detection_time_ms: millis(session.detection_time()).0,
            age_ms: age(session.since, now),
        })
    }
}

fn age(since: Duration, now: Duration) -> u64 {
    millis(now.saturating_sub(since)).0
}

impl From<State> for BfdState {
    fn from(state: State) -> Self {
        match state {
            State::AdminDown => Self::AdminDown,
            State::Down => Self::Down,
            State::Init => Self::Init,
            State::Up => Self::Up,
        }
    }
}
