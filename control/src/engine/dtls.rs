//! The engine's side of DTLS. It carries the handshakes' datagrams and links their keys, and holds no other secret.

use std::sync::Arc;
use std::time::Duration;

use dataplane::dtls::Keyring;

use super::Engine;
use crate::dtls::{Inbox, Output};

impl Engine {
    /// From now on an [`Endpoint`](crate::dtls::Endpoint) does this node's handshakes. Until then there are none.
    pub fn dtls_inbox(&mut self) -> Inbox {
        self.host.handshakes.connect()
    }

    /// Takes what that endpoint has made. Publish the tables before sending the frames.
    pub fn dtls_output(&mut self, Output { keyring, datagrams }: Output, now: Duration) {
        self.set_time(now);
        if let Some(keyring) = keyring {
            (self.keyring, self.changed) = (Arc::new(keyring), true);
        }
        datagrams.iter().for_each(|datagram| self.host.send_dtls(datagram, self.now));
    }

    /// Takes every session as up, with [records that stay readable](Keyring::assumed), if the node has `dtls`.
    /// This is for an engine whose frames go to no network.
    pub fn assume_sessions(&mut self) {
        if self.program().compiled().tunnels.takes_dtls {
            (self.keyring, self.changed) = (Arc::new(Keyring::assumed()), true);
        }
    }
}
