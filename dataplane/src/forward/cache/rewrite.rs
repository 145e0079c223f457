//! What is done to a frame, as data.

use arrayvec::ArrayVec;

use super::entries::{Link, Table};
use super::lookup::EntropySource;
use super::passive::CopyList;
use super::view::{HEADERS_LEN, Window};
use crate::PortId;
use crate::forward::payload::Hashing;
use crate::state::{Identity, Saved};
use crate::tables::{Compiled, FunctionId, Marking, Outer, Patches, Side};
use crate::wire::checksum::Folded;
use crate::wire::ethernet::MIN_FRAME_LEN;
use crate::wire::mpls::UNIT_LEN;
use crate::wire::write;

/// What the frames of many entries have in common. The rest is each entry's [`Template`] and unit.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Rewrite {
    pub edit: Edit,
    /// The packet's entropy label is kept while it is at a function, which hashes so.
    pub remembers_entropy: Option<Hashing>,
    /// Its templates have a [`ProxySave`].
    pub saves_proxy_state: bool,
    pub copies: CopyList,
}

/// How a frame's bytes change. Offsets are those in the frame as it arrived, unless they say otherwise.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Edit {
    pub header_len: u8,
    /// Where the kept bytes begin.
    pub kept_at: u8,
    /// Where the frame will begin, in its window.
    pub start: u8,
    /// The furthest that the payload may end, if the frame is to fit.
    pub longest_end: u16,
    pub port: PortId,
    /// Their offsets are those in the window, and their sum is the template's.
    pub patches: Patches,
    pub entropy: EntropySource,
    pub lowers_ip_ttl: bool,
    /// Bits to flip among the kept labels, and where.
    pub label_change: Option<(u8, [u8; UNIT_LEN])>,
    /// The policy for the tunnel header, and the TC that the frame came with.
    pub marking: Option<(Marking, Option<u8>)>,
    /// The header ends with Geneve options, of which some vary by flow.
    pub fills_geneve: bool,
}

/// The part of a rewrite that differs between the functions of a pool, or between next hops.
#[derive(Clone, PartialEq, Eq, Hash)]
#[repr(C, align(64))]
pub struct Template {
    /// Right-aligned, so that copies of fixed size put it in place. The last eight bytes are an entry's unit.
    pub header: [u8; HEADERS_LEN],
    pub sum: Folded,
    pub save: Option<ProxySave>,
}

impl Rewrite {
    #[inline(always)]
    pub fn has_effect(&self) -> bool {
        self.remembers_entropy.is_some() || self.saves_proxy_state || !self.copies.is_empty()
    }

    #[inline(always)]
    pub fn uses_flow_state(&self, compiled: &Compiled) -> bool {
        self.has_effect() || self.edit.entropy.uses_flow_state(compiled)
    }
}

#[inline(always)]
pub fn proxy_save_of<'a>(table: &Table, templates: &'a [Template], link: Link) -> Option<&'a ProxySave> {
    templates.get(table.template(link)?)?.save.as_ref()
}

/// The state that a frame leaves with the proxy.
#[derive(Clone, PartialEq, Eq, Hash)]
#[repr(C)]
pub(in crate::forward) struct ProxySave {
    /// It lacks the entropy label.
    pub saved: Saved,
    pub function: (FunctionId, Side),
    pub identity: Identity,
    pub recalls_entropy: bool,
    pub tail: ArrayVec<u8, 64>,
}

impl Edit {
    /// A frame whose payload ends before this is padded.
    #[inline(always)]
    pub fn shortest_end(&self) -> u16 {
        (MIN_FRAME_LEN + usize::from(self.start)).saturating_sub(HEADERS_LEN) as u16
    }

    /// The same edit, if it has no marking policy, flow label or hash of its own, in a form that tells the compiler these fields.
    #[inline(always)]
    pub fn known_as(
        self,
        outer: Outer,
        needs_entropy: bool,
        lowers_ip_ttl: bool,
        fills_geneve: bool,
    ) -> Self {
        let header_len = if outer == Outer::Ethernet { self.header_len } else { self.header_len.max(33) };
        let patches = Patches {
            outer,
            needs_entropy,
            labels_at: [self.patches.labels_at[0] & 0xff, 0],
            ..self.patches
        };
        Self {
            header_len,
            patches,
            lowers_ip_ttl,
            fills_geneve,
            marking: None,
            entropy: EntropySource::default(),
            ..self
        }
    }

    /// Without a `unit`, the header has its last bytes already.
    #[inline(always)]
    pub fn put_header(&self, window: &mut Window, header: &[u8; HEADERS_LEN], unit: Option<u64>) {
        let room = &mut window[self.kept_at.into()..][..HEADERS_LEN];
        if self.header_len > 32 {
            room[64..96].copy_from_slice(&header[64..96]);
            if self.header_len > 64 {
                room[..64].copy_from_slice(&header[..64]);
            }
        }
        room[96..].copy_from_slice(&header[96..]);
        if let Some(unit) = unit {
            // The compiler would otherwise cut the copy short of the unit, which takes two.
            std::hint::black_box(());
            write(room, HEADERS_LEN - UNIT_LEN, unit.to_ne_bytes());
        }
    }
}
