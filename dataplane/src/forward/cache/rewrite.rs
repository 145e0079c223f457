//! What is done to a frame, as data.

use arrayvec::ArrayVec;

use super::lookup::{Context, EntropySource};
use super::passive::CopyList;
use super::shape::Layout;
use super::view::{HEADERS_LEN, IpPayload, Window};
use crate::cpu::Isa;
use crate::forward::payload::Hashing;
use crate::forward::proxy::ProxyState;
use crate::state::Saved;
use crate::tables::{Fields, FunctionId, Incoming, Marking, Patches, Side};
use crate::wire::ethernet::MIN_FRAME_LEN;
use crate::wire::ip::IpMut;
use crate::wire::mpls::EntropyLabel;
use crate::wire::{read, write};
use crate::{Packet, PortId};

/// Offsets are those in the frame as it arrived, unless they say otherwise.
#[derive(Clone, PartialEq, Eq, Hash)]
#[repr(C, align(32))]
pub struct Rewrite {
    /// Right-aligned, so that copies of fixed size put it in place. It ends where the kept bytes begin.
    pub header: [u8; HEADERS_LEN],
    pub header_len: u8,
    pub kept_at: u8,
    /// Where the frame will begin, in its window.
    pub start: u8,
    /// Eight bytes here become their old bits under `unit_keeps`, with the entry's `unit` added by exclusive or.
    pub unit_at: u8,
    pub longest_payload: u16,
    pub port: PortId,
    pub unit_keeps: u64,
    pub lowers_ip_ttl: bool,
    /// There are fields to patch.
    pub is_patched: bool,
    pub patches: Patches,
    pub entropy: EntropySource,
    /// The policy for the tunnel header, and the TC that the frame came with.
    pub marking: Option<(Marking, Option<u8>)>,
    pub effect: Option<Effect>,
    /// There is an effect wherever there are any, so that other frames need not look.
    pub copies: CopyList,
}

/// What a frame does to its flow's state.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(in crate::forward) enum Effect {
    RememberEntropy(Hashing),
    /// None, but the rewrite has copies.
    OnlyCopies,
    /// None, but its header has Geneve options that vary by flow.
    FillGeneve(EntropySource),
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
            Self::OnlyCopies | Self::FillGeneve(_) => Some(()),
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

    /// Starts to load what [`Self::apply`] will need of a table that outgrows the caches.
    #[inline(always)]
    pub(super) fn prefetch<const V6: bool>(&self, context: &Context<impl Isa>, payload: IpPayload<V6>) {
        if let Self::SaveProxyState { function, side, .. } = *self {
            context.prefetch_proxy_state((function, side), payload);
        }
    }
}

impl Rewrite {
    /// The values for its patches, if it has any.
    #[inline(always)]
    pub fn fields<const V6: bool>(
        &self,
        context: &Context<impl Isa>,
        layout: &Layout,
        payload: IpPayload<V6>,
    ) -> Option<Fields> {
        if !self.is_patched {
            return None;
        }
        let entropy = match self.patches.needs_entropy {
            true => self.entropy.label(context.compiled, payload),
            false => EntropyLabel::from_hash(0),
        };
        let fields = Fields::new(payload.tos(), entropy);
        let Some((marking, tc)) = &self.marking else { return Some(fields) };
        Some(fields.marked(
            marking,
            Incoming { tc: *tc, ..layout.incoming(payload.view) },
            payload.flow_label(),
        ))
    }

    /// Rewrites a frame whose payload lies from `payload_at` up to `end`. Returns its new length.
    #[inline(always)]
    pub fn apply(
        &self,
        packet: &mut impl Packet,
        (payload_at, end): (u8, usize),
        unit: u64,
        fields: Option<Fields>,
    ) -> Option<usize> {
        let frame = packet.frame();
        let window_at = frame.bounds().start.checked_sub(HEADERS_LEN)?;
        let buffer = frame.into_buffer().get_mut(window_at..)?;
        let window: &mut Window = buffer.first_chunk_mut()?;
        let (start, unit_at) = (usize::from(self.start), HEADERS_LEN + usize::from(self.unit_at));
        let mut len = HEADERS_LEN + end - start;

        let unit = u64::from_ne_bytes(read(window, unit_at).ok()?) & self.unit_keeps ^ unit;
        self.put_header(window);
        write(window, unit_at, unit.to_ne_bytes());
        if self.lowers_ip_ttl
            && let Ok(ip) = IpMut::parse(&mut window[HEADERS_LEN + usize::from(payload_at)..])
        {
            ip.lower_ttl();
        }
        if let Some(fields) = fields {
            self.patches.apply(&mut window[start..], len, fields);
            if self.patches.needs_checksum() {
                self.patches.seal(buffer.get_mut(start..start + len).unwrap_or_default(), fields);
            }
        }
        if len < MIN_FRAME_LEN {
            write(buffer, start + len, [0; 32]);
            len = MIN_FRAME_LEN;
        }
        packet.set_bounds(window_at + start..window_at + start + len);
        Some(len)
    }

    #[inline(always)]
    fn put_header(&self, window: &mut Window) {
        let room = &mut window[self.kept_at.into()..][..HEADERS_LEN];
        room[96..].copy_from_slice(&self.header[96..]);
        if self.header_len > 32 {
            room[64..96].copy_from_slice(&self.header[64..96]);
            if self.header_len > 64 {
                room[..64].copy_from_slice(&self.header[..64]);
            }
        }
    }
}
