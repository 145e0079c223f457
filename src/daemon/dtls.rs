//! The thread that does DTLS handshakes, so that no peer and no flood can hold up BFD and ARP with them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use control::api::Refusal;
use control::domain::{Domain, Dtls};
use control::dtls::{Credentials, DtlsRow, Endpoint, FileStamps, Inbox, Plan};
use control::secret::BadSecret;
use crossbeam::channel::Select;

use super::control::Control;

const TICK: Duration = Duration::from_millis(50);
const FILE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// So many datagrams of each kind are served before their answers are sent.
const BATCH: usize = 32;

/// The node's sessions. The control thread hands this out, and never takes its lock.
#[derive(Clone, Default)]
pub struct Sessions(Arc<Mutex<Endpoint>>);

impl Sessions {
    pub fn rows(control: &Control) -> Result<Vec<DtlsRow>, Refusal> {
        Ok(control.ask(|core| core.dtls.clone())?.endpoint().rows())
    }

    fn endpoint(&self) -> MutexGuard<'_, Endpoint> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the files that `node` names for DTLS can be used.
pub fn check_files(domain: &Domain, node: &str) -> Result<(), BadSecret> {
    let settings = domain.nodes.get(node).and_then(|node| node.dtls.as_ref());
    settings.map_or(Ok(()), |settings| Credentials::load(settings).map(drop))
}

/// Returns when the node stops. It sleeps for as long as the node has no use for DTLS.
pub fn serve(control: &Control) {
    let Ok((sessions, inbox)) = control.ask(|core| (core.dtls.clone(), core.engine.dtls_inbox())) else {
        return;
    };
    let (started, mut files) = (Instant::now(), Files::default());
    let mut ticked = started;
    while let Some(plan) = wait(&inbox, &sessions) {
        let mut endpoint = sessions.endpoint();
        let is_new = plan.map(|plan| endpoint.configure(plan)).is_some();
        files.follow(&mut endpoint, is_new);
        inbox.replies.try_iter().take(BATCH).for_each(|it| endpoint.reply(&it, started.elapsed()));
        inbox.requests.try_iter().take(BATCH).for_each(|it| endpoint.request(&it, started.elapsed()));
        if is_new || ticked.elapsed() >= TICK {
            endpoint.tick(started.elapsed());
            ticked = Instant::now();
        }
        let output = endpoint.take_output();
        drop(endpoint);
        if let Some(output) = output {
            // A worker that is stuck takes the keys when it can, and the watchdog tells of it.
            drop(control.change(|core| core.engine.dtls_output(output, core.now())));
        }
    }
}

/// Waits for a datagram, the next tick or a new plan, and returns the last. None if the engine is gone.
fn wait(inbox: &Inbox, sessions: &Sessions) -> Option<Option<Plan>> {
    let mut select = Select::new();
    select.recv(&inbox.plans);
    select.recv(&inbox.replies);
    select.recv(&inbox.requests);
    let is_idle = *sessions.endpoint().plan() == Plan::default();
    if is_idle {
        select.ready();
    } else {
        let _ = select.ready_timeout(TICK);
    }
    match inbox.plans.try_recv() {
        Ok(plan) => Some(Some(inbox.plans.try_iter().last().unwrap_or(plan))),
        Err(error) => error.is_empty().then_some(None),
    }
}

/// What the credentials in use were read from.
#[derive(Default)]
struct Files {
    read: Option<(Dtls, FileStamps)>,
    checked: Option<Instant>,
}

impl Files {
    /// Reads them again if they have changed, so that a certificate or a key is replaced by writing its file.
    fn follow(&mut self, endpoint: &mut Endpoint, is_due: bool) {
        if !is_due && self.checked.is_some_and(|checked| checked.elapsed() < FILE_CHECK_INTERVAL) {
            return;
        }
        let present =
            endpoint.plan().settings.as_ref().map(|settings| (settings.clone(), FileStamps::of(settings)));
        if let Some((settings, _)) = present.as_ref().filter(|_| present != self.read) {
            match Credentials::load(settings) {
                Ok(credentials) => {
                    endpoint.set_credentials(credentials);
                    tracing::info!("read the credentials for DTLS");
                }
                Err(error) => tracing::error!("{error}; DTLS goes on with the credentials that it had"),
            }
        }
        (self.read, self.checked) = (present, Some(Instant::now()));
    }
}
