//! The point of no return: after [`Exit`] is made, nothing fails.

use super::{At, Fast, Load, Sent, Window};
use crate::forward::send::Fields;
use crate::tables::{Encap, Lane, Outer, Shape};
use crate::wire::ethernet::{MIN_FRAME_LEN, ethertype};
use crate::wire::ip::ecn;
use crate::wire::mpls::EntropyLabel;
use crate::wire::{ipv4, udp, write};

/// Headers that are known to fit what starts at `at`.
pub struct Exit<'a> {
    encap: &'a Encap,
    shape: Shape,
    at: At,
    load: Load,
    entropy: EntropyLabel,
}

impl<'a> Fast<'a> {
    #[inline(always)]
    pub(super) fn prepare_lane(
        &self,

        lane: &'a Lane,
        at: At,
        load: Load,
        entropy: impl FnOnce() -> Option<EntropyLabel>,
    ) -> Option<Exit<'a>> {
        let mut exit = Exit::new(&lane.encap, at, load);
        if exit.shape != Shape::Short {
            exit.entropy = entropy()?;
            if exit.shape == Shape::Other {
                // The lane's own header stands for a way with several next hops, or for none.
                let way = Some(lane.way).filter(|way| way.only().is_none())?;
                let encap =
                    way.pick(&self.tables.encaps, self.compiled.salt, || exit.entropy.get().into())?;
                exit = Exit { entropy: exit.entropy, ..Exit::new(encap, at, load) };
            }
        }
        exit.checked()
    }

    #[inline(always)]
    pub(super) fn prepare_bare(&self, encap: &'a Encap, load: Load) -> Option<Exit<'a>> {
        Exit::bare(encap, load).filter(|_| encap.shape == Shape::Short)
    }
}

impl<'a> Exit<'a> {
    #[inline(always)]
    fn new(encap: &'a Encap, at: At, load: Load) -> Self {
        Self { encap, shape: encap.shape, at, load, entropy: EntropyLabel::from_hash(0) }
    }

    #[inline(always)]
    pub fn with_entropy(encap: &'a Encap, at: At, load: Load, entropy: EntropyLabel) -> Option<Self> {
        Self { entropy, ..Self::new(encap, at, load) }.checked()
    }

    /// For an `encap` that is an Ethernet header alone.
    #[inline(always)]
    pub fn bare(encap: &'a Encap, load: Load) -> Option<Self> {
        Self { shape: Shape::Short, ..Self::new(encap, load.at, load) }.checked()
    }

    #[inline(always)]
    fn checked(self) -> Option<Self> {
        (self.shape != Shape::Other && self.load.end - self.at.index() <= self.encap.room.into())
            .then_some(self)
    }

    #[inline(always)]
    pub fn emit(self, frame: &mut Window) -> Sent {
        let Self { encap, at, load, entropy, .. } = self;
        let start = at.index() - usize::from(encap.len);
        match self.shape {
            Shape::Short | Shape::Other => self.copy::<{ Shape::SHORT_LEN }>(frame),
            Shape::Udp4 => {
                const LEN: usize = ipv4::HEADER_LEN + udp::HEADER_LEN;
                let fields = Fields::plain(frame.tos(load), entropy);
                self.copy::<48>(frame);
                let headers = frame.bytes.get_mut(at.index() - LEN..at.index()).unwrap_or_default();
                encap.complete(Outer::Ipv4Udp, headers, load.end - at.index() + LEN, fields);
            }
            Shape::Long => self.emit_long(Window { bytes: frame.bytes, ..*frame }, start),
        }
        let mut end = load.end;
        if end - start < MIN_FRAME_LEN {
            write(frame.bytes, end, [0; 32]);
            end = start + MIN_FRAME_LEN;
        }
        Sent::new(encap.port, start..end)
    }

    #[inline(always)]
    fn emit_long(&self, mut frame: Window, start: usize) {
        let Self { encap, at, load, entropy, .. } = *self;
        let tos = frame.tos(load);
        let fields = Fields::plain(encap.dscp.map_or(tos, |dscp| dscp << 2 | tos & ecn::MASK), entropy);
        self.copy::<{ Encap::TAIL_LEN }>(&mut frame);
        encap.set_entropy_labels(frame.bytes.get_mut(..at.index()).unwrap_or_default(), entropy);
        let ip_at = start + usize::from(encap.ip_at);
        encap.complete(
            encap.outer,
            frame.bytes.get_mut(ip_at..).unwrap_or_default(),
            load.end - ip_at,
            fields,
        );
    }

    #[inline(always)]
    pub fn emit_bare(self, frame: &mut Window) -> Sent {
        let (at, ethertype) = (self.at, if self.load.v6 { ethertype::IPV6 } else { ethertype::IPV4 });
        let sent = self.emit(frame);
        frame.put(at - 2, ethertype.to_be_bytes());
        sent
    }

    /// Copies the header's last `N` bytes, and with a shorter header whatever precedes it.
    #[inline(always)]
    fn copy<const N: usize>(&self, frame: &mut Window) {
        if let Some(&ending) = self.encap.tail.last_chunk::<N>() {
            write(frame.bytes, self.at.index() - N, ending);
        }
    }
}
