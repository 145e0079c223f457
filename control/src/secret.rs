//! Secrets that lie in files of their own, so that the domain file, `show` and the saved state hold only their paths.

use std::fmt;
use std::fs::OpenOptions;
use std::io::Read;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;

/// No secret is longer, not even a private key.
const LONGEST_FILE: usize = 64 << 10;

/// It is never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(Vec<u8>);

#[derive(Debug, thiserror::Error)]
#[error("cannot use the secret in {}: {reason}", path.display())]
pub struct BadSecret {
    pub path: PathBuf,
    pub reason: String,
}

impl Secret {
    /// The file's bytes without a last line break. After `hex:`, they are written in hex.
    pub fn read(path: impl AsRef<Path>, longest: usize) -> Result<Self, BadSecret> {
        let path = path.as_ref();
        let secret = contents(path, true).and_then(|contents| Self::decode(&contents, longest));
        secret.map_err(|reason| BadSecret { path: path.into(), reason })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    fn decode(contents: &[u8], longest: usize) -> Result<Self, String> {
        let line = contents.strip_suffix(b"\r\n").or(contents.strip_suffix(b"\n")).unwrap_or(contents);
        let bytes = match line.strip_prefix(b"hex:") {
            Some(digits) => {
                hex::decode(digits.trim_ascii()).map_err(|_| "`hex:` needs two digits for each byte")?
            }
            None => line.to_vec(),
        };
        match bytes.len() {
            0 => Err("it is empty".into()),
            len if len > longest => Err(format!("it has {len} bytes, and the limit is {longest}")),
            _ => Ok(Self(bytes)),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// Reads a file that goes with a secret and is none itself, such as a certificate.
pub fn read_public(path: impl AsRef<Path>) -> Result<Vec<u8>, BadSecret> {
    contents(path.as_ref(), false).map_err(|reason| BadSecret { path: path.as_ref().into(), reason })
}

fn contents(path: &Path, is_secret: bool) -> Result<Vec<u8>, String> {
    // Opening a named pipe would otherwise wait for its writer.
    let opened = OpenOptions::new().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path);
    let file = opened.map_err(|error| error.to_string())?;
    let metadata = file.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() || metadata.len() > LONGEST_FILE as u64 {
        return Err(format!("it is not a plain file of up to {LONGEST_FILE} bytes"));
    }
    if is_secret && metadata.permissions().mode() & 0o004 != 0 {
        tracing::warn!("every user may read the secret in {}", path.display());
    }
    let mut contents = Vec::new();
    file.take(LONGEST_FILE as u64).read_to_end(&mut contents).map_err(|error| error.to_string())?;
    Ok(contents)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_text_or_hex_and_no_error_quotes_it() {
        let decode = |contents: &str| Secret::decode(contents.as_bytes(), 4).map(|secret| secret.0);
        assert_eq!(decode("a b \n"), Ok(b"a b ".into()));
        assert_eq!(decode("hex:00ff0a\r\n"), Ok(vec![0, 0xff, 0x0a]));
        for bad in ["\n", "hex:", "hex:zq", "zqzqz"] {
            assert!(decode(bad).is_err_and(|reason| !reason.contains('z')), "{bad:?}");
        }
    }

    #[test]
    fn only_a_plain_file_holds_a_secret() -> std::io::Result<()> {
        let folder = tempfile::tempdir()?;
        let [pipe, missing] = ["pipe", "missing"].map(|name| folder.path().join(name));
        nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU)?;
        for path in [folder.path(), &pipe, &missing] {
            assert!(Secret::read(path, 16).is_err_and(|error| error.path == path));
        }
        Ok(())
    }
}
