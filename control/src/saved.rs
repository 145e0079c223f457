//! What a node remembers across restarts, and the file that holds it.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::Sha256;

use crate::api::FileText;
use crate::domain::Name;

const VERSION: u32 = 1;

/// `rollback` reaches this many files back, as long as they fit [`HISTORY_BYTES`]. One is always kept.
const HISTORY_FILES: usize = 10;
const HISTORY_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct State {
    /// What the file on the command line held at the last start.
    started_with: Digest,
    /// The last file that was applied for good.
    applied: Arc<FileText>,
    /// Those before it, the latest first.
    history: Vec<Arc<FileText>>,
    /// The last file that was applied on trial and never confirmed.
    unconfirmed: Option<Digest>,
    pub drained: BTreeSet<Name>,
    /// Those of them that were drained by force.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub forced: BTreeSet<Name>,
}

/// Where the domain that a node starts with comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The file: nothing was saved.
    FirstStart,
    /// The file: it has changed since the previous start.
    ChangedFile,
    /// The saved state: the file has not changed.
    Saved,
    /// The saved state: the file has changed, but to what was applied on trial and never confirmed.
    SavedOverUnconfirmed,
}

impl State {
    /// The state of a node that starts with `file` on its command line.
    pub fn at_start(saved: Option<Self>, file: Arc<FileText>) -> (Self, Origin) {
        let started_with = Digest::of(file.text.as_bytes());
        let Some(saved) = saved else {
            let (history, drained, forced) = Default::default();
            return (
                Self { started_with, applied: file, history, unconfirmed: None, drained, forced },
                Origin::FirstStart,
            );
        };
        if saved.started_with == started_with {
            return (saved, Origin::Saved);
        }
        if saved.unconfirmed.as_ref() == Some(&started_with) {
            return (Self { started_with, ..saved }, Origin::SavedOverUnconfirmed);
        }
        (Self { started_with, ..saved.with_applied(file) }, Origin::ChangedFile)
    }

    pub fn applied(&self) -> &Arc<FileText> {
        &self.applied
    }

    /// How often `rollback` can be used.
    pub fn history_len(&self) -> usize {
        self.history.len()
    }

    /// After `file` was applied for good.
    pub fn with_applied(&self, file: Arc<FileText>) -> Self {
        let replaced = Some(&self.applied).filter(|applied| applied.text != file.text);
        let mut bytes = 0;
        let history = replaced.into_iter().chain(&self.history).take(HISTORY_FILES).take_while(|older| {
            let is_first = bytes == 0;
            bytes += older.text.len();
            is_first || bytes <= HISTORY_BYTES
        });
        let unconfirmed =
            self.unconfirmed.clone().filter(|digest| *digest != Digest::of(file.text.as_bytes()));
        Self { history: history.cloned().collect(), applied: file, unconfirmed, ..self.clone() }
    }

    /// After `file` was applied on trial. A restart goes back to what was applied before.
    pub fn with_unconfirmed(&self, file: &FileText) -> Self {
        Self { unconfirmed: Some(Digest::of(file.text.as_bytes())), ..self.clone() }
    }

    pub fn rolled_back(&self) -> Option<Self> {
        let (applied, history) = self.history.split_first()?;
        Some(Self { applied: Arc::clone(applied), history: history.to_vec(), ..self.clone() })
    }
}

/// SHA-256, in hex.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Digest(String);

impl Digest {
    fn of(bytes: &[u8]) -> Self {
        Self(<Sha256 as sha2::Digest>::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect())
    }
}

/// The file's first line. The rest is the [`State`], in JSON too.
#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    sha256: Option<Digest>,
}

/// One node's file in a state directory.
#[derive(Debug)]
pub struct StateFile {
    directory: PathBuf,
    path: PathBuf,
}

#[derive(Debug, thiserror::Error)]
pub enum StateError {
    #[error("cannot read the saved state {0}: {1}")]
    Read(PathBuf, io::Error),
    #[error("the saved state {0} is corrupt: {1}")]
    Corrupt(PathBuf, String),
    #[error("the saved state {0} has version {1}, and this release of chainring reads version {VERSION}")]
    Version(PathBuf, u32),
    #[error("cannot save the state in {0}: {1}")]
    Write(PathBuf, io::Error),
}

impl StateFile {
    pub fn new(directory: &Path, node: &str) -> Self {
        Self { directory: directory.into(), path: directory.join(format!("{}.state", file_stem(node))) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// `None` if nothing was ever saved.
    pub fn load(&self) -> Result<Option<State>, StateError> {
        let bytes = match fs::read(&self.path) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => return Err(StateError::Read(self.path.clone(), error)),
        };
        let corrupt = |cause: &str| StateError::Corrupt(self.path.clone(), cause.into());
        let mut lines = bytes.splitn(2, |&byte| byte == b'\n');
        let (header, body) = (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
        let header: Header = serde_json::from_slice(header).map_err(|_| corrupt("it has no header"))?;
        if header.version != VERSION {
            return Err(StateError::Version(self.path.clone(), header.version));
        }
        if header.sha256 != Some(Digest::of(body)) {
            return Err(corrupt("its checksum is wrong"));
        }
        serde_json::from_slice(body).map(Some).map_err(|error| corrupt(&error.to_string()))
    }

    /// Replaces the file in one step. After an error or a crash, the old one is still there.
    pub fn save(&self, state: &State) -> Result<(), StateError> {
        let unfinished = self.path.with_extension("new");
        let saved = fs::create_dir_all(&self.directory)
            .and_then(|()| write(&unfinished, state))
            .and_then(|()| fs::rename(&unfinished, &self.path));
        if let Err(error) = saved {
            let _ = fs::remove_file(&unfinished);
            return Err(StateError::Write(self.path.clone(), error));
        }
        // The new state is in place, so this can no longer fail the change.
        if let Err(error) = File::open(&self.directory).and_then(|directory| directory.sync_all()) {
            tracing::warn!("{} may not survive a power cut: {error}", self.path.display());
        }
        Ok(())
    }

    /// Moves a file that cannot be used out of the way of the next save, and says where to.
    pub fn set_aside(&self) -> io::Result<PathBuf> {
        let aside = self.path.with_extension("unusable");
        fs::rename(&self.path, &aside).map(|()| aside)
    }
}

fn write(path: &Path, state: &State) -> io::Result<()> {
    let mut body = serde_json::to_vec(state)?;
    body.push(b'\n');
    // Domain files may hold BGP passwords.
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    let mut writer = BufWriter::new(&file);
    serde_json::to_writer(&mut writer, &Header { version: VERSION, sha256: Some(Digest::of(&body)) })?;
    writer.write_all(b"\n")?;
    writer.write_all(&body)?;
    writer.flush()?;
    file.sync_all()
}

/// A name as part of a file's name, in which it cannot reach another directory or drive a terminal.
/// Different names give different stems.
pub fn file_stem(name: &str) -> String {
    let escape = |c: char| c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect();
    name.chars()
        .map(|c| if c.is_control() || matches!(c, '/' | '%') { escape(c) } else { String::from(c) })
        .collect()
}
