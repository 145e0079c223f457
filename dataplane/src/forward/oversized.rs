//! A packet that no longer fits its tunnel, since a router has said that the path is narrow.
//!
//! The classifier's own MTU follows from the file alone. So IPv4 from outside without DF is cut here, and each piece
//! gets the labels or the NSH of the whole. What arrived with labels is never cut (RFC 4023 section 5.1).

use super::payload::Payload;
use super::{End, Observer, Pass, Stop};
use crate::tables::{Encap, Generation, Incoming, NextHopGroup};
use crate::wire::ip::Ip;
use crate::wire::ipv4;
use crate::wire::mpls::EntropyLabel;
use crate::{DropReason, Punt, Redo, Tables};

/// The state of a pass that was about to put a tunnel's headers on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Oversized {
    /// Of the tables in which `way` has its meaning.
    generation: Generation,
    way: NextHopGroup,
    label_ttl: Option<u8>,
    entropy: EntropyLabel,
    incoming: Incoming,
    /// What lies before the payload.
    tail_len: u16,
    room: u16,
}

impl Oversized {
    /// The frames that take the place of `frame`, which is as it was handed over.
    pub(super) fn pieces(&self, tables: &Tables, frame: &[u8]) -> Result<Vec<Vec<u8>>, DropReason> {
        let parts =
            frame.split_at_checked(self.tail_len.into()).filter(|_| tables.generation == self.generation);
        let (tail, packet) = parts.ok_or(DropReason::TooBig)?;
        let fragments = ipv4::fragment(packet, self.room.saturating_sub(self.tail_len).into())?;
        Ok(fragments.iter().map(|fragment| [tail, fragment].concat()).collect())
    }
}

impl<O: Observer> Pass<'_, O> {
    /// For a frame that is too long for `encap`, which `way` has given it.
    #[cold]
    pub(super) fn oversized<T>(
        &mut self,
        encap: &Encap,
        way: NextHopGroup,
        label_ttl: Option<u8>,
    ) -> Result<T, Stop> {
        let may_fragment =
            self.is_classified_ip && Ip::parse(self.payload_bytes()).is_ok_and(Ip::may_fragment);
        if !(encap.is_narrowed && may_fragment) {
            return self.too_big(usize::from(encap.room).saturating_sub(self.tail_len()));
        }
        let oversized = Oversized {
            generation: self.tables.generation,
            way,
            label_ttl,
            entropy: self.entropy_label(),
            incoming: self.incoming,
            tail_len: self.tail_len() as u16,
            room: encap.room,
        };
        self.punt(Punt::Redo(Redo::Tunnel(oversized)))
    }

    /// The frame is one of [`Oversized::pieces`].
    pub(super) fn send_piece(&mut self, whole: &Oversized) -> End {
        self.payload =
            Payload::ip(Ip::parse(self.frame.bytes().get(whole.tail_len.into()..).unwrap_or_default())?);
        (self.entropy, self.incoming) = (Some(whole.entropy), whole.incoming);
        self.send(whole.way, whole.label_ttl)
    }
}
