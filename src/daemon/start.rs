//! From the command line to flowing packets, and back down.

use std::sync::{Arc, Condvar, Mutex};
use std::thread;

use control::api::Claim;
use control::domain::{Domain, Idle, Node};
use control::engine::{BfdSecrets, Engine};
use control::saved::State;
use dataplane::worker::{self, Dataplane, Settings};

use super::candidate::{Candidate, read_file};
use super::config_store::ConfigStore;
use super::control::ControlLoop;
use super::devices::port_settings;
use super::kernel::Kernel;
use super::signals::Signals;
use super::store::Store;
use super::watchdog::Watchdog;
use super::{Daemon, dtls, systemd};
use crate::cli::Run;
use crate::failure::{Context, Failure, Outcome};
use crate::log;

/// Runs the node until a signal stops it.
pub fn run(arguments: &Run) -> Outcome {
    let signals = Signals::catch().context("cannot catch signals")?;
    let given = read_file(&arguments.domain.file).and_then(|file| Candidate::for_any_node(Arc::new(file)));
    let given = given.map_err(|diagnostics| Failure::Report(diagnostics.to_string()))?;
    let node = given.domain.pick_node(arguments.domain.node.as_deref())?.to_owned();
    given.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

    let claim = Claim::new(&arguments.socket.path)?;
    let store = Store::open(arguments.state_dir.as_deref(), &node)?;
    let (state, domain) = store.resume(given, &node);
    dtls::check_files(&domain, &node)?;
    let domain = Arc::new(domain);

    // Threads start only from here on: they inherit the set of CPUs that the workers have left.
    let (engine, dataplane) = launch(&domain, &node, &state)?;
    log::detach().context("cannot start a thread")?;
    let (mut control_loop, control) = ControlLoop::new(engine, dataplane)?;
    let (kernel, plans) = Kernel::start(control_loop.core())?;
    // A file with which the node cannot start is not saved, so that it displaces nothing.
    if let Err(error) = store.save(&state) {
        tracing::error!("{error}; apply is refused until that is fixed");
    }
    let config = Mutex::new(ConfigStore::new(
        node.clone(),
        control.clone(),
        Arc::clone(&kernel),
        store,
        state,
        domain,
    ));
    let daemon = Arc::new(Daemon {
        node,
        control,
        config,
        wishes: Default::default(),
        trial_started: Condvar::new(),
        kernel,
        captures: Arc::default(),
    });

    let file = arguments.domain.file.clone();
    spawn("signals", &daemon, move |daemon| signals.obey(daemon, &file))?;
    spawn("trial", &daemon, |daemon| daemon.end_trials_on_time())?;
    spawn("routes", &daemon, |daemon| daemon.expire_routes())?;
    spawn("twins", &daemon, |daemon| daemon.kernel.keep_twins(&daemon.control))?;
    spawn("netlink", &daemon, |daemon| daemon.kernel.follow_routes(&daemon.control, plans))?;
    spawn("sids", &daemon, |daemon| daemon.follow_sids())?;
    spawn("dtls", &daemon, |daemon| dtls::serve(&daemon.control))?;
    let served = Arc::clone(&daemon);
    let server = claim.serve(move |connection| served.converse(connection))?;
    tracing::info!("node {} is forwarding; its socket is {}", daemon.node, arguments.socket.path.display());
    systemd::notify("READY=1");

    let core = control_loop.run(Watchdog::from_environment());
    systemd::notify("STOPPING=1");
    core.dataplane.stop();
    daemon.kernel.close();
    // The claim goes last, so that the next process finds the devices free.
    drop(server);
    tracing::info!("stopped");
    Ok(())
}

fn launch(domain: &Arc<Domain>, node: &str, state: &State) -> Outcome<(Engine, Dataplane)> {
    let settings = domain.nodes.get(node).map(settings).unwrap_or_default();
    let secrets = BfdSecrets::read(domain, node)?;
    let mut dataplane = Dataplane::start(&settings).map_err(explain)?;
    let mut engine = Engine::new(Arc::clone(domain), node, dataplane.macs(), dataplane.workers())?;
    engine.set_bfd_secrets(secrets);
    for function in &state.drained {
        if engine.drain(function, true).is_ok() {
            tracing::info!("function {function} is still drained");
        }
    }
    for function in &state.forced {
        // One that the file no longer has is forgotten.
        let _ = engine.force_drain(function);
    }
    dataplane.launch(first_tables(&mut engine)?).map_err(explain)?;
    Ok((engine, dataplane))
}

pub fn settings(node: &Node) -> Settings {
    Settings {
        ports: port_settings(node),
        cores: node.runtime.cores.clone(),
        idle: node.runtime.idle.map(|idle| match idle {
            Idle::Poll => worker::Idle::Poll,
            Idle::Sleep => worker::Idle::Sleep,
        }),
        eal: node.runtime.eal.clone(),
        distribute: node.runtime.distribute,
        buffers: node.runtime.buffers,
    }
}

pub fn first_tables(engine: &mut Engine) -> Outcome<Arc<dataplane::Tables>> {
    engine.take_tables().ok_or_else(|| Failure::new("the engine has made no tables"))
}

/// The error, and what to do about it.
pub fn explain(error: worker::Error) -> Failure {
    match error.help() {
        Some(help) => Failure::new(format!("{error}\nhelp: {help}")),
        None => error.into(),
    }
}

fn spawn(name: &str, daemon: &Arc<Daemon>, work: impl FnOnce(&Daemon) + Send + 'static) -> Outcome {
    let daemon = Arc::clone(daemon);
    thread::Builder::new()
        .name(name.into())
        .spawn(move || work(&daemon))
        .map(drop)
        .context("cannot start a thread")
}
