//! The speaker's file, and the thread that follows its changes.

use std::fs;
use std::net::Ipv4Addr;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tracing::{error, info, warn};

use super::{Hub, StartError};
use crate::bgp::identity::is_special_purpose;
use crate::bgp::{Announcement, programs, router_id};
use crate::domain::{self, Bgp, Domain, Name, Tunnel};

const INTERVAL: Duration = Duration::from_millis(25);
const MOST_WARNINGS: usize = 20;

/// What the speaker takes from its file.
pub struct Settings {
    pub bgp: Bgp,
    pub identifier: Ipv4Addr,
    pub programs: Vec<Announcement>,
}

pub struct Watch {
    file: PathBuf,
    node: Name,
    /// Whether the node has ports, and so a forwarder to program.
    pub forwards: bool,
    loaded: Option<Stamp>,
}

/// The inode, the size, and the time of the last change.
type Stamp = (u64, u64, i64, i64);

impl Watch {
    pub fn open(file: &Path, wanted: Option<&str>) -> Result<(Self, Settings), StartError> {
        let (loaded, domain) = (stamp(file), domain::load(file)?.domain);
        let node = pick_node(&domain, wanted)?;
        let watch = Self { file: file.into(), forwards: !domain.nodes[&node].ports.is_empty(), node, loaded };
        let settings = watch.settings(domain)?;
        Ok((watch, settings))
    }

    pub fn run(mut self, hub: &Hub, reload: &AtomicBool) -> ! {
        let mut seen = self.loaded;
        loop {
            std::thread::sleep(INTERVAL);
            let before = std::mem::replace(&mut seen, stamp(&self.file));
            // A file that is still being written is left alone.
            if seen != before || !(reload.swap(false, Ordering::Relaxed) || seen != self.loaded) {
                continue;
            }
            let settings =
                domain::load(&self.file).map_err(Into::into).and_then(|it| self.settings(it.domain));
            self.loaded = seen;
            match settings {
                _ if stamp(&self.file) != seen => {}
                Ok(settings) => {
                    info!("{} has changed", self.file.display());
                    hub.hand_over(settings);
                }
                Err(error) => error!("the last good file stays in force: {error}"),
            }
        }
    }

    fn settings(&self, domain: Domain) -> Result<Settings, StartError> {
        let no_bgp = || StartError::NoBgp(self.node.clone());
        let node = domain.nodes.get(&self.node).ok_or_else(no_bgp)?;
        let bgp = node.bgp.clone().ok_or_else(no_bgp)?;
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
        Ok(Settings { bgp, identifier, programs: programs.routes })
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
