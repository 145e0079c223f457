//! `chainring bgp`

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

use crate::cli::Bgp;
use crate::failure::{Context, Outcome};

pub fn run(Bgp { domain, socket }: &Bgp) -> Outcome {
    let (stop, reload) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    for (signal, raised) in [(SIGTERM, &stop), (SIGINT, &stop), (SIGHUP, &reload)] {
        flag::register(signal, Arc::clone(raised)).context("cannot catch signals")?;
    }
    control::bgp::run(&domain.file, domain.node.as_deref(), &socket.path, &stop, reload)?;
    tracing::info!("stopped");
    Ok(())
}
