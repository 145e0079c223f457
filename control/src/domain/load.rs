//! From a file to a valid domain.

use std::fs::File;
use std::io::Read;

use super::validate::validate;
use super::{Diagnostics, Domain, MAX_FILE_SIZE, Problem, Source, keys};

#[derive(Debug)]
pub struct Loaded {
    pub domain: Domain,
    pub warnings: Vec<Problem>,
    /// Knows the line of every key.
    pub source: Source,
}

/// Reads and validates a domain file.
pub fn load(path: impl AsRef<std::path::Path>) -> Result<Loaded, Diagnostics> {
    parse(&path.as_ref().to_string_lossy(), &read(&path)?)
}

/// A file's bytes, for [`parse`]. Reading stops just past the size limit, so that an endless file is refused.
pub fn read(path: impl AsRef<std::path::Path>) -> Result<Vec<u8>, Diagnostics> {
    let mut bytes = Vec::new();
    match File::open(&path).and_then(|file| file.take(MAX_FILE_SIZE as u64 + 1).read_to_end(&mut bytes)) {
        Ok(_) => Ok(bytes),
        Err(error) => Err(Diagnostics::of_file(
            &path.as_ref().to_string_lossy(),
            format!("cannot read the file: {error}"),
            "give the path of a domain file that this user may read",
        )),
    }
}

/// Validates a domain file's bytes. Messages call the file `name`.
pub fn parse(name: &str, bytes: &[u8]) -> Result<Loaded, Diagnostics> {
    let (source, findings) = Source::new(name, bytes)?;
    let (domain, findings, damage) = keys::read(source.root(), findings);
    let mut findings = findings.into_vec();
    findings.extend(validate(&domain).into_iter().filter(|finding| !damage.explains(&source, finding)));
    let problems = source.place(findings);
    if problems.iter().any(Problem::is_error) {
        return Err(Diagnostics { problems });
    }
    Ok(Loaded { domain, warnings: problems, source })
}
