//! What routers have said about the size of the node's own tunnel packets (RFC 4023 section 5.1, RFC 1191, RFC 8201).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::icmp::TooBig;
use tracing::warn;

use super::limit::LogLimit;
use crate::compile::OwnTunnel;

/// After this long the path is tried again at its full size (RFC 1191 section 6.3).
const LIFETIME: Duration = Duration::from_secs(600);
/// A message that names less is not believed. No IPv6 link is narrower, and every IPv4 host takes as much.
const FLOOR_V4: u16 = 576;
const FLOOR_V6: u16 = 1280;

#[derive(Default)]
pub struct PathMtus {
    /// By the far endpoint.
    paths: BTreeMap<IpAddr, Path>,
    /// No learned MTU ends sooner.
    next_expiry: Duration,
    log: LogLimit,
    changed: bool,
}

/// The way to one endpoint, whichever next hop and transport a packet takes.
#[derive(Default)]
pub struct Path {
    pub tunnels: Vec<OwnTunnel>,
    pub learned: Option<Learned>,
    /// Messages about it that failed a check.
    pub refused: u64,
}

#[derive(Clone, Copy)]
pub struct Learned {
    pub mtu: u16,
    pub router: IpAddr,
    pub expires: Duration,
}

impl PathMtus {
    /// What was learned stays for the endpoints that do.
    pub fn configure(&mut self, tunnels: &[OwnTunnel]) {
        self.paths.values_mut().for_each(|path| path.tunnels.clear());
        for tunnel in tunnels {
            self.paths.entry(tunnel.dst).or_default().tunnels.push(tunnel.clone());
        }
        self.paths.retain(|_, path| !path.tunnels.is_empty());
    }

    /// Takes a message that `router` has sent to the address `own`. Only what came by a core port may be `trusted`.
    pub fn hear(&mut self, message: &TooBig, (router, own): (IpAddr, IpAddr), trusted: bool, now: Duration) {
        let Some(path) = self.paths.get_mut(&message.dst) else { return };
        let Some(mtu) = path.checked(message).filter(|_| trusted && own == message.src) else {
            path.refused += 1;
            return;
        };
        // Nothing but time raises it.
        if path.learned.is_some_and(|known| known.mtu <= mtu) {
            return;
        }
        let expires = now.saturating_add(LIFETIME);
        (path.learned, self.changed) = (Some(Learned { mtu, router, expires }), true);
        self.next_expiry = self.next_expiry.min(expires);
        self.log.log(now, |suppressed| {
            warn!(endpoint = %message.dst, mtu, %router, suppressed, "a tunnel's path is narrower than its `tunnel-mtu`");
        });
    }

    pub fn expire(&mut self, now: Duration) {
        if now < self.next_expiry {
            return;
        }
        for path in self.paths.values_mut() {
            self.changed |= path.learned.take_if(|learned| learned.expires <= now).is_some();
        }
        let expiries = self.paths.values().filter_map(|path| Some(path.learned?.expires));
        self.next_expiry = expiries.min().unwrap_or(Duration::MAX);
    }

    pub fn paths(&self) -> impl Iterator<Item = (IpAddr, &Path)> {
        self.paths.iter().map(|(&endpoint, path)| (endpoint, path))
    }

    pub fn learned(&self) -> impl Iterator<Item = (IpAddr, u16)> {
        self.paths().filter_map(|(endpoint, path)| Some((endpoint, path.learned?.mtu)))
    }

    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}

impl Path {
    /// The MTU, if the node can have sent the packet that is quoted, and that was too big for it.
    fn checked(&self, message: &TooBig) -> Option<u16> {
        let could_send = |tunnel: &OwnTunnel| {
            (tunnel.src, tunnel.protocol, tunnel.udp_port)
                == (message.src, message.protocol, message.dst_port)
                && message.len <= tunnel.mtu.into()
        };
        let floor = if message.dst.is_ipv4() { FLOOR_V4 } else { FLOOR_V6 };
        let is_true = message.mtu < message.len && self.tunnels.iter().any(could_send);
        u16::try_from(message.mtu).ok().filter(|&mtu| is_true && mtu >= floor)
    }
}
