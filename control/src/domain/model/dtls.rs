//! `nodes.NAME.dtls`

use std::net::IpAddr;
use std::time::Duration;

use indexmap::IndexMap;

use super::{Domain, Name, Node};

/// It holds the paths of secrets, and never one itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dtls {
    /// The key that it shares with every peer that has none in `peer_psk_files`.
    pub psk_file: Option<String>,
    /// By the peer's endpoint.
    pub peer_psk_files: IndexMap<IpAddr, String>,
    pub certificate_file: Option<String>,
    pub key_file: Option<String>,
    pub ca_file: Option<String>,
    /// None: either.
    pub cipher: Option<Cipher>,
    /// The keys of its tunnels, in both directions, are renewed at least this often.
    pub renew: Duration,
    /// Senders keep the source port of their handshake, and put no entropy there.
    pub fixed_port: bool,
    /// The core ports that carry nothing but DTLS and the node's own packets.
    pub refuse_clear: Vec<Name>,
}

impl Default for Dtls {
    fn default() -> Self {
        Self {
            psk_file: None,
            peer_psk_files: IndexMap::new(),
            certificate_file: None,
            key_file: None,
            ca_file: None,
            cipher: None,
            renew: Duration::from_secs(3600),
            fixed_port: false,
            refuse_clear: Vec::new(),
        }
    }
}

impl Dtls {
    pub(crate) const HELP: &str =
        "give it `dtls` with a `psk-file`, or with `certificate-file`, `key-file` and `ca-file`";

    /// Each file, with the key that names it.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let single = [
            ("psk-file", &self.psk_file),
            ("certificate-file", &self.certificate_file),
            ("key-file", &self.key_file),
            ("ca-file", &self.ca_file),
        ];
        let single = single.into_iter().filter_map(|(key, path)| Some((key, path.as_deref()?)));
        single.chain(self.peer_psk_files.values().map(|path| ("peer-psk-files", path.as_str())))
    }

    fn has_psk_for(&self, peer: IpAddr) -> bool {
        self.psk_file.is_some() || self.peer_psk_files.contains_key(&peer)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cipher {
    Aes128Gcm,
    Aes256Gcm,
}

impl Domain {
    /// Why no handshake from one node to another can succeed, as far as the file tells, and what to do about it.
    pub(crate) fn dtls_disagreement(&self, from: &str, to: &str) -> Option<(String, &'static str)> {
        let (sender, receiver) = (self.nodes.get(from)?, self.nodes.get(to)?);
        let lacks =
            |name| Some((format!("`{from}` reaches `{to}` by DTLS, and `{name}` has no `dtls`"), Dtls::HELP));
        let (ours, theirs) = match (&sender.dtls, &receiver.dtls) {
            (None, _) if !sender.is_foreign() => return lacks(from),
            (_, None) if !receiver.is_foreign() => return lacks(to),
            (Some(ours), Some(theirs)) => (ours, theirs),
            _ => return None,
        };
        if ours.cipher.zip(theirs.cipher).is_some_and(|(ours, theirs)| ours != theirs) {
            return Some((
                format!("`{from}` and `{to}` have no cipher in common"),
                "give both the same `cipher`",
            ));
        }
        let knows =
            |dtls: &Dtls, peer: &Node| peer.endpoint.iter().any(|&endpoint| dtls.has_psk_for(endpoint));
        // The file need not say how a foreign node proves who it is.
        let agree = ours.certificate_file.is_some() && theirs.certificate_file.is_some()
            || knows(ours, receiver) && knows(theirs, sender)
            || sender.is_foreign()
            || receiver.is_foreign();
        let help = "give both a certificate, or each a pre-shared key for the other";
        (!agree).then(|| (format!("`{from}` and `{to}` cannot prove to each other who they are"), help))
    }
}
