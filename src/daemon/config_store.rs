//! Keeps the domain file that is in force, and changes it all or nothing: validate, save, then install.

use std::net::SocketAddr;
use std::process;
use std::sync::Arc;
use std::time::{Duration, Instant};

use control::api::{Changes, Code, FileText, Refusal, Status};
use control::bgp::{Feed, Learned};
use control::compile::Revision;
use control::domain::{Change, Domain, Impact, diff};
use control::engine::BfdSecrets;
use control::kernel::sids::{self, Sid, SidRow};
use control::saved::State;

use super::candidate::Candidate;
use super::control::{Control, Core};
use super::devices::PortChange;
use super::kernel::Kernel;
use super::metrics::Exporter;
use super::store::Store;

pub struct ConfigStore {
    node: String,
    control: Control,
    kernel: Arc<Kernel>,
    store: Store,
    exporter: Exporter,
    /// What a restart would resume.
    state: State,
    /// The domain of the file in force, with the node's ports in their places. The engine's may hold more.
    domain: Arc<Domain>,
    learned: Learned,
    /// From FRR, and what has become of each.
    sids: Vec<Sid>,
    sid_rows: Vec<SidRow>,
    started: Instant,
    trial: Option<Trial>,
    generation: u64,
}

/// A file that is in force but not saved, until it is confirmed.
struct Trial {
    file: Arc<FileText>,
    deadline: Instant,
    /// The domain of the saved file, ready so that going back cannot fail.
    fallback: Arc<Domain>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Draining {
    Off,
    Gentle,
    Forced,
}

impl ConfigStore {
    /// The engine runs `domain`, which is that of `state`.
    pub fn new(
        node: String,
        control: Control,
        kernel: Arc<Kernel>,
        store: Store,
        state: State,
        domain: Arc<Domain>,
    ) -> Self {
        let exporter = Exporter::new(control.clone());
        let (learned, started) = (Learned::new(&node, Arc::clone(&domain)), Instant::now());
        let mut config = Self {
            node,
            control,
            kernel,
            sids: Vec::new(),
            sid_rows: Vec::new(),
            store,
            exporter,
            state,
            domain,
            learned,
            started,
            trial: None,
            generation: 0,
        };
        config.serve_metrics();
        config
    }

    pub fn domain(&self) -> Arc<Domain> {
        Arc::clone(&self.domain)
    }

    pub fn file(&self) -> Arc<FileText> {
        Arc::clone(self.trial.as_ref().map_or(self.state.applied(), |trial| &trial.file))
    }

    pub fn status(&self) -> Result<Status, Refusal> {
        let left =
            |trial: &Trial| trial.deadline.saturating_duration_since(Instant::now()).as_millis() as u64;
        Ok(Status {
            node: self.node.clone(),
            release: env!("CARGO_PKG_VERSION").into(),
            pid: process::id(),
            uptime_ms: self.control.ask(|core| core.dataplane.now().0)?,
            file: self.file().name.clone(),
            generation: self.generation,
            confirm_within_ms: self.trial.as_ref().map(left),
            rollbacks: self.state.history_len() + usize::from(self.trial.is_some()),
            state_file: self.store.path(),
        })
    }

    /// With `confirm_within`, the change is on trial. It takes the place of any trial under way.
    pub fn apply(
        &mut self,
        candidate: Candidate,
        confirm_within: Option<Duration>,
    ) -> Result<Changes, Refusal> {
        let Candidate { file, domain, warnings } = candidate;
        let changes = self.changes_to(&domain)?;
        let (domain, ports) = self.placed(domain);
        ports.iter().try_for_each(PortChange::provide)?;
        let name = file.name.clone();
        if let Some(time) = confirm_within {
            self.prepare(&domain, self.state.with_unconfirmed(&file))?;
            let fallback = self.trial.take().map_or_else(|| self.domain(), |trial| trial.fallback);
            self.trial = Some(Trial { file, deadline: Instant::now() + time, fallback });
        } else {
            self.prepare(&domain, self.state.with_applied(file))?;
            self.trial = None;
        }
        self.put_in_force(domain, ports)?;
        let until = confirm_within.map(|time| format!(", on trial for {}", humantime::format_duration(time)));
        tracing::info!(changes = changes.len(), "applied {name}{}", until.unwrap_or_default());
        Ok(Changes { changes, warnings })
    }

    pub fn confirm(&mut self) -> Result<Status, Refusal> {
        let nothing = || {
            Refusal::new(
                Code::Conflict,
                "no change waits to be confirmed; if its time ran out, it was rolled back",
            )
        };
        let file = Arc::clone(&self.trial.as_ref().ok_or_else(nothing)?.file);
        self.save(self.state.with_applied(file))?;
        self.trial = None;
        tracing::info!("confirmed {}", self.file().name);
        self.status()
    }

    /// Ends a trial, or else goes back to the file before the last one.
    pub fn rollback(&mut self) -> Result<Changes, Refusal> {
        let (domain, ports, changes);
        if let Some(trial) = self.trial.take() {
            changes = diff(&self.domain, &trial.fallback, &self.node);
            (domain, ports) = self.placed(Arc::unwrap_or_clone(trial.fallback));
            ports.iter().for_each(PortChange::provide_what_is_there);
        } else {
            let nothing = || Refusal::new(Code::Conflict, "there is no earlier file to roll back to");
            let state = self.state.rolled_back().ok_or_else(nothing)?;
            (domain, ports) = self.placed(Candidate::new(Arc::clone(state.applied()), &self.node)?.domain);
            changes = self.changes_to(&domain)?;
            ports.iter().try_for_each(PortChange::provide)?;
            self.prepare(&domain, state)?;
        }
        self.put_in_force(domain, ports)?;
        tracing::info!(changes = changes.len(), "rolled back to {}", self.file().name);
        Ok(Changes { changes, warnings: Vec::new() })
    }

    /// When the trial under way runs out.
    pub fn deadline(&self) -> Option<Instant> {
        self.trial.as_ref().map(|trial| trial.deadline)
    }

    /// Taking a function out cannot wait for room on a disk, so a failure to save is only logged.
    pub fn drain(&mut self, function: String, how: Draining) -> Result<(), Refusal> {
        let name = function.clone();
        let names = self.control.change(move |Core { engine, .. }| {
            match how {
                Draining::Forced => engine.force_drain(&name),
                _ => engine.drain(&name, how == Draining::Gentle),
            }
            .map(|()| {
                (engine.drained().map(String::from).collect(), engine.forced().map(String::from).collect())
            })
        })?;
        (self.state.drained, self.state.forced) =
            names.map_err(|error| Refusal::new(Code::NotFound, error))?;
        let state = match how {
            Draining::Off => "no longer drained",
            Draining::Gentle => "drained",
            Draining::Forced => "drained by force",
        };
        tracing::info!("function {function} is {state}");
        if let Err(error) = self.store.save(&self.state) {
            tracing::error!("{error}; a restart will forget that");
        }
        Ok(())
    }

    pub fn learned(&self) -> &Learned {
        &self.learned
    }

    /// Puts the speaker's routes in force, and drops those that have been stale for too long.
    pub fn learn(&mut self, feed: Option<&Feed>) -> Result<(), Refusal> {
        let now = self.started.elapsed();
        let received = feed.map_or(Ok(()), |feed| self.learned.receive(feed, now));
        received.map_err(|error| Refusal::new(Code::Conflict, error))?;
        self.learned.expire(now);
        self.learned.patch().map_or(Ok(()), |merged| self.install(merged, None))
    }

    pub fn sids(&self) -> Vec<SidRow> {
        self.sid_rows.clone()
    }

    pub fn learn_sids(&mut self, sids: Vec<Sid>) -> Result<(), Refusal> {
        if sids == self.sids {
            return Ok(());
        }
        self.sids = sids;
        let merged = self.merged();
        self.install(merged, None)
    }

    /// The file's domain with all that has been learned: SIDs from FRR, and then BGP's routes.
    fn merged(&mut self) -> Arc<Domain> {
        let mut domain = self.domain();
        self.sid_rows = match &self.sids[..] {
            [] => Vec::new(),
            sids => sids::add_to(Arc::make_mut(&mut domain), &self.node, sids),
        };
        self.learned.adopt(domain)
    }

    /// Refuses what a running node cannot change.
    fn changes_to(&self, domain: &Domain) -> Result<Vec<Change>, Refusal> {
        let changes = diff(&self.domain, domain, &self.node);
        let fixed = changes.iter().filter(|change| change.impact == Impact::Restart);
        let fixed: String = fixed.map(|change| format!("\n  {}: {}", change.key, change.detail)).collect();
        if fixed.is_empty() {
            return Ok(changes);
        }
        let message = format!("nothing was changed, because this needs a restart of the node:{fixed}");
        Err(Refusal::new(Code::NeedsRestart, message))
    }

    /// Moves the node's ports to the places that they have now, and says what the devices have to do.
    fn placed(&self, mut domain: Domain) -> (Domain, Option<PortChange>) {
        let nodes = self.domain.nodes.get(&self.node).zip(domain.nodes.get_mut(&self.node));
        let ports = nodes.and_then(|(running, node)| {
            node.keep_places_of(running);
            PortChange::between(&self.control, running, node)
        });
        (domain, ports)
    }

    /// The other steps of a change that can fail, undone if one does.
    fn prepare(&mut self, domain: &Domain, state: State) -> Result<(), Refusal> {
        domain.nodes.get(&self.node).map_or(Ok(()), |node| self.kernel.check(node))?;
        let secrets = BfdSecrets::read(domain, &self.node);
        let secrets =
            secrets.map_err(|error| Refusal::new(Code::Failed, format!("{error}; nothing was changed")))?;
        let address = self.metrics_address(domain);
        let moves = address != self.metrics_address(&self.domain);
        let listening = if moves { self.exporter.listen(address) } else { Ok(()) };
        listening.and_then(|()| self.save(state)).inspect_err(|_| self.serve_metrics())?;
        self.control.ask(|core| core.engine.set_bfd_secrets(secrets))
    }

    /// Forwarding matters more than its metrics, so a failure is only logged.
    fn serve_metrics(&mut self) {
        if let Err(error) = self.exporter.listen(self.metrics_address(&self.domain)) {
            tracing::error!("{error}");
        }
    }

    fn metrics_address(&self, domain: &Domain) -> Option<SocketAddr> {
        domain.nodes.get(&self.node)?.metrics
    }

    fn save(&mut self, state: State) -> Result<(), Refusal> {
        let unchanged = |error| Refusal::new(Code::Failed, format!("{error}; nothing was changed"));
        self.store.save(&state).map_err(unchanged)?;
        self.state = state;
        Ok(())
    }

    fn put_in_force(&mut self, domain: Domain, ports: Option<PortChange>) -> Result<(), Refusal> {
        self.generation += 1;
        self.domain = Arc::new(domain);
        self.serve_metrics();
        let merged = self.merged();
        self.install(merged, ports.as_ref())?;
        self.kernel.follow_ports(&self.control, false)
    }

    /// The one place where a domain goes to the engine.
    fn install(&mut self, domain: impl Into<Revision>, ports: Option<&PortChange>) -> Result<(), Refusal> {
        let preparer = self.control.ask(|core| core.engine.preparer())?;
        if let Some(change) = ports {
            preparer.set_port_macs(change.macs()?);
        }
        let prepared = preparer.prepare(domain).map_err(|error| Refusal::new(Code::Failed, error))?;
        let ports = ports.map(|change| change.ports.clone());
        let install = move |core: &mut Core| match ports {
            Some(ports) => core.install_with_ports(prepared, &ports),
            None => core.engine.install(prepared),
        };
        self.control.change(install).map(drop)
    }
}
