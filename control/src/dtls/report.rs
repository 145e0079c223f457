//! What `show dtls`, the metrics and the log say of a tunnel.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Shared;
use super::connection::Connection;
use crate::host::millis;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct DtlsRow {
    pub peer: IpAddr,
    /// None for a sender that only `accept-from` lets in.
    pub node: Option<String>,
    pub direction: Direction,
    pub up: bool,
    /// OpenSSL's name for the cipher suite of the newest session.
    pub suite: Option<String>,
    /// Of that session.
    pub age_ms: Option<u64>,
    /// Sealed or opened, in all sessions.
    pub records: u64,
    pub handshakes: u64,
    pub failures: u64,
    /// Why a handshake has failed, unless a later one has not.
    pub last_failure: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// This node sends, and is the client.
    Out,
    In,
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Out { "out" } else { "in" })
    }
}

/// What has become of one tunnel's handshakes.
pub(super) struct History {
    peer: IpAddr,
    direction: Direction,
    /// Those of the sessions that have ended.
    pub records: u64,
    pub handshakes: u64,
    failures: u64,
    last_failure: Option<String>,
}

impl History {
    pub fn new(peer: IpAddr, direction: Direction) -> Self {
        Self { peer, direction, records: 0, handshakes: 0, failures: 0, last_failure: None }
    }

    /// A renewal that goes as it should is not worth a line.
    pub fn succeeded(&mut self, connection: &Connection, was_up: bool, shared: &mut Shared) {
        self.handshakes += 1;
        if self.last_failure.take().is_some() || !was_up {
            let (peer, direction, suite) = (self.peer, self.direction, connection.suite());
            shared.log.log(shared.now, |suppressed| {
                tracing::info!(%peer, %direction, suite, suppressed, "a DTLS session is up");
            });
        }
    }

    pub fn failed(&mut self, reason: String, shared: &mut Shared) {
        self.failures += 1;
        if self.last_failure.as_ref() != Some(&reason) {
            self.warn(&format!("a DTLS handshake has failed: {reason}"), shared);
        }
        self.last_failure = Some(reason);
    }

    pub fn warn(&self, message: &str, shared: &mut Shared) {
        let (peer, direction) = (self.peer, self.direction);
        shared.log.log(shared.now, |suppressed| tracing::warn!(%peer, %direction, suppressed, "{message}"));
    }

    /// `newest` is a session and when it came up. `records` are those of the sessions that are up.
    pub fn row(&self, newest: Option<(&Connection, Duration)>, records: u64, shared: &Shared) -> DtlsRow {
        DtlsRow {
            peer: self.peer,
            node: shared.plan.names.get(&self.peer).cloned(),
            direction: self.direction,
            up: newest.is_some(),
            suite: newest.map(|(connection, _)| connection.suite().into()),
            age_ms: newest.map(|(_, since)| millis(shared.now.saturating_sub(since)).0),
            records: self.records + records,
            handshakes: self.handshakes,
            failures: self.failures,
            last_failure: self.last_failure.clone(),
        }
    }
}
