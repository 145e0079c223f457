//! What is done to a frame, as data.

use arrayvec::ArrayVec;

use super::lookup::{Context, EntropySource};
use super::passive::CopyList;
use super::view::{HEADERS_LEN, IpPayload, Window};
use crate::PortId;
use crate::cpu::Isa;
use crate::forward::payload::Hashing;
use crate::forward::proxy::ProxyState;
use crate::state::Saved;
use crate::tables::{FunctionId, Marking, Patches, Side};
use crate::wire::mpls::UNIT_LEN;
use crate::wire::write;

/// Offsets are those in the frame as it arrived, unless they say otherwise.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Rewrite {
    pub header: Header,
    /// Where the frame will begin, in its window.
    pub start: u8,
    /// The furthest that the payload may end, if the frame is to fit.
    pub longest_end: u16,
    pub port: PortId,
    pub patches: Patches,
    pub entropy: EntropySource,
    pub lowers_ip_ttl: bool,
    /// Bits to flip among the kept labels, and where.
    pub label_change: Option<(u8, [u8; UNIT_LEN])>,
    /// The policy for the tunnel header, and the TC that the frame came with.
    pub marking: Option<(Marking, Option<u8>)>,
    /// The header ends with Geneve options, of which some vary by flow.
    pub fills_geneve: bool,
    pub effect: Option<Effect>,
    pub copies: CopyList,
}

/// What takes the place of a frame's first bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Header {
    /// Right-aligned, so that copies of fixed size put it in place. The last eight are an entry's `unit`.
    pub bytes: [u8; HEADERS_LEN],
    pub len: u8,
    /// Where the kept bytes begin.
    pub end: u8,
}

/// What a frame does to its flow's state.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::forward) enum Effect {
    RememberEntropy(Hashing),
    /// `saved` lacks the entropy label.
    SaveProxyState {
        function: FunctionId,
        side: Side,
        saved: Saved,
        tail: ArrayVec<u8, 64>,
        recalls_entropy: bool,
    },
}

impl Effect {
    /// None if the tail is too long.
    #[inline(always)]
    pub fn save_proxy_state(
        (function, side): (FunctionId, Side),
        saved: Saved,
        tail: &[u8],
        recalls_entropy: bool,
    ) -> Option<Self> {
        let saved = ProxyState::with_entropy(saved, None);
        Some(Self::SaveProxyState { function, side, saved, tail: tail.try_into().ok()?, recalls_entropy })
    }

    /// None leaves the frame to the slow path.
    #[inline(always)]
    pub(super) fn apply<const V6: bool>(
        &self,
        context: &Context<impl Isa>,
        payload: IpPayload<V6>,
    ) -> Option<()> {
        let compiled = context.compiled;
        match *self {
            Self::RememberEntropy(hashing) => {
                compiled.remember_entropy_label(
                    payload.entropy?,
                    #[inline(always)]
                    || payload.hash(hashing),
                    #[inline(always)]
                    || payload.flow().directed_hash(),
                    context.now,
                );
                Some(())
            }
            Self::SaveProxyState { function, side, saved, ref tail, recalls_entropy } => {
                let source = EntropySource { recalls: recalls_entropy, ..EntropySource::default() };
                let saved = ProxyState::with_entropy(saved, source.given(compiled, payload));
                let function = compiled.functions.get(function.0 as usize)?;
                compiled.save_proxy_state((function, side), &payload.flow(), saved, tail, context.lease).ok()
            }
        }
    }

    /// Starts to load what [`Self::apply`] will need of a table that outgrows the caches. Returns whether there is any.
    #[inline(always)]
    pub(super) fn prefetch<const V6: bool>(
        &self,
        context: &Context<impl Isa>,
        payload: IpPayload<V6>,
    ) -> bool {
        matches!(*self, Self::SaveProxyState { function, side, .. } if context.prefetch_proxy_state((function, side), payload))
    }
}

impl Header {
    #[inline(always)]
    pub fn put(&self, window: &mut Window, unit: u64) {
        let room = &mut window[self.end.into()..][..HEADERS_LEN];
        if self.len > 32 {
            room[64..96].copy_from_slice(&self.bytes[64..96]);
            if self.len > 64 {
                room[..64].copy_from_slice(&self.bytes[..64]);
            }
        }
        room[96..].copy_from_slice(&self.bytes[96..]);
        write(room, HEADERS_LEN - UNIT_LEN, unit.to_ne_bytes());
    }
}
