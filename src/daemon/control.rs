//! The control thread. It serves the workers' punts and the engine's timers, and runs other threads' jobs.

use std::mem;
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use control::api::{Code, Refusal};
use control::engine::{Engine, Prepared};
use dataplane::worker::{self, Dataplane, PortSettings, PortStatus};
use dataplane::{PortId, Tables};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};

use super::dtls::Sessions;
use super::kernel::Taps;
use super::report;
use super::watchdog::Watchdog;
use crate::failure::{Context, Outcome};

/// The engine's timers need this, and so do punts: a busy worker makes no system call to announce them.
const TICK_MS: u8 = 10;
const PORT_CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// So many punts are served in a row before timers and jobs get their turn.
const PUNT_BATCH: usize = 1024;

/// What only the control thread touches.
pub struct Core {
    pub engine: Engine,
    pub dataplane: Dataplane,
    pub taps: Taps,
    /// As of the last check.
    pub ports: Vec<PortStatus>,
    /// How often the ports have changed.
    pub port_changes: u64,
    pub dtls: Sessions,
    stopping: bool,
}

impl Core {
    pub fn now(&self) -> Duration {
        Duration::from_millis(self.dataplane.now().0)
    }

    /// Installs a domain together with the ports that it was compiled for. Returns the one before.
    pub fn install_with_ports(&mut self, prepared: Prepared, ports: &[PortSettings]) -> Prepared {
        let old = self.engine.install(prepared);
        // Workers that are late take the tables when they can.
        if let Some(Err(error)) = self.engine.take_tables().map(|it| self.dataplane.switch_ports(ports, it)) {
            tracing::error!("{error}");
        }
        self.port_changes += 1;
        self.check_ports();
        old
    }

    /// True if more punts may be waiting.
    fn serve_punts(&mut self) -> bool {
        let now = self.now();
        for _ in 0..PUNT_BATCH {
            let Some((punt, frame)) = self.dataplane.next_punt() else { return false };
            self.engine.punt(punt, &frame, now);
        }
        true
    }

    fn check_ports(&mut self) {
        let ports = self.dataplane.check_ports();
        let before = mem::replace(&mut self.ports, ports);
        for (id, name, _) in report::own_ports(&self.engine) {
            let was_up = before.get(id.index()).is_none_or(|before| before.up);
            if let Some(port) = self.ports.get(id.index()).filter(|port| port.up != was_up) {
                tracing::warn!("port {name}: the link is {}", if port.up { "up" } else { "down" });
            }
        }
        for (id, port) in (0..).map(PortId).zip(&self.ports) {
            self.engine.set_link(id, port.up);
        }
    }

    /// Tables go out before frames, so that an answer to a frame already finds them. But frames that have waited for a
    /// neighbour go first, or later ones would overtake them.
    fn flush(&mut self) -> Result<(), worker::Error> {
        let mut released = Ok(());
        if self.engine.has_frames_that_waited() {
            let interim = self.engine.interim_tables();
            released = self.send(interim).and_then(|()| self.dataplane.finish_transmitting());
        }
        let tables = self.engine.take_tables();
        self.send(tables).and(released)
    }

    fn send(&mut self, tables: Option<Arc<Tables>>) -> Result<(), worker::Error> {
        let published = tables.map_or(Ok(()), |tables| self.dataplane.publish(tables));
        while let Some((port, frame)) = self.engine.next_frame() {
            self.dataplane.transmit(port, &frame);
        }
        published
    }
}

type Job = Box<dyn FnOnce(&mut Core) + Send>;

/// How other threads reach the control thread. Their jobs hold up BFD and ARP, so parsing,
/// serialising and freeing what is large stay with the caller.
#[derive(Clone)]
pub struct Control {
    jobs: mpsc::Sender<Job>,
    bell: Arc<EventFd>,
}

impl Control {
    /// Runs `job` on the control thread.
    pub fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (answer, answered) = mpsc::sync_channel(1);
        // A job that is dropped unrun closes its channel, which is reported below.
        let _ = self.jobs.send(Box::new(move |core| drop(answer.send(job(core)))));
        let _ = self.bell.write(1);
        answered.recv().map_err(|_| Refusal::new(Code::Failed, "the node is stopping"))
    }

    /// Like [`Self::ask`], and returns once every worker uses what the job changed.
    pub fn change<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Core) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (result, published) =
            self.ask(|core| (job(core), core.flush().map_err(|error| error.to_string())))?;
        let late = |error| Refusal::new(Code::WorkerStuck, format!("the change is made, but {error}"));
        published.map(|()| result).map_err(late)
    }

    pub fn stop(&self) {
        let _ = self.change(|core| {
            core.engine.resign();
            core.stopping = true;
        });
    }
}

pub struct ControlLoop {
    core: Core,
    jobs: mpsc::Receiver<Job>,
    bell: Arc<EventFd>,
}

impl ControlLoop {
    /// `dataplane` has been launched with the engine's tables.
    pub fn new(engine: Engine, dataplane: Dataplane) -> Outcome<(Self, Control)> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK);
        let bell = Arc::new(bell.context("cannot create an eventfd")?);
        let (sender, jobs) = mpsc::channel();
        let taps = Taps::new(Default::default()).context("cannot create an epoll instance")?;
        let mut core = Core {
            engine,
            dataplane,
            taps,
            ports: Vec::new(),
            port_changes: 0,
            dtls: Sessions::default(),
            stopping: false,
        };
        core.check_ports();
        Ok((Self { core, jobs, bell: Arc::clone(&bell) }, Control { jobs: sender, bell }))
    }

    /// For what has to be done before it runs.
    pub fn core(&mut self) -> &mut Core {
        &mut self.core
    }

    /// Returns after [`Control::stop`], once the node has handed its virtual routers over, with the workers still running.
    pub fn run(mut self, mut watchdog: Watchdog) -> Core {
        let mut ports_checked = Instant::now();
        while !self.core.stopping || self.core.engine.is_master() {
            // Punts come before timers, so that a stall of this thread is not read as a peer's silence.
            let more_punts = self.core.serve_punts();
            self.core.taps.exchange(&mut self.core.engine);
            self.core.engine.tick(self.core.now());
            if ports_checked.elapsed() >= PORT_CHECK_INTERVAL {
                self.core.check_ports();
                ports_checked = Instant::now();
            }
            if let Err(error) = self.core.flush() {
                tracing::error!("{error}");
            }
            watchdog.check(&self.core.dataplane);
            match self.jobs.try_recv() {
                Ok(job) => job(&mut self.core),
                Err(_) if more_punts => {}
                Err(_) => self.sleep(),
            }
        }
        self.core
    }

    fn sleep(&self) {
        let wakers = [self.bell.as_fd(), self.core.dataplane.punt_fd(), self.core.taps.as_fd()];
        // Whatever ends the wait, a signal included, the loop looks at everything again.
        let _ = poll(&mut wakers.map(|waker| PollFd::new(waker, PollFlags::POLLIN)), TICK_MS);
        let _ = self.bell.read();
    }
}
