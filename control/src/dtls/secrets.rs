//! The files that a node's `dtls` names. No error here quotes what they hold.

use std::fs;
use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;

use hashbrown::HashMap;
use openssl::pkey::{PKey, Private};
use openssl::x509::X509;

use crate::domain::Dtls;
use crate::secret::{BadSecret, Secret};

/// A shorter key could be found by trying, from one handshake.
const SHORTEST_PSK: usize = 16;
/// What every implementation must take (RFC 4279 section 5.3).
const LONGEST_PSK: usize = 64;
const LONGEST_PEM: usize = 64 << 10;

pub struct Secrets {
    any_psk: Option<Secret>,
    psks: HashMap<IpAddr, Secret>,
    pub identity: Option<Identity>,
}

pub struct Identity {
    pub certificate: X509,
    /// Those that follow it in its file.
    pub chain: Vec<X509>,
    pub key: PKey<Private>,
    /// What a peer's certificate must lead to.
    pub trusted: Vec<X509>,
}

impl Secrets {
    pub fn read(settings: &Dtls) -> Result<Self, BadSecret> {
        let psks = settings.peer_psk_files.iter().map(|(&peer, path)| Ok((peer, psk(path)?)));
        let identity = match (&settings.certificate_file, &settings.key_file, &settings.ca_file) {
            (Some(certificate), Some(key), Some(ca)) => Some(Identity::read(certificate, key, ca)?),
            _ => None,
        };
        let any_psk = settings.psk_file.as_deref().map(psk).transpose()?;
        Ok(Self { any_psk, psks: psks.collect::<Result<_, _>>()?, identity })
    }

    pub fn psk(&self, peer: IpAddr) -> Option<&Secret> {
        self.psks.get(&peer).or(self.any_psk.as_ref())
    }
}

impl Identity {
    fn read(certificate_file: &str, key_file: &str, ca_file: &str) -> Result<Self, BadSecret> {
        let (certificate, chain) = certificates(certificate_file)?;
        let pem = Secret::read(key_file, LONGEST_PEM)?;
        // Without a passphrase, OpenSSL would ask the terminal for one.
        let key = PKey::private_key_from_pem_passphrase(pem.bytes(), b"");
        let key = key.map_err(|_| bad(key_file, "it holds no private key in PEM without a passphrase"))?;
        if !certificate.public_key().is_ok_and(|public| public.public_eq(&key)) {
            return Err(bad(key_file, format!("it is not the key of the certificate in {certificate_file}")));
        }
        let (first, mut trusted) = certificates(ca_file)?;
        trusted.push(first);
        Ok(Self { certificate, chain, key, trusted })
    }
}

/// It changes when one of the files does.
#[derive(PartialEq, Eq, Default)]
pub struct FileStamps(Vec<Option<[i64; 3]>>);

impl FileStamps {
    pub fn of(settings: &Dtls) -> Self {
        let stamp = |file: fs::Metadata| [file.ino() as i64, file.ctime(), file.ctime_nsec()];
        Self(settings.files().map(|(_, path)| fs::metadata(path).ok().map(stamp)).collect())
    }
}

fn psk(path: &str) -> Result<Secret, BadSecret> {
    let key = Secret::read(path, LONGEST_PSK)?;
    match key.bytes().len() {
        len @ ..SHORTEST_PSK => {
            Err(bad(path, format!("it has {len} bytes, and needs {SHORTEST_PSK} or more")))
        }
        _ => Ok(key),
    }
}

/// The first, and the others. They are public, so the file may be too.
fn certificates(path: &str) -> Result<(X509, Vec<X509>), BadSecret> {
    let pem = crate::secret::read_public(path)?;
    let mut all = X509::stack_from_pem(&pem).unwrap_or_default().into_iter();
    Ok((all.next().ok_or_else(|| bad(path, "it holds no certificate in PEM"))?, all.collect()))
}

pub fn bad(path: &str, reason: impl Into<String>) -> BadSecret {
    BadSecret { path: path.into(), reason: reason.into() }
}
