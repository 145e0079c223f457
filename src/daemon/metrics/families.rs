//! Which metrics there are. `docs/monitoring.md` lists them.

use std::fmt;
use std::time::Duration;

use control::api::{Counters, PortCounters, PortRow, Refusal, Workers};
use control::dtls::DtlsRow;
use control::engine::report::{
    BfdRow, BfdState, FunctionRow, FunctionState, PathRow, RuleRow, TunnelRow, VrrpRow, VrrpState,
};
use control::kernel::RouteSummary;
use dataplane::DropReason;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::registry::Registry;

use super::page::{Page, label};
use crate::daemon::control::Control;
use crate::daemon::dtls::Sessions;
use crate::daemon::report;

#[derive(Debug, Default)]
pub struct Snapshot {
    node: String,
    uptime: Duration,
    counters: Counters,
    ports: Vec<PortRow>,
    workers: Workers,
    paths: Vec<PathRow>,
    functions: Vec<FunctionRow>,
    rules: Vec<RuleRow>,
    bfd: Vec<BfdRow>,
    dtls: Vec<DtlsRow>,
    tunnels: Vec<TunnelRow>,
    routes: RouteSummary,
    vrrp: Vec<VrrpRow>,
}

impl Snapshot {
    pub fn take(control: &Control) -> Result<Self, Refusal> {
        let (snapshot, overview) = control.ask(|core| {
            let (engine, now, counters) = (&core.engine, core.now(), core.dataplane.counters());
            let snapshot = Self {
                node: engine.node().into(),
                uptime: now,
                counters: report::counters(engine, &counters),
                ports: report::ports(engine, &core.ports),
                workers: report::workers(&counters),
                bfd: engine.bfd(now),
                tunnels: engine.tunnels(now),
                routes: engine.route_summary(),
                vrrp: engine.vrrp(now),
                ..Self::default()
            };
            (snapshot, engine.overview())
        })?;
        Ok(Self {
            dtls: Sessions::rows(control)?,
            paths: overview.paths(),
            functions: overview.functions(),
            rules: overview.rules(),
            ..snapshot
        })
    }

    pub fn encode(self) -> Result<String, fmt::Error> {
        let mut registry = Registry::with_prefix("chainring");
        registry.register_collector(Box::new(self));
        let mut page = String::new();
        text::encode(&mut page, &registry).map(|()| page)
    }

    fn node(&self, page: &mut Page) -> fmt::Result {
        let Counters { drops, consumed, generated, held, slow_path, proxy_takeovers, .. } = &self.counters;
        let identity = [label("node", &self.node), label("release", env!("CARGO_PKG_VERSION"))];
        page.gauge("node_info", "Which node this is.", [(identity, 1)])?;
        page.gauge("uptime_seconds", "Time since the node started.", [([], self.uptime.as_secs())])?;
        page.counter("consumed_packets", "Frames that ended here by design.", [([], *consumed)])?;
        page.counter("generated_packets", "Frames that were made here.", [([], *generated)])?;
        page.gauge("held_packets", "Frames that wait for a neighbour or a first fragment.", [([], *held)])?;
        page.counter("slow_path_packets", "Frames that missed the cache of rewrites.", [([], *slow_path)])?;
        page.counter(
            "proxy_takeovers",
            "Times that a flow's state went to another chain.",
            [([], *proxy_takeovers)],
        )?;
        let unrecorded = [([], self.counters.sticky_full)];
        page.counter("sticky_full_packets", "Packets whose flow found the sticky table full.", unrecorded)?;
        let evictions = [([], self.counters.detour_evictions)];
        page.counter("detour_evictions", "Notes of passed-on flows that gave way to others.", evictions)?;
        // Every reason is listed from the start, so that `rate` sees its first drop.
        let dropped =
            |reason: &DropReason| ([label("reason", reason)], drops.get(reason.name()).map_or(0, |&n| n));
        page.counter("dropped_packets", "Frames that were dropped.", DropReason::ALL.iter().map(dropped))
    }

    fn ports(&self, page: &mut Page) -> fmt::Result {
        let each = |read: fn(&PortCounters) -> u64| {
            self.counters.ports.iter().map(move |(name, port)| ([label("port", name)], read(port)))
        };
        page.counter("port_rx_packets", "Frames received.", each(|port| port.rx))?;
        page.counter("port_rx_bytes", "Bytes received.", each(|port| port.rx_bytes))?;
        page.counter("port_tx_packets", "Frames sent.", each(|port| port.tx))?;
        page.counter("port_tx_bytes", "Bytes sent.", each(|port| port.tx_bytes))?;
        page.counter(
            "port_missed_packets",
            "Frames the device lost to a full queue.",
            each(|port| port.missed),
        )?;
        page.counter("port_no_mbuf", "Times the device found no packet buffer.", each(|port| port.no_mbuf))?;
        page.counter("port_errors", "Frames the device found faulty.", each(|port| port.errors))?;
        let duplicates =
            self.ports.iter().map(|port| ([label("port", &port.name)], port.duplicates.len() as u64));
        page.gauge("port_duplicate_addresses", "Its addresses that another host has too.", duplicates)?;
        let links = self.ports.iter().map(|port| ([label("port", &port.name)], port.up.into()));
        page.gauge("port_up", "1 if the port has link.", links)
    }

    fn routes(&self, page: &mut Page) -> fmt::Result {
        let counts = self.routes.routes.iter().map(|row| {
            let protocol = row.protocol.as_deref().unwrap_or_default();
            ([label("source", &row.source), label("protocol", protocol)], row.count as u64)
        });
        page.gauge("routes", "Routes that the node can use.", counts)?;
        let readings = [([], self.routes.synchronisations)];
        page.counter("route_synchronisations", "Times that all the kernel's routes were read.", readings)
    }

    fn workers(&self, page: &mut Page) -> fmt::Result {
        let workers = || (0..).map(|index: u32| [label("worker", index)]).zip(&self.workers.workers);
        page.counter(
            "worker_packets",
            "Frames the worker handled.",
            workers().map(|(id, w)| (id, w.packets)),
        )?;
        page.counter("worker_cycles", "Clock cycles that passed.", workers().map(|(id, w)| (id, w.cycles)))?;
        page.counter(
            "worker_busy_cycles",
            "Cycles spent on packets.",
            workers().map(|(id, w)| (id, w.busy_cycles)),
        )?;
        page.gauge(
            "worker_stuck",
            "1 if it has stopped polling.",
            workers().map(|(id, w)| (id, w.stuck.into())),
        )?;
        let pools = || (0..).map(|index: u32| [label("pool", index)]).zip(&self.workers.pools);
        page.gauge(
            "pool_buffers",
            "Packet buffers in the pool.",
            pools().map(|(id, p)| (id, p.size.into())),
        )?;
        page.gauge(
            "pool_used_buffers",
            "Packet buffers in use.",
            pools().map(|(id, p)| (id, p.in_use.into())),
        )
    }

    fn chains(&self, page: &mut Page) -> fmt::Result {
        let paths = self.paths.iter().map(|path| ([label("path", &path.name)], path));
        page.gauge(
            "path_usable",
            "1 if every hop can be served.",
            paths.clone().map(|(id, p)| (id, p.usable.into())),
        )?;
        page.traffic(
            "path",
            "that came onto the path on this node",
            paths.map(|(id, path)| (id, path.traffic)),
        )?;
        let hops = self.paths.iter().flat_map(|path| {
            path.hops.iter().map(|hop| ([label("path", &path.name), label("si", hop.si)], hop))
        });
        let bypasses = hops.clone().filter(|(_, hop)| hop.bypass).map(|(id, hop)| (id, hop.bypassed.into()));
        page.gauge("hop_bypassed", "1 while the hop is skipped, as it has no function.", bypasses)?;
        page.traffic(
            "hop",
            "that came onto the path at the hop",
            hops.clone().map(|(id, hop)| (id, hop.traffic)),
        )?;
        page.traffic(
            "hop_served",
            "that this node's functions returned",
            hops.map(|(id, hop)| (id, hop.served)),
        )?;
        let rules = self.rules.iter().map(|rule| {
            (
                [label("rule", rule.index), label("name", rule.name.as_deref().unwrap_or_default())],
                rule.traffic,
            )
        });
        page.traffic("rule", "that the classifier rule matched", rules)
    }

    fn tunnels(&self, page: &mut Page) -> fmt::Result {
        let rows = || {
            self.tunnels.iter().map(|row| ([label("node", &row.node), label("endpoint", row.endpoint)], row))
        };
        let learned = rows().filter_map(|(id, row)| Some((id, row.path_mtu?.into())));
        page.gauge(
            "tunnel_path_mtu_bytes",
            "What a router has said that the path to the endpoint takes.",
            learned,
        )?;
        let refused = rows().map(|(id, row)| (id, row.refused));
        page.counter("tunnel_icmp_refused", "ICMP messages about that path that were not believed.", refused)
    }

    fn dtls(&self, page: &mut Page) -> fmt::Result {
        let each = |read: fn(&DtlsRow) -> u64| {
            self.dtls.iter().map(move |row| {
                let name = row.node.as_deref().unwrap_or_default();
                ([label("peer", row.peer), label("name", name), label("direction", row.direction)], read(row))
            })
        };
        page.gauge("dtls_up", "1 if the tunnel has a DTLS session.", each(|row| row.up.into()))?;
        page.counter("dtls_records", "Records that were sealed or opened.", each(|row| row.records))?;
        page.counter("dtls_handshakes", "Handshakes that were completed.", each(|row| row.handshakes))?;
        page.counter("dtls_failures", "Handshakes that failed.", each(|row| row.failures))
    }

    fn health(&self, page: &mut Page) -> fmt::Result {
        let functions =
            || self.functions.iter().map(|function| ([label("function", &function.name)], function));
        page.traffic("function_sent", "sent to the function", functions().map(|(id, f)| (id, f.sent)))?;
        page.traffic(
            "function_returned",
            "that came back from it",
            functions().map(|(id, f)| (id, f.returned)),
        )?;
        let about = functions().map(|([id], f)| {
            ([id, label("node", &f.node), label("speaks", &f.speaks), label("mode", &f.mode)], 1)
        });
        page.gauge("function_info", "Where and what the function is.", about)?;
        let returns = functions().map(|(id, f)| (id, f.returns_here().into()));
        page.gauge(
            "function_returns_here",
            "1 if what is sent to it should come back to this node.",
            returns,
        )?;
        let up = functions().map(|(id, f)| (id, (f.state == FunctionState::Up).into()));
        page.gauge("function_up", "1 if the function gets flows.", up)?;
        page.gauge(
            "function_drained",
            "1 if it was drained.",
            functions().map(|(id, f)| (id, f.drained.into())),
        )?;
        let flows = functions().filter_map(|(id, f)| Some((id, f.flows?)));
        page.gauge("function_flows", "Sticky flows that this node keeps with the function.", flows)?;
        page.counter(
            "function_failures",
            "Times its check took it out.",
            functions().map(|(id, f)| (id, f.failures)),
        )?;
        let sessions = self.bfd.iter().map(|session| {
            (
                [label("kind", session.kind), label("name", &session.name)],
                (session.state == BfdState::Up).into(),
            )
        });
        page.gauge("bfd_up", "1 if the BFD session is up.", sessions)
    }

    fn vrrp(&self, page: &mut Page) -> fmt::Result {
        let each = |read: fn(&VrrpRow) -> u64| {
            self.vrrp.iter().map(move |it| {
                ([label("port", &it.port), label("id", it.id), label("address", it.address)], read(it))
            })
        };
        page.gauge(
            "vrrp_master",
            "1 if the node is the master.",
            each(|it| (it.state == VrrpState::Master).into()),
        )?;
        page.gauge("vrrp_priority", "The priority that it advertises.", each(|it| it.priority.into()))?;
        page.gauge("vrrp_giving_way", "1 if it is in trouble.", each(|it| it.trouble.is_some().into()))?;
        page.counter("vrrp_takeovers", "Times it became the master.", each(|it| it.takeovers))
    }
}

impl Collector for Snapshot {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut page = Page(encoder);
        [
            Self::node,
            Self::ports,
            Self::routes,
            Self::workers,
            Self::chains,
            Self::tunnels,
            Self::health,
            Self::dtls,
            Self::vrrp,
        ]
        .iter()
        .try_for_each(|part| part(self, &mut page))
    }
}
