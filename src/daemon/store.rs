//! Which domain a node starts with, and where it saves changes.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use control::domain::Domain;
use control::saved::{Origin, State, StateError, StateFile};
use nix::unistd::{AccessFlags, access};

use super::candidate::Candidate;
use crate::failure::{Context, Outcome};

const DEFAULT_DIRECTORY: &str = "/var/lib/chainring";

pub struct Store {
    /// `None` if the default directory cannot be written.
    file: Option<StateFile>,
}

impl Store {
    pub fn open(directory: Option<&Path>, node: &str) -> Outcome<Self> {
        let chosen = directory.unwrap_or(Path::new(DEFAULT_DIRECTORY));
        let usable = fs::create_dir_all(chosen).and_then(|()| Ok(access(chosen, AccessFlags::W_OK)?));
        // Room may be made later, and each save tries again.
        let usable =
            usable.or_else(|error| if error.kind() == ErrorKind::StorageFull { Ok(()) } else { Err(error) });
        if let (Err(error), None) = (&usable, directory) {
            tracing::warn!(
                "cannot write {DEFAULT_DIRECTORY}: {error}. A restart will lose what is applied; pass --state-dir to keep it"
            );
            return Ok(Self { file: None });
        }
        usable.context(format!("cannot use the state directory {}", chosen.display()))?;
        Ok(Self { file: Some(StateFile::new(chosen, node)) })
    }

    pub fn path(&self) -> Option<PathBuf> {
        self.file.as_ref().map(|file| file.path().into())
    }

    /// Chooses between the file on the command line and what was saved, and logs which it took.
    pub fn resume(&self, given: Candidate, node: &str) -> (State, Domain) {
        let name = &given.file.name;
        let (state, origin) = State::at_start(self.load(), Arc::clone(&given.file));
        match origin {
            Origin::FirstStart => tracing::info!("starting from the file {name}: no state was saved"),
            Origin::ChangedFile => {
                tracing::info!("starting from the file {name}: it has changed since the previous start")
            }
            Origin::Saved => tracing::info!(
                "starting from the saved state: {name} has not changed since the previous start"
            ),
            Origin::SavedOverUnconfirmed => {
                tracing::warn!(
                    "starting from the saved state: {name} holds a change that was never confirmed"
                );
            }
        }
        if state.applied().text == given.file.text {
            return (state, given.domain);
        }
        match Candidate::new(Arc::clone(state.applied()), node) {
            Ok(saved) => (state, saved.domain),
            Err(refusal) => {
                self.set_aside(&format!("the saved domain is not valid: {refusal}"));
                tracing::warn!("starting from the file {name} instead");
                (State::at_start(None, given.file).0, given.domain)
            }
        }
    }

    pub fn save(&self, state: &State) -> Result<(), StateError> {
        self.file.as_ref().map_or(Ok(()), |file| file.save(state))
    }

    fn load(&self) -> Option<State> {
        self.file.as_ref()?.load().unwrap_or_else(|error| {
            self.set_aside(&error.to_string());
            None
        })
    }

    fn set_aside(&self, why: &str) {
        match self.file.as_ref().map(StateFile::set_aside) {
            Some(Ok(aside)) => tracing::error!("{why}; it is kept as {}", aside.display()),
            _ => tracing::error!("{why}"),
        }
    }
}
