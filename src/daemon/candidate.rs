//! A domain file that is valid, and in which this node can run.

use std::path::Path;
use std::sync::Arc;

use control::api::{Code, FileText, Refusal};
use control::domain::{self, Diagnostics, Domain, Loaded, MAX_FILE_SIZE, Problem};

pub struct Candidate {
    pub file: Arc<FileText>,
    pub domain: Domain,
    pub warnings: Vec<Problem>,
}

impl Candidate {
    /// Takes seconds for a large file, so it belongs on the thread of whoever brought the file.
    pub fn new(file: Arc<FileText>, node: &str) -> Result<Self, Refusal> {
        let candidate = Self::for_any_node(file)?;
        if candidate.domain.pick_node(Some(node)).is_err() {
            let message = format!(
                "{} has no node `{node}` with ports, and that is the node running here",
                candidate.file.name
            );
            return Err(Refusal::new(Code::Invalid, message));
        }
        super::dtls::check_files(&candidate.domain, node)
            .map_err(|error| Refusal::new(Code::Invalid, error))?;
        Ok(candidate)
    }

    pub fn for_any_node(file: Arc<FileText>) -> Result<Self, Diagnostics> {
        let Loaded { domain, warnings, .. } = domain::parse(&file.name, file.text.as_bytes())?;
        Ok(Self { file, domain, warnings })
    }
}

/// A domain file's text, whatever its encoding.
pub fn read_file(path: &Path) -> Result<FileText, Diagnostics> {
    let (name, bytes) = (path.to_string_lossy().into_owned(), domain::read(path)?);
    // Decoding could shrink an oversized file, which was read only in part, to an acceptable size.
    if bytes.len() > MAX_FILE_SIZE {
        domain::parse(&name, &bytes)?;
    }
    Ok(FileText { name, text: domain::decode(&bytes) })
}
