//! The speaker as a process. One poll loop serves the peers; whatever may block has a thread of its own.

mod keyring;
mod link;
mod socket;
mod tcp;
mod tcp_ao;
mod watch;
mod wire;

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::atomic::AtomicCell;
use keyring::Keyring;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
pub use socket::{SpeakerRequest, speaker_socket};
use tracing::{debug, error, info, warn};
use watch::{Settings, Watch};
use wire::{Phase, Wire};

use super::{Action, AoStatus, ConnectionId, Speaker};
use crate::api::{Claim, ClaimError};
use crate::domain::{Bgp, Diagnostics, Name, NoNode, Peer};

const TICK: Duration = Duration::from_millis(100);
/// How long sessions wait for the node's routes, lest an End-of-RIB go out without them.
const FIRST_CONTACT: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    #[error(transparent)]
    File(#[from] Diagnostics),
    #[error(transparent)]
    NoNode(#[from] NoNode),
    #[error("node `{0}` has no `bgp`: give it one, with `asn`, `route-target` and `peers`")]
    NoBgp(Name),
    #[error("node `{0}` has no IPv4 endpoint: give it a `bgp.router-id`")]
    NoRouterId(Name),
    #[error(
        "cannot listen on {0}: {1}; `bgp.listen` needs a free port on an address of this host, and CAP_NET_BIND_SERVICE below 1024"
    )]
    Listen(SocketAddr, io::Error),
    #[error("peer {0} cannot have its `tcp-ao`: {1}")]
    TcpAo(IpAddr, String),
    #[error(transparent)]
    Socket(#[from] ClaimError),
    #[error("cannot start the speaker: {0}")]
    System(#[from] io::Error),
}

/// What the threads share.
struct Hub {
    speaker: Mutex<Speaker>,
    /// The speaker may have news for the node.
    news: Condvar,
    /// Ends the loop's wait.
    bell: EventFd,
    settings: AtomicCell<Option<Box<Settings>>>,
    /// The TCP-AO keys in use with each peer, as of the last tick.
    signing: Mutex<BTreeMap<IpAddr, AoStatus>>,
    start: Instant,
}

struct Loop {
    bgp: Bgp,
    keyring: Keyring,
    /// How often each peer was called since a connection with it last stood.
    calls: BTreeMap<IpAddr, usize>,
    last_survey: Duration,
    listener: Option<TcpListener>,
    wires: BTreeMap<ConnectionId, Wire>,
}

/// Runs the speaker of a file's node until `stop` is set, and reads the file again whenever it changes or `reload` is set.
///
/// Sessions then end without a NOTIFICATION, so that peers keep its routes while it restarts.
/// Its threads are not joined: the process is expected to end.
pub fn run(
    file: &Path,
    node: Option<&str>,
    socket: &Path,
    stop: &AtomicBool,
    reload: Arc<AtomicBool>,
) -> Result<(), StartError> {
    let (watch, mut settings) = Watch::open(file, node)?;
    let node_socket = watch.forwards.then(|| socket.to_owned());
    let claim = match Claim::new(&speaker_socket(socket)) {
        Err(error @ ClaimError::Io(..)) => {
            warn!("`show bgp` will not work: {error}");
            None
        }
        claim => Some(claim?),
    };
    let mut state = Loop {
        listener: listen(&settings.bgp, &settings.keyring)?,
        bgp: settings.bgp.clone(),
        keyring: std::mem::take(&mut settings.keyring),
        calls: BTreeMap::new(),
        last_survey: Duration::ZERO,
        wires: BTreeMap::new(),
    };
    let hub = Arc::new(Hub::new(settings)?);

    let (first_contact, contacted) = mpsc::channel();
    if let Some(socket) = node_socket.clone() {
        let first_contact = first_contact.clone();
        spawn("node", &hub, move |hub| link::run(hub, &socket, first_contact))?;
    }
    drop(first_contact);
    let _ = contacted.recv_timeout(FIRST_CONTACT);
    spawn("file", &hub, move |hub| watch.run(hub, &reload))?;
    let shared = hub.clone();
    let serve = move |client| socket::serve(&shared, node_socket.as_deref(), client);
    let _server = claim.map(|claim| claim.serve(serve)).transpose()?;

    info!("speaking BGP as AS {}", state.bgp.asn);
    let mut ready = Vec::new();
    while !stop.load(Ordering::Relaxed) {
        state.turn(&hub, &ready);
        ready = state.wait(&hub);
    }
    Ok(())
}

impl Loop {
    fn turn(&mut self, hub: &Hub, ready: &[ConnectionId]) {
        let (mut speaker, now) = (hub.speaker(), hub.now());
        if let Some(settings) = hub.settings.take() {
            self.reconfigure(*settings, &mut speaker, now);
        }
        for &id in ready {
            if let Some(wire) = self.wires.get_mut(&id)
                && let Err(error) = wire.read(id, &mut speaker, now)
            {
                wire.fail(&error, id, &mut speaker, now);
            }
        }
        self.accept(&mut speaker, now);
        speaker.tick(now);
        while let Some(action) = speaker.next_action() {
            match action {
                Action::Connect(id, peer) => match self.call(&peer) {
                    Ok(wire) => _ = self.wires.insert(id, wire),
                    Err(error) => speaker.lost(id, error.to_string(), now),
                },
                Action::Close(id, last) => {
                    self.wires.get_mut(&id).into_iter().for_each(|it| it.close(&last, now))
                }
            }
        }
        self.wires.retain(|&id, wire| {
            if let Err(error) = wire.write(id, &mut speaker) {
                wire.fail(&error, id, &mut speaker, now);
            }
            !wire.is_done(now)
        });
        if speaker.has_news_for_node() {
            hub.news.notify_one();
        }
        if now >= self.last_survey + TICK {
            self.last_survey = now;
            self.survey(hub);
        }
    }

    fn call(&mut self, peer: &Peer) -> io::Result<Wire> {
        let calls = self.calls.entry(peer.address).or_default();
        let failed = std::mem::replace(calls, calls.wrapping_add(1));
        let stream = tcp::connect(peer, self.bgp.listen, self.keyring.of(peer.address), failed)?;
        Ok(Wire::new(stream, Phase::Connecting, peer.address, &self.keyring))
    }

    /// Notes the signed connections that stand.
    fn survey(&mut self, hub: &Hub) {
        let signed = self.wires.values().filter_map(|wire| Some((wire.peer.to_canonical(), wire.signing()?)));
        let signed: BTreeMap<_, _> = signed.collect();
        self.calls.retain(|peer, _| !signed.contains_key(peer));
        *hub.signing() = signed;
    }

    /// The connections that are ready.
    fn wait(&self, hub: &Hub) -> Vec<ConnectionId> {
        let others = self.listener.iter().map(AsFd::as_fd).chain([hub.bell.as_fd()]);
        let others = others.map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let mut fds: Vec<PollFd> = self.wires.values().map(Wire::interest).chain(others).collect();
        // A signal ends the wait early, and the bell may not have rung: neither is an error.
        let _ = (poll(&mut fds, TICK.as_millis() as u16), hub.bell.read());
        self.wires.keys().zip(&fds).filter(|(_, fd)| fd.any() == Some(true)).map(|(&id, _)| id).collect()
    }

    fn accept(&mut self, speaker: &mut Speaker, now: Duration) {
        let Some(listener) = &self.listener else { return };
        let prepared = |(stream, from): (TcpStream, SocketAddr)| {
            stream.set_nonblocking(true)?;
            tcp_ao::ask_for_first(&stream, self.keyring.of(from.ip()))?;
            Ok((stream, from))
        };
        match listener.accept().and_then(prepared) {
            Ok((stream, from)) => match speaker.accept(from.ip().to_canonical(), now) {
                Some(id) => {
                    _ = self.wires.insert(id, Wire::new(stream, Phase::Open, from.ip(), &self.keyring))
                }
                None => debug!("refused a connection from {from}"),
            },
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => {
                // Out of descriptors, the listener stays ready: do not spin on it.
                warn!("cannot accept a connection: {error}");
                thread::sleep(TICK);
            }
        }
    }

    fn reconfigure(
        &mut self,
        Settings { bgp, keyring, identifier, programs }: Settings,
        speaker: &mut Speaker,
        now: Duration,
    ) {
        // The listener holds the peers' passwords and keys.
        if self.listener.is_none()
            || (bgp.listen, &bgp.peers, &keyring) != (self.bgp.listen, &self.bgp.peers, &self.keyring)
        {
            self.listener = None;
            self.listener = listen(&bgp, &keyring).inspect_err(|error| error!("{error}")).unwrap_or_default();
        }
        speaker.configure(&bgp, identifier, now);
        speaker.announce_programs(programs, bgp.spi_reuse_time, now);
        for (&id, wire) in &mut self.wires {
            if let Err(error) = wire.rekey(&keyring) {
                wire.fail(&error, id, speaker, now);
            }
        }
        self.calls.clear();
        (self.bgp, self.keyring) = (bgp, keyring);
    }
}

impl Hub {
    fn new(Settings { bgp, identifier, programs, .. }: Settings) -> io::Result<Self> {
        let mut speaker = Speaker::new(&bgp, identifier);
        speaker.announce_programs(programs, bgp.spi_reuse_time, Duration::ZERO);
        Ok(Self {
            speaker: Mutex::new(speaker),
            news: Condvar::new(),
            bell: EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?,
            settings: AtomicCell::new(None),
            signing: Mutex::default(),
            start: Instant::now(),
        })
    }

    fn speaker(&self) -> MutexGuard<'_, Speaker> {
        self.speaker.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn signing(&self) -> MutexGuard<'_, BTreeMap<IpAddr, AoStatus>> {
        self.signing.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn now(&self) -> Duration {
        self.start.elapsed()
    }

    fn change(&self, change: impl FnOnce(&mut Speaker)) {
        change(&mut self.speaker());
        self.ring();
    }

    fn hand_over(&self, settings: Settings) {
        self.settings.store(Some(Box::new(settings)));
        self.ring();
    }

    fn ring(&self) {
        // At worst, the loop looks again after a tick.
        let _ = self.bell.write(1);
    }
}

fn listen(bgp: &Bgp, keyring: &Keyring) -> Result<Option<TcpListener>, StartError> {
    let listen = |address| {
        tcp::listen(address, &bgp.peers, keyring).map_err(|error| StartError::Listen(address, error))
    };
    bgp.listen.map(listen).transpose()
}

fn spawn(name: &str, hub: &Arc<Hub>, work: impl FnOnce(&Hub) + Send + 'static) -> io::Result<()> {
    let hub = hub.clone();
    thread::Builder::new().name(name.into()).spawn(move || work(&hub)).map(drop)
}
