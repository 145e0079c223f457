//! The datagrams of DTLS handshakes, on their way to and from the thread that does those.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded, unbounded};
use dataplane::wire::dtls::NO_KEYS_ALERT;
use dataplane::wire::ip::{Ip, protocol};
use dataplane::wire::udp::{self, Udp, port};
use dataplane::{DropReason, Link, VrfId};
use hashbrown::HashSet;

use super::Host;
use super::packet::{Content, Envelope, NETWORK_CONTROL, upper_layer};
use crate::domain::Role;
use crate::dtls::{Datagram, Plan};

/// So many datagrams of each kind may wait for that thread.
const QUEUE_LEN: usize = 512;
/// A sender whose records do not open is told so once in this time, and so many senders are.
const ALERT_PERIOD: Duration = Duration::from_millis(250);
const MOST_ALERTS: usize = 256;

/// What an engine has for its [`Endpoint`](crate::dtls::Endpoint). A flood of requests holds up no reply.
pub struct Inbox {
    pub plans: Receiver<Plan>,
    pub requests: Receiver<Datagram>,
    pub replies: Receiver<Datagram>,
}

struct Senders {
    plans: Sender<Plan>,
    requests: Sender<Datagram>,
    replies: Sender<Datagram>,
}

#[derive(Default)]
pub struct Handshakes {
    plan: Plan,
    /// None offline, where nobody does handshakes.
    senders: Option<Senders>,
    alerted: HashSet<IpAddr>,
    alert_period_ends: Duration,
}

impl Handshakes {
    pub fn connect(&mut self) -> Inbox {
        let (plans, requests, replies) = (unbounded(), bounded(QUEUE_LEN), bounded(QUEUE_LEN));
        drop(plans.0.send(self.plan.clone()));
        self.senders = Some(Senders { plans: plans.0, requests: requests.0, replies: replies.0 });
        Inbox { plans: plans.1, requests: requests.1, replies: replies.1 }
    }

    pub fn configure(&mut self, plan: Plan) {
        if let Some(senders) = self.senders.as_ref().filter(|_| plan != self.plan) {
            drop(senders.plans.send(plan.clone()));
        }
        self.plan = plan;
    }

    fn pass_on(&self, queue: fn(&Senders) -> &Sender<Datagram>, ip: Ip) -> Result<(), DropReason> {
        let queue = self.senders.as_ref().map(queue).ok_or(DropReason::DtlsNoSession)?;
        let (local, peer, payload) = datagram(ip)?;
        queue.try_send(Datagram { local, peer, payload: payload.into() }).or(Err(DropReason::ControlBusy))
    }
}

impl Host {
    /// For a packet to the DTLS port, which forwarding has checked as it does any tunnel packet.
    pub(super) fn dtls_request(&mut self, packet: &[u8]) -> Result<(), DropReason> {
        self.handshakes.pass_on(|senders| &senders.requests, Ip::parse(packet)?)
    }

    /// None unless the packet comes from the DTLS port of a peer that this node sends to.
    pub(super) fn dtls_reply(&mut self, link: Link, ip: Ip) -> Option<Result<(), DropReason>> {
        let (_, peer, _) = datagram(ip).ok().filter(|(_, peer, _)| peer.port() == port::MPLS_DTLS)?;
        let is_from_core = self
            .links
            .interface(link.port)
            .is_some_and(|it| it.role == Role::Core && it.vrf == VrfId::UNNAMED);
        (is_from_core && self.handshakes.plan.sends_to(peer.ip()))
            .then(|| Content::of(ip).and_then(|_| self.handshakes.pass_on(|senders| &senders.replies, ip)))
    }

    /// Tells the sender of a record that it did not open. That is how it learns that this node has restarted.
    pub(super) fn dtls_alert(&mut self, packet: &[u8], now: Duration) {
        let Ok((local, peer, _)) = Ip::parse(packet).and_then(datagram) else { return };
        let Handshakes { senders: Some(_), alerted, alert_period_ends, .. } = &mut self.handshakes else {
            return;
        };
        if now >= *alert_period_ends {
            alerted.clear();
            *alert_period_ends = now + ALERT_PERIOD;
        }
        if alerted.len() < MOST_ALERTS && alerted.insert(peer.ip()) {
            self.send_dtls(&Datagram { local, peer, payload: NO_KEYS_ALERT.into() }, now);
        }
    }

    pub fn send_dtls(&mut self, Datagram { local, peer, payload }: &Datagram, now: Duration) {
        let envelope = Envelope { tos: NETWORK_CONTROL, ..Envelope::new(local.ip(), peer.ip()) };
        self.originate(VrfId::UNNAMED, &envelope.udp(local.port(), peer.port(), payload), now);
    }
}

/// The destination, the source and the payload of a UDP packet.
fn datagram(ip: Ip<'_>) -> Result<(SocketAddr, SocketAddr, &[u8]), DropReason> {
    let (protocol::UDP, bytes) = upper_layer(ip)? else { return Err(DropReason::UnknownProtocol) };
    let (header, whole) = Udp::parse(bytes)?;
    let payload = whole.get(udp::HEADER_LEN..).unwrap_or_default();
    Ok(((ip.dst(), header.dst_port.get()).into(), (ip.src(), header.src_port.get()).into(), payload))
}
