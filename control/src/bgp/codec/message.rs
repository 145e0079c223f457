//! The message header (RFC 4271 sections 4.1 and 6.1).

use super::reader::Reader;
use super::{Family, Notification, Open, Update};

const MARKER: [u8; 16] = [0xff; 16];
const HEADER: usize = 19;

const OPEN: u8 = 1;
const UPDATE: u8 = 2;
const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;
const ROUTE_REFRESH: u8 = 5;

/// What a session has settled that changes how its messages are read and written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub four_byte_asns: bool,
    pub external: bool,
    pub longest_message: u16,
}

impl Dialect {
    pub const INTERNAL: Self = Self { four_byte_asns: true, external: false, longest_message: 4096 };
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Open(Open),
    Update(Update),
    Notification(Notification),
    Keepalive,
    /// RFC 2918. `None`: a request that is to be ignored.
    RouteRefresh(Option<Family>),
}

impl Message {
    /// Takes the first message off `stream`, if all of it is there. An error ends the session.
    pub fn decode(stream: &mut &[u8], dialect: Dialect) -> Result<Option<Self>, Notification> {
        let mut reader = Reader(stream);
        let (Some(marker), Some(length), Some(kind)) = (reader.array(), reader.u16(), reader.u8()) else {
            return Ok(None);
        };
        if marker != MARKER {
            return Err(Notification::NOT_SYNCHRONIZED);
        }
        let lengths = match kind {
            OPEN => 29..=dialect.longest_message,
            UPDATE => 23..=dialect.longest_message,
            NOTIFICATION => 21..=dialect.longest_message,
            KEEPALIVE => 19..=19,
            ROUTE_REFRESH => 23..=dialect.longest_message,
            _ => return Err(Notification::BAD_TYPE.with(&[kind])),
        };
        if !lengths.contains(&length) {
            return Err(Notification::BAD_LENGTH.with(&length.to_be_bytes()));
        }
        let Some(body) = reader.take(usize::from(length) - HEADER) else { return Ok(None) };
        *stream = reader.0;
        Ok(Some(match (kind, body.0) {
            (OPEN, _) => Self::Open(Open::decode(body)?),
            (UPDATE, _) => Self::Update(Update::decode(body, dialect)?),
            (NOTIFICATION, &[code, subcode, ref data @ ..]) => {
                Self::Notification(Notification::new(code, subcode).with(data))
            }
            (ROUTE_REFRESH, &[high, low, 0, safi, ..]) => {
                Self::RouteRefresh(Family::from_code(u16::from_be_bytes([high, low]), safi))
            }
            (ROUTE_REFRESH, _) => Self::RouteRefresh(None),
            _ => Self::Keepalive,
        }))
    }

    pub fn put_keepalive(out: &mut Vec<u8>) {
        put(out, KEEPALIVE, &[]);
    }
}

impl Open {
    pub fn put(&self, out: &mut Vec<u8>) {
        put(out, OPEN, &self.body());
    }
}

impl Notification {
    pub fn put(&self, out: &mut Vec<u8>) {
        put(out, NOTIFICATION, &[&[self.code, self.subcode][..], &self.data].concat());
    }
}

/// An UPDATE of path attributes alone. Writes nothing and gives false if it would be too long.
pub(super) fn put_update(out: &mut Vec<u8>, attributes: &[u8], dialect: Dialect) -> bool {
    let fits = HEADER + 4 + attributes.len() <= dialect.longest_message.into();
    if fits {
        put(out, UPDATE, &[&(attributes.len() as u32).to_be_bytes(), attributes].concat());
    }
    fits
}

fn put(out: &mut Vec<u8>, kind: u8, body: &[u8]) {
    out.extend(MARKER);
    out.extend(((HEADER + body.len()) as u16).to_be_bytes());
    out.push(kind);
    out.extend(body);
}
