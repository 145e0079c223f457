//! The keys of MPLS in UDP with DTLS (RFC 7510 section 6), as workers use them. The control side does the handshakes.
//!
//! A tunnel leads one way, and its sender is the client of its session. A session is known by the two endpoints alone,
//! which leaves the UDP source port free for entropy.

mod session;
mod window;

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use arrayvec::ArrayVec;
use hashbrown::HashMap;
pub use session::{Opener, Sealer, WriteKey};
pub use window::ReplayWindow;

use self::session::Reserved;
use crate::DropReason;
use crate::wire::dtls::{Header, LONGEST_PLAINTEXT, Parts, TAG_LEN};

/// While keys are renewed, records of so many sessions may come from one peer.
pub const MOST_SESSIONS: usize = 3;

/// The sessions that are up, by the peer's endpoint.
#[derive(Default)]
pub struct Keyring {
    pub outbound: HashMap<IpAddr, Outbound>,
    /// The newest first.
    pub inbound: HashMap<IpAddr, ArrayVec<Arc<Opener>, MOST_SESSIONS>>,
    is_assumed: bool,
}

pub struct Outbound {
    pub sealer: Arc<Sealer>,
    /// That of the handshake, for a peer that knows a session by its ports.
    pub source_port: Option<u16>,
}

/// Holds a record's text while the keys of one session are tried on it, in case it is another's.
pub(crate) struct Spare(Box<[u8]>);

impl Default for Spare {
    fn default() -> Self {
        // OpenSSL allocates a thread's list of errors when that is first read, as it is after a forged record.
        drop(openssl::error::ErrorStack::get());
        Self(vec![0; LONGEST_PLAINTEXT].into())
    }
}

impl Keyring {
    /// For a domain that is tried out offline, where nothing may depend on chance or on a secret. Every session counts
    /// as up, and records have their real size, but their text stays readable and their number, nonce and tag are zero.
    pub fn assumed() -> Self {
        Self { is_assumed: true, ..Self::default() }
    }

    /// Prepares to seal up to `count` records for `peer`.
    #[inline]
    pub(crate) fn batch(&self, peer: IpAddr, count: usize) -> Batch<'_> {
        let outbound = self.outbound.get(&peer);
        Batch {
            reserved: outbound.map(|outbound| outbound.sealer.reserve(count)),
            source_port: outbound.and_then(|outbound| outbound.source_port),
            is_assumed: self.is_assumed,
        }
    }

    /// Opens a record from `peer` in place.
    #[inline]
    pub(crate) fn open(
        &self,
        (peer, slot): (IpAddr, usize),
        mut record: Parts,
        Spare(spare): &mut Spare,
    ) -> Result<(), DropReason> {
        let Some(sessions) = self.inbound.get(&peer) else {
            let is_assumed = self.is_assumed && *record.tag == [0; TAG_LEN];
            return if is_assumed { Ok(()) } else { Err(DropReason::DtlsNoSession) };
        };
        // A record does not name its session. The one whose numbers lie nearest is tried first, and as a rule fits.
        let sequence = record.header.sequence();
        let mut candidates: ArrayVec<&Opener, MOST_SESSIONS> =
            sessions.iter().map(|opener| &**opener).filter(|opener| opener.window.is_new(sequence)).collect();
        let is_seen = candidates.len() < sessions.len();
        let spare = spare.get_mut(..record.text.len()).ok_or(DropReason::Malformed)?;
        if candidates.len() > 1 {
            candidates.sort_unstable_by_key(|opener| opener.distance(slot, sequence));
            spare.copy_from_slice(record.text);
        }
        for (tried, opener) in candidates.into_iter().enumerate() {
            if tried > 0 {
                record.text.copy_from_slice(spare);
            }
            match opener.open(slot, &mut record) {
                Err(DropReason::DtlsBadRecord) => {}
                outcome => return outcome,
            }
        }
        Err(if is_seen { DropReason::DtlsReplay } else { DropReason::DtlsBadRecord })
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut keyring = f.debug_struct("Keyring");
        keyring.field("outbound", &self.outbound.keys()).field("inbound", &self.inbound.keys()).finish()
    }
}

/// Seals a few records for one peer.
pub(crate) struct Batch<'a> {
    reserved: Option<Reserved<'a>>,
    pub source_port: Option<u16>,
    is_assumed: bool,
}

impl Batch<'_> {
    /// Fills in the header, the nonce and the tag, and encrypts the text.
    #[inline]
    pub fn seal(&mut self, slot: usize, record: Parts) -> Result<(), DropReason> {
        match &mut self.reserved {
            Some(reserved) => reserved.seal(slot, record),
            None if self.is_assumed => {
                (*record.header, *record.tag) = (Header::of_data(0, record.text.len()), [0; TAG_LEN]);
                Ok(())
            }
            None => Err(DropReason::DtlsNoSession),
        }
    }
}
