//! Keeps the kernel's interfaces as the plan wants them, whatever else changes them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io;
use std::sync::Arc;

use control::kernel::{Event, Interface};
use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage::{GetAddress, GetLink};
use nix::net::if_::if_nametoindex;

use super::fence;
use super::netlink::Netlink;
use super::plan::{Plan, TwinPlan};
use super::twin::Twin;

#[derive(Default)]
pub struct Twins {
    twins: BTreeMap<String, Twin>,
    /// The interfaces that have a fence.
    fenced: BTreeSet<u32>,
}

/// The kernel's interfaces by name, each with its addresses.
type Interfaces = BTreeMap<String, (Interface, BTreeSet<IpNet>)>;

impl Twins {
    /// Does all that it can, and returns what went wrong.
    pub fn follow(&mut self, plan: &Plan) -> Vec<String> {
        if plan.twins.is_empty() && self.twins.is_empty() && self.fenced.is_empty() {
            return Vec::new();
        }
        let mut problems = Vec::new();
        let followed =
            Netlink::open().and_then(|mut netlink| self.follow_all(&mut netlink, plan, &mut problems));
        problems
            .extend(followed.err().map(|error| format!("cannot ask the kernel for its interfaces: {error}")));
        problems
    }

    /// By the tap's name.
    pub fn files(&self) -> BTreeMap<String, Arc<File>> {
        self.twins.iter().map(|(name, twin)| (name.clone(), Arc::clone(&twin.file))).collect()
    }

    /// They differ for a tap that was made anew.
    pub fn indices(&self) -> Vec<u32> {
        self.twins.values().map(|twin| twin.index).collect()
    }

    /// Why a tap of this name could not be made.
    pub fn obstacle(&self, name: &str) -> Option<String> {
        let is_taken = !self.twins.contains_key(name) && if_nametoindex(name).is_ok();
        let error = super::tun_access().err().or(is_taken.then(|| io::ErrorKind::ResourceBusy.into()))?;
        Some(explain(name, &error))
    }

    fn follow_all(
        &mut self,
        netlink: &mut Netlink,
        plan: &Plan,
        problems: &mut Vec<String>,
    ) -> io::Result<()> {
        let mut present = interfaces(netlink)?;
        // The fences come first, as a twin has the addresses that arrive behind them.
        let wanted = plan.fenced.iter().filter_map(|name| Some((name, present.get(name)?.0.index)));
        let before = std::mem::take(&mut self.fenced);
        for (name, index) in wanted {
            match fence::raise(netlink, index) {
                Ok(()) => _ = self.fenced.insert(index),
                Err(error) => problems.push(format!("cannot keep Linux off the interface {name:?}: {error}")),
            }
        }
        // One that has vanished has taken its fence along.
        before.difference(&self.fenced).for_each(|&index| _ = fence::lower(netlink, index));

        let exists =
            |name: &String, twin: &Twin| present.get(name).is_some_and(|(it, _)| it.index == twin.index);
        self.twins.retain(|name, twin| plan.twins.contains_key(name) && exists(name, twin));
        let missing: Vec<(&String, &TwinPlan)> =
            plan.twins.iter().filter(|(name, _)| !self.twins.contains_key(*name)).collect();
        for &(name, plan) in &missing {
            match Twin::create(netlink, name, plan) {
                Ok(twin) => _ = self.twins.insert(name.clone(), twin),
                Err(error) => problems.push(explain(name, &error)),
            }
        }
        if !missing.is_empty() {
            present = interfaces(netlink)?;
        }
        for (name, twin) in &mut self.twins {
            let Some((plan, (interface, addresses))) = plan.twins.get(name).zip(present.get(name)) else {
                continue;
            };
            let followed = twin.follow(netlink, plan, (interface, addresses));
            problems.extend(followed.err().map(|error| format!("tap {name:?}: {error}")));
        }
        Ok(())
    }
}

fn interfaces(netlink: &mut Netlink) -> io::Result<Interfaces> {
    let mut by_index = BTreeMap::new();
    for event in
        [netlink.list(GetLink(Default::default()))?, netlink.list(GetAddress(Default::default()))?].concat()
    {
        match event {
            Event::Link(interface) => _ = by_index.insert(interface.index, (interface, BTreeSet::new())),
            Event::Address(index, address) => {
                _ = by_index.entry(index).and_modify(|it| _ = it.1.insert(address))
            }
            _ => {}
        }
    }
    Ok(by_index.into_values().map(|entry| (entry.0.name.clone(), entry)).collect())
}

fn explain(name: &str, error: &io::Error) -> String {
    let why = match error.kind() {
        io::ErrorKind::ResourceBusy => "there is an interface of that name".into(),
        io::ErrorKind::PermissionDenied => "that takes CAP_NET_ADMIN, and access to /dev/net/tun".into(),
        io::ErrorKind::NotFound => "there is no /dev/net/tun; load the module `tun`".into(),
        _ => error.to_string(),
    };
    format!("cannot make the tap {name:?}: {why}")
}
