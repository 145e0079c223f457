//! NOTIFICATION (RFC 4271 section 4.5, RFC 4486, RFC 6608).

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub code: u8,
    pub subcode: u8,
    pub data: Vec<u8>,
}

impl Notification {
    pub const NOT_SYNCHRONIZED: Self = Self::new(1, 1);
    pub const BAD_LENGTH: Self = Self::new(1, 2);
    pub const BAD_TYPE: Self = Self::new(1, 3);
    pub const MALFORMED_OPEN: Self = Self::new(2, 0);
    pub const BAD_VERSION: Self = Self::new(2, 1);
    pub const BAD_PEER_AS: Self = Self::new(2, 2);
    pub const BAD_IDENTIFIER: Self = Self::new(2, 3);
    pub const UNSUPPORTED_PARAMETER: Self = Self::new(2, 4);
    pub const BAD_HOLD_TIME: Self = Self::new(2, 6);
    pub const MALFORMED_ATTRIBUTE_LIST: Self = Self::new(3, 1);
    pub const BAD_OPTIONAL_ATTRIBUTE: Self = Self::new(3, 9);
    pub const INVALID_NETWORK: Self = Self::new(3, 10);
    pub const HOLD_TIMER_EXPIRED: Self = Self::new(4, 0);
    pub const UNEXPECTED_IN_OPEN_SENT: Self = Self::new(5, 1);
    pub const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self::new(5, 2);
    pub const UNEXPECTED_IN_ESTABLISHED: Self = Self::new(5, 3);
    pub const TOO_MANY_ROUTES: Self = Self::new(6, 1);
    pub const PEER_REMOVED: Self = Self::new(6, 3);
    pub const SETTINGS_CHANGED: Self = Self::new(6, 6);
    pub const COLLISION: Self = Self::new(6, 7);

    pub const fn new(code: u8, subcode: u8) -> Self {
        Self { code, subcode, data: Vec::new() }
    }

    pub fn with(self, data: &[u8]) -> Self {
        Self { data: data.into(), ..self }
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let meaning = match (self.code, self.subcode) {
            (1, _) => "bad message header",
            (2, 1) => "unsupported BGP version",
            (2, 2) => "wrong AS number: compare `asn` on both sides",
            (2, 3) => "bad BGP identifier: each speaker needs its own `router-id`",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "unsupported capability",
            (2, _) => "bad OPEN",
            (3, _) => "malformed UPDATE",
            (4, _) => "hold timer expired",
            (5, _) => "unexpected message",
            (6, 1) => "too many routes: see `max-routes`",
            (6, 2) => "shut down",
            (6, 3) => "no longer a configured peer",
            (6, 4) => "reset by the operator",
            (6, 5) => "connection rejected",
            (6, 6) => "settings changed",
            (6, 7) => "connection collision",
            (6, _) => "cease",
            _ => "unknown error",
        };
        write!(f, "{}/{} ({meaning})", self.code, self.subcode)
    }
}
