//! The thread that follows the kernel's routes.

use std::collections::BTreeSet;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use control::kernel::{LearnedRoutes, Rib};
use netlink_packet_route::route::RouteMessage;
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use nix::libc;

use super::netlink::{Netlink, Request};
use super::plan::Plan;
use crate::daemon::control::Control;

const RTNLGRP_NEXTHOP: u32 = 32;
const GROUPS: [u32; 5] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV6_ROUTE,
    RTNLGRP_NEXTHOP,
];
/// So many messages are read before the workers get the result.
const BATCH: usize = 4096;
/// A new plan waits no longer than this.
const PLAN_INTERVAL: Duration = Duration::from_millis(50);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// None while the node takes no routes from the kernel.
#[derive(Default)]
pub struct SharedRib(Mutex<Option<Rib>>);

impl SharedRib {
    pub fn lock(&self) -> MutexGuard<'_, Option<Rib>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub struct RouteFollower<'a> {
    pub control: &'a Control,
    pub rib: &'a SharedRib,
    pub plans: Receiver<Plan>,
    /// None while no routes are wanted.
    pub taps: Option<BTreeSet<String>>,
}

impl RouteFollower<'_> {
    /// Returns when the node stops.
    pub fn run(mut self) {
        loop {
            if self.taps.is_none() {
                let Ok(plan) = self.plans.recv() else { return };
                self.adopt(&plan);
                continue;
            }
            match self.follow() {
                Ok(()) => {
                    *self.rib.lock() = None;
                    drop(self.control.change(|core| core.engine.set_routes(None)));
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    tracing::warn!("messages from the kernel were lost; reading all its routes again");
                }
                Err(error) => {
                    tracing::error!("cannot follow the kernel's routes: {error}");
                    thread::sleep(RETRY_INTERVAL);
                }
            }
        }
    }

    /// Returns once no routes are wanted. It starts with new sockets, as what waits in one that has lost a message is
    /// older than a dump.
    fn follow(&mut self) -> io::Result<()> {
        let (mut news, mut requests) = (Netlink::listen(&GROUPS)?, Netlink::open()?);
        self.dump(&mut requests, &mut news)?;
        while self.taps.is_some() {
            self.hear(&mut news)?;
            match self.with_rib(|rib| rib.needs_dump()) {
                true => self.dump(&mut requests, &mut news)?,
                false => news.wait(PLAN_INTERVAL),
            }
        }
        Ok(())
    }

    fn dump(&mut self, requests: &mut Netlink, news: &mut Netlink) -> io::Result<()> {
        let mut known = requests.list(RouteNetlinkMessage::GetLink(Default::default()))?;
        // The kernel tells of a link or an address before it drops the routes. This request waits until it is done.
        match requests.list(Request::next_hop_objects()) {
            Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {}
            objects => known.extend(objects?),
        }
        self.with_rib(|rib| rib.begin_dump(known));
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            request.header.address_family = family;
            requests.start_dump(RouteNetlinkMessage::GetRoute(request))?;
            let mut has_more = true;
            while has_more {
                let mut routes = Vec::new();
                has_more = requests.answer_into(&mut routes)?;
                self.with_rib(|rib| rib.hear_dumped(routes));
                self.hear(news)?;
            }
        }
        self.with_rib(Rib::end_dump);
        Ok(())
    }

    /// Puts in force what has happened since the last call.
    fn hear(&mut self, news: &mut Netlink) -> io::Result<()> {
        loop {
            match self.plans.try_recv() {
                Ok(plan) => self.adopt(&plan),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => break self.taps = None,
            }
        }
        let events = news.notifications(BATCH)?;
        let routes = self.with_rib(|rib| {
            events.into_iter().for_each(|event| rib.hear(event));
            rib.take_routes()
        });
        routes.into_iter().for_each(|routes| self.publish(routes));
        Ok(())
    }

    fn publish(&self, routes: LearnedRoutes) {
        if let Err(error) = self.control.change(|core| core.engine.set_routes(Some(routes))) {
            tracing::debug!("{error}");
        }
        self.with_rib(Rib::catch_up);
    }

    fn adopt(&mut self, plan: &Plan) {
        self.taps = plan.takes_routes.then(|| plan.twins.keys().cloned().collect());
        if let Some(taps) = self.taps.clone() {
            self.with_rib(|rib| rib.set_taps(taps));
        }
    }

    fn with_rib<T>(&self, work: impl FnOnce(&mut Rib) -> T) -> T {
        work(self.rib.lock().get_or_insert_default())
    }
}
