//! SIGTERM and SIGINT stop the node. SIGHUP applies the file that it was started with.

use std::path::Path;
use std::sync::mpsc;
use std::{io, mem, thread};

use control::api::Refusal;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use super::{Daemon, read_file};

pub struct Signals(signal_hook::iterator::Signals);

impl Signals {
    /// Signals wait from now on for [`Self::obey`], so one that comes during the start is not fatal.
    /// SIGXFSZ is caught so that a limit on file size fails a write, as a full disk does.
    pub fn catch() -> io::Result<Self> {
        signal_hook::iterator::Signals::new([SIGTERM, SIGINT, SIGHUP, SIGXFSZ]).map(Self)
    }

    pub fn obey(mut self, daemon: &Daemon, file: &Path) {
        // A long reload must not delay a stop. One more can wait its turn, and stands for all later ones.
        let (request, requests) = mpsc::sync_channel(1);
        thread::scope(|scope| {
            scope.spawn(move || requests.iter().for_each(|()| reload(daemon, file)));
            for signal in &mut self.0 {
                match signal {
                    SIGHUP => drop(request.try_send(())),
                    SIGTERM | SIGINT => {
                        // A change under way is finished, and no other begins.
                        mem::forget(daemon.config());
                        return daemon.control.stop();
                    }
                    _ => {}
                }
            }
        });
    }
}

fn reload(daemon: &Daemon, file: &Path) {
    match read_file(file).map_err(Refusal::from).and_then(|file| daemon.apply(file, None)) {
        Ok(applied) => applied.warnings.iter().for_each(|warning| tracing::warn!("{warning}")),
        Err(refusal) if refusal.problems.is_empty() => tracing::error!("cannot reload: {refusal}"),
        Err(refusal) => {
            refusal.problems.iter().for_each(|problem| tracing::error!("{problem}"));
            tracing::error!("cannot reload {}: nothing was changed", file.display());
        }
    }
}
