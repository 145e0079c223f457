//! The handshakes of MPLS in UDP with DTLS (RFC 7510 section 6, RFC 6347), which OpenSSL does.
//!
//! Datagrams and the time come in, and datagrams and keys go out. There is no socket here, and no clock but the one by
//! which OpenSSL repeats a flight. Public-key arithmetic is slow and a peer chooses how slow, so an [`Endpoint`] belongs
//! on a thread of its own, and never on the one that keeps BFD and ARP alive.

mod client;
mod connection;
mod cookie;
mod credentials;
mod ffi;
mod plan;
mod report;
mod secrets;
mod server;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

pub use credentials::Credentials;
use dataplane::dtls::Keyring;
use dataplane::wire::dtls::Record;
pub use plan::Plan;
pub use report::{Direction, DtlsRow};
pub use secrets::FileStamps;

use self::client::Client;
use self::connection::{Connection, reasons};
use self::cookie::Cookies;
use self::credentials::Role;
use self::server::Server;
pub use crate::host::Inbox;
use crate::host::{Limit, LogLimit};

/// So many senders that are no node's endpoint may be without a session, and still have state here.
const MOST_STRANGERS: usize = 256;

/// The payload of a UDP packet between this node and a peer.
#[derive(Clone, Debug)]
pub struct Datagram {
    pub local: SocketAddr,
    pub peer: SocketAddr,
    pub payload: Vec<u8>,
}

/// What the engine is to do. The keys must reach the workers before the datagrams leave.
pub struct Output {
    /// All keys, if any have changed.
    pub keyring: Option<Keyring>,
    pub datagrams: Vec<Datagram>,
}

/// All DTLS sessions of a node, by the peer's endpoint.
pub struct Endpoint {
    clients: BTreeMap<IpAddr, Client>,
    servers: BTreeMap<IpAddr, Server>,
    shared: Shared,
    cookies: Option<Cookies>,
    /// On the ClientHellos that are read, as each may be answered at a forged address.
    hellos: Limit,
}

/// What the ends of all tunnels use.
#[derive(Default)]
struct Shared {
    plan: Plan,
    credentials: Option<Credentials>,
    now: Duration,
    outbox: Vec<Datagram>,
    keys_changed: bool,
    log: LogLimit,
}

impl Shared {
    fn connection(&self, role: Role, (local, peer): (SocketAddr, SocketAddr)) -> Result<Connection, String> {
        let credentials =
            self.credentials.as_ref().ok_or("this node has no `dtls`, or cannot read its files")?;
        Connection::new(
            credentials.ssl(role, (local.ip(), peer.ip()), self.plan.mtu)?,
            (local, peer),
            self.now,
        )
    }
}

impl Default for Endpoint {
    fn default() -> Self {
        let (clients, servers, shared, cookies) = Default::default();
        Self { clients, servers, shared, cookies, hellos: Limit::new(10_000, 256) }
    }
}

impl Endpoint {
    /// The sessions of the tunnels that stay go on.
    pub fn configure(&mut self, plan: Plan) {
        if plan.settings.is_none() {
            (self.clients, self.servers, self.shared.credentials) = Default::default();
        }
        self.clients
            .retain(|peer, it| plan.tunnels.get(peer).is_some_and(|new| new.local == it.tunnel.local));
        for (&peer, &tunnel) in &plan.tunnels {
            self.clients.entry(peer).or_insert_with(|| Client::new(peer, tunnel)).tunnel = tunnel;
        }
        (self.shared.plan, self.shared.keys_changed) = (plan, true);
    }

    pub fn plan(&self) -> &Plan {
        &self.shared.plan
    }

    /// The sessions that this node sends by are renewed with them, and go on until that has succeeded.
    pub fn set_credentials(&mut self, credentials: Credentials) {
        self.shared.credentials = Some(credentials);
        self.clients.values_mut().for_each(Client::renew_now);
    }

    /// Takes a datagram for the DTLS port, from a sender that may tunnel to this node.
    pub fn request(&mut self, datagram: &Datagram, now: Duration) {
        self.set_time(now);
        let peer = datagram.peer.ip();
        if let Some(server) = self.servers.get_mut(&peer) {
            let handshakes = server.history.handshakes;
            let is_taken = server.receive(datagram, &mut self.shared);
            if server.history.handshakes > handshakes {
                self.clients.get_mut(&peer).into_iter().for_each(Client::hurry);
            }
            if is_taken {
                return;
            }
        }
        let is_hello = Record::all(&datagram.payload).next().is_some_and(|it| it.client_random().is_some());
        if is_hello
            && self.hellos.admit(self.shared.now)
            && let Err(reason) = self.listen(datagram)
        {
            self.shared.log.log(now, |suppressed| {
                tracing::warn!(%peer, suppressed, "a DTLS handshake is refused: {reason}");
            });
        }
    }

    /// Takes a datagram from a peer's DTLS port.
    pub fn reply(&mut self, datagram: &Datagram, now: Duration) {
        self.set_time(now);
        if let Some(client) = self.clients.get_mut(&datagram.peer.ip()) {
            client.receive(datagram, &mut self.shared);
        }
    }

    /// Runs the timers. Call it about ten times a second.
    pub fn tick(&mut self, now: Duration) {
        self.set_time(now);
        self.clients.values_mut().for_each(|client| client.tick(&mut self.shared));
        self.servers.values_mut().for_each(|server| server.tick(&mut self.shared));
        self.servers.retain(|_, server| !server.is_forgotten(self.shared.now));
    }

    pub fn take_output(&mut self) -> Option<Output> {
        let keyring = std::mem::take(&mut self.shared.keys_changed).then(|| self.keyring());
        let datagrams = std::mem::take(&mut self.shared.outbox);
        (keyring.is_some() || !datagrams.is_empty()).then_some(Output { keyring, datagrams })
    }

    /// The tunnels that this node sends by, and then those that lead to it.
    pub fn rows(&self) -> Vec<DtlsRow> {
        let outbound = self.clients.values().map(|client| client.row(&self.shared));
        outbound.chain(self.servers.values().map(|server| server.row(&self.shared))).collect()
    }

    fn set_time(&mut self, now: Duration) {
        self.shared.now = self.shared.now.max(now);
    }

    /// Nothing is kept of a ClientHello, and no key is computed for it, until it comes with its cookie.
    fn listen(&mut self, Datagram { local, peer, payload }: &Datagram) -> Result<(), String> {
        let (shared, address) = (&mut self.shared, peer.ip());
        let cookies = match &mut self.cookies {
            Some(cookies) => cookies,
            none => none.insert(Cookies::new().map_err(|error| reasons(&error))?),
        };
        let valid = cookies.valid_for(*peer, shared.now).map_err(|error| reasons(&error))?;
        let mut connection = shared.connection(Role::Server(valid), (*local, *peer))?;
        if !connection.listen(payload, &mut shared.outbox) {
            return Ok(());
        }
        let is_stranger = |address: &IpAddr| !shared.plan.names.contains_key(address);
        if is_stranger(&address) && !self.servers.contains_key(&address) {
            let waiting =
                self.servers.iter().filter(|(address, server)| is_stranger(address) && !server.is_up());
            if waiting.count() >= MOST_STRANGERS {
                return Err("too many senders from `accept-from` are without a session".into());
            }
        }
        let server = self.servers.entry(address).or_insert_with(|| Server::new(address, shared.now));
        if !server.limit.admit(shared.now) {
            return Err("the peer begins too many".into());
        }
        server.accept(connection, shared);
        Ok(())
    }

    fn keyring(&self) -> Keyring {
        let mut keyring = Keyring::default();
        keyring
            .outbound
            .extend(self.clients.iter().filter_map(|(&peer, client)| Some((peer, client.keys()?))));
        let servers = self.servers.iter().filter(|(_, server)| server.is_up());
        keyring.inbound.extend(servers.map(|(&peer, server)| (peer, server.keys())));
        keyring
    }
}
