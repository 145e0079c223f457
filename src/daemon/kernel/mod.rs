//! The node's dealings with the kernel and the routing daemons of its host.
//!
//! The kernel may take seconds over a request while it changes a large table, so the control thread makes none.
//! It only reads and writes the taps.

mod fence;
mod frr;
mod netlink;
mod plan;
mod routes;
mod taps;
mod twin;
mod twins;

use std::fs::File;
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem, thread};

use control::api::{Code, Refusal};
use control::domain::Node;
use control::kernel::{FileRoutes, RoutePage, RouteQuery};
use dataplane::worker::TUN_DEVICE;
use nix::libc;

use self::frr::Frr;
use self::netlink::Netlink;
use self::plan::Plan;
pub use self::plan::{fenced, interface_of};
use self::routes::{RouteFollower, SharedRib};
pub use self::taps::Taps;
use self::twins::Twins;
use super::Daemon;
use super::control::{Control, Core};
use crate::failure::{Context, Failure, Outcome};

const PORT_INTERVAL: Duration = Duration::from_millis(50);
/// For trying again what has failed, and for noticing a first tap.
const IDLE_INTERVAL: Duration = Duration::from_millis(200);
const SID_INTERVAL: Duration = Duration::from_secs(1);
const GROUPS: [u32; 3] = [libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];

pub struct Kernel {
    mirror: Mutex<Mirror>,
    rib: SharedRib,
    /// For the thread that follows the routes.
    plans: Sender<Plan>,
}

/// The twins, and how far they follow the ports.
#[derive(Default)]
struct Mirror {
    twins: Twins,
    plan: Plan,
    problems: Vec<String>,
    is_closed: bool,
}

impl Kernel {
    /// Makes the twins of a node that is starting. The receiver is for [`Self::follow_routes`].
    pub fn start(core: &mut Core) -> Outcome<(Arc<Self>, Receiver<Plan>)> {
        let ((plans, receiver), plan) = (mpsc::channel(), Plan::of(core));
        let mut mirror = Mirror { plan: plan.clone(), ..Mirror::default() };
        if let Some(problem) = mirror.twins.follow(&plan).first() {
            mirror.twins.follow(&Plan::default());
            return Err(Failure::new(problem));
        }
        core.taps = Taps::new(mirror.twins.files()).context("cannot watch the taps")?;
        let _ = plans.send(plan);
        Ok((Arc::new(Self { mirror: Mutex::new(mirror), rib: SharedRib::default(), plans }), receiver))
    }

    /// Refuses a file whose taps cannot be made.
    pub fn check(&self, node: &Node) -> Result<(), Refusal> {
        let mirror = self.mirror();
        let obstacle = node.ports.values().find_map(|port| mirror.twins.obstacle(port.tap.as_ref()?));
        obstacle.map_or(Ok(()), |obstacle| {
            Err(Refusal::new(Code::Failed, format!("{obstacle}; nothing was changed")))
        })
    }

    /// Brings the twins in line with the ports, if those have changed or the kernel may have.
    pub fn follow_ports(&self, control: &Control, kernel_has_changed: bool) -> Result<(), Refusal> {
        let mut mirror = self.mirror();
        let plan = control.ask(|core| Plan::of(core))?;
        if mirror.is_closed || plan == mirror.plan && !kernel_has_changed {
            return Ok(());
        }
        let (before, mut problems) = (mirror.twins.indices(), mirror.twins.follow(&plan));
        if mirror.twins.indices() != before {
            match Taps::new(mirror.twins.files()) {
                // The old ones are closed here, as that takes the kernel a while.
                Ok(taps) => drop(control.ask(|core| mem::replace(&mut core.taps, taps))?),
                Err(error) => problems.push(format!("cannot watch the taps: {error}")),
            }
        }
        problems.iter().filter(|it| !mirror.problems.contains(it)).for_each(|it| tracing::error!("{it}"));
        let _ = self.plans.send(plan.clone());
        (mirror.plan, mirror.problems) = (plan, problems);
        Ok(())
    }

    /// Returns when the node stops.
    pub fn keep_twins(&self, control: &Control) {
        let mut news = None;
        loop {
            let (is_needed, has_problems) = {
                let mirror = self.mirror();
                (!mirror.plan.twins.is_empty(), !mirror.problems.is_empty())
            };
            let has_changed = match news.as_mut().filter(|_| is_needed && !has_problems) {
                Some(news) => has_news(news),
                None => {
                    thread::sleep(IDLE_INTERVAL);
                    news = is_needed.then(|| Netlink::listen(&GROUPS).ok()).flatten();
                    true
                }
            };
            if is_needed && self.follow_ports(control, has_changed).is_err() {
                return;
            }
        }
    }

    /// Returns when the node stops.
    pub fn follow_routes(&self, control: &Control, plans: Receiver<Plan>) {
        RouteFollower { control, rib: &self.rib, plans, taps: None }.run();
    }

    pub fn routes(&self, node: Option<&Node>, query: &RouteQuery) -> RoutePage {
        node.map(FileRoutes::of).unwrap_or_default().page(query, self.rib.lock().as_ref())
    }

    /// Gives the ports' interfaces back to Linux. The taps go with the process.
    pub fn close(&self) {
        let mut mirror = self.mirror();
        mirror.is_closed = true;
        mirror.twins.follow(&Plan::default());
    }

    fn mirror(&self) -> MutexGuard<'_, Mirror> {
        self.mirror.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Waits a moment for the kernel to tell of a link or an address. A lost message counts too.
fn has_news(news: &mut Netlink) -> bool {
    news.wait(PORT_INTERVAL);
    news.notifications(usize::from(u16::MAX)).map_or(true, |events| !events.is_empty())
}

/// Whether this process could ask for a tap.
pub fn tun_access() -> io::Result<()> {
    File::options().read(true).write(true).open(TUN_DEVICE).map(drop)
}

impl Daemon {
    /// Never returns.
    pub(super) fn follow_sids(&self) {
        let mut frr = Frr::default();
        loop {
            let domain = self.config().domain();
            let folder =
                domain.nodes.get(&self.node).and_then(|node| Some(node.sids_from.as_ref()?.frr.clone()));
            drop(domain);
            let sids = folder.map(|folder| frr.sids(folder.as_ref())).unwrap_or_default();
            if let Err(error) = self.config().learn_sids(sids) {
                tracing::error!("{error}");
            }
            thread::sleep(SID_INTERVAL);
        }
    }
}
