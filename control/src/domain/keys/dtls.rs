//! `nodes.NAME.dtls`

use std::time::Duration;

use super::collections::keyed;
use super::texts::{ADDRESS, ARGUMENT, DAY, NAME, Time, word};
use super::{Keys, Section};
use crate::domain::Dtls;

impl Section for Dtls {
    fn blank() -> Self {
        Self::default()
    }

    #[rustfmt::skip]
    fn keys(&mut self, keys: &mut impl Keys) {
        keys.maybe("psk-file", &mut self.psk_file, ARGUMENT, "the file with the key that it shares with its peers");
        keys.optional("peer-psk-files", &mut self.peer_psk_files, keyed(ADDRESS, ARGUMENT), "for a peer's endpoint, the file with a key of their own");
        keys.maybe("certificate-file", &mut self.certificate_file, ARGUMENT, "its certificate and any intermediate ones, in PEM");
        keys.maybe("key-file", &mut self.key_file, ARGUMENT, "that certificate's private key, in PEM");
        keys.maybe("ca-file", &mut self.ca_file, ARGUMENT, "the certificates that a peer's must lead to, in PEM");
        keys.maybe("cipher", &mut self.cipher, word(), "the only cipher that it takes");
        keys.optional("renew", &mut self.renew, Time(Duration::from_secs(1), DAY), "how often the keys of its tunnels are renewed");
        keys.flag("fixed-port", &mut self.fixed_port, "senders keep the UDP source port of their handshake");
        keys.list("refuse-clear", &mut self.refuse_clear, NAME, "the core ports that carry only DTLS and its own packets");
    }
}
