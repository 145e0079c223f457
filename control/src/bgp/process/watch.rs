//! The speaker's file, and the thread that follows its changes.

use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tracing::{error, info, warn};

use super::keyring::Keyring;
use super::{Hub, StartError};
use crate::bgp::identity::is_special_purpose;
use crate::bgp::{Announcement, programs, router_id};
use crate::domain::{self, Bgp, Domain, Name, Tunnel};

const INTERVAL: Duration = Duration::from_millis(25);
const MOST_WARNINGS: usize = 20;

/// What the speaker takes from its file.
pub struct Settings {
    pub bgp: Bgp,
    pub keyring: Keyring,
    pub identifier: Ipv4Addr,
    pub programs: Vec<Announcement>,
}

pub struct Watch {
    file: PathBuf,
    node: Name,
    /// Whether the node has ports, and so a forwarder to program.
    pub forwards: bool,
    /// The files of secrets that it names.
    key_files: Vec<PathBuf>,
    /// Of the file, and then of those.
    loaded: Vec<Option<Stamp>>,
}

/// The inode, the size, and the time of the last change.
type Stamp = (u64, u64, i64, i64);

impl Watch {
    pub fn open(file: &Path, wanted: Option<&str>) -> Result<(Self, Settings), StartError> {
        let (loaded, domain) = (vec![stamp(file)], domain::load(file)?.domain);
        let node = pick_node(&domain, wanted)?;
        let forwards = !domain.nodes[&node].ports.is_empty();
        let mut watch = Self { file: file.into(), forwards, node, key_files: Vec::new(), loaded };
        let settings = watch.settings(domain)?;
        Ok((watch, settings))
    }

    pub fn run(mut self, hub: &Hub, reload: &AtomicBool) -> ! {
        let mut seen = self.loaded.clone();
        loop {
            std::thread::sleep(INTERVAL);
            let before = std::mem::replace(&mut seen, self.stamps());
            // A file that is still being written is left alone.
            if seen != before || !(reload.swap(false, Ordering::Relaxed) || seen != self.loaded) {
                continue;
            }
            self.loaded.clone_from(&seen);
            let settings =
                domain::load(&self.file).map_err(Into::into).and_then(|it| self.settings(it.domain));
            match settings {
                _ if self.stamps() != self.loaded => {}
                Ok(settings) => {
                    info!("{} has changed", self.file.display());
                    hub.hand_over(settings);
                }
                Err(error) => error!("the last good file stays in force: {error}"),
            }
        }
    }

    fn stamps(&self) -> Vec<Option<Stamp>> {
        std::iter::once(&self.file).chain(&self.key_files).map(|file| stamp(file)).collect()
    }

    fn settings(&mut self, domain: Domain) -> Result<Settings, StartError> {
        let no_bgp = || StartError::NoBgp(self.node.clone());
        let node = domain.nodes.get(&self.node).ok_or_else(no_bgp)?;
        let mut bgp = node.bgp.clone().ok_or_else(no_bgp)?;
        let keys = bgp.peers.iter().flat_map(|peer| &peer.tcp_ao);
        self.key_files = keys.map(|key| PathBuf::from(&key.key_file)).collect();
        self.loaded.splice(1.., self.key_files.iter().map(|file| stamp(file)));
        let keyring = Keyring::take(&mut bgp)?;
        let identifier = router_id(node).ok_or_else(|| StartError::NoRouterId(self.node.clone()))?;
        if node.tunnel == Tunnel::Ethernet {
            warn!("no functions are announced: BGP has no tunnel type for `tunnel: ethernet`");
        }
        for (name, function) in &domain.functions {
            if function.node == self.node && function.kind.is_some_and(is_special_purpose) {
                warn!("function `{name}` is not announced: BGP reserves the types below 32");
            }
        }
        let programs = programs(domain, &self.node);
        programs.warnings.iter().take(MOST_WARNINGS).for_each(|warning| warn!("{warning}"));
        if programs.warnings.len() > MOST_WARNINGS {
            warn!("and {} more warnings", programs.warnings.len() - MOST_WARNINGS);
        }
        Ok(Settings { bgp, keyring, identifier, programs: programs.routes })
    }
}

/// A controller need not have ports, so the only node with `bgp` comes before the usual choice.
fn pick_node(domain: &Domain, wanted: Option<&str>) -> Result<Name, StartError> {
    let speakers: Vec<&Name> =
        domain.nodes.iter().filter(|(_, it)| it.bgp.is_some()).map(|(name, _)| name).collect();
    Ok(match (wanted, speakers.as_slice()) {
        (Some(name), _) if domain.nodes.contains_key(name) => name.into(),
        (None, [only]) => (*only).clone(),
        _ => domain.pick_node(wanted)?.into(),
    })
}

fn stamp(file: &Path) -> Option<Stamp> {
    fs::metadata(file).ok().map(|file| (file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
}
