//! `nodes.NAME.bgp.peers.tcp-ao`

/// A master key tuple (RFC 5925 section 3.1).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AoKey {
    /// The KeyID of the segments that are sent with it.
    pub id: u8,
    /// That of the segments that arrive; by default the same.
    pub receive_id: Option<u8>,
    pub algorithm: AoAlgorithm,
    pub key_file: String,
}

/// Those of RFC 5926.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AoAlgorithm {
    #[default]
    HmacSha1,
    AesCmac,
}

impl AoKey {
    pub fn receive_id(&self) -> u8 {
        self.receive_id.unwrap_or(self.id)
    }
}
