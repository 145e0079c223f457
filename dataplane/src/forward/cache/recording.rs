//! What one pass of the slow path looked up and did, so that the cache can repeat it.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::entries::{Key, word_key};
use super::passive::{CopyList, PassiveCopy};
use super::{EntropySource, Lookup, ProxySave};
use crate::forward::payload::Hashing;
use crate::forward::proxy::Restored;
use crate::state::{MeterId, TAIL_LEN};
use crate::tables::{FunctionId, Marking, Patches, Side};
use crate::wire::Transport;

/// Offsets are those in the frame's buffer. A recording that runs out of room is not cacheable.
pub(in crate::forward) struct Recording {
    is_cacheable: bool,
    /// In the order in which the pass came to them.
    pub(super) inputs: ArrayVec<Input, 12>,
    pub(super) meters: ArrayVec<MeterId, 3>,
    pub(super) sent_meter: Option<MeterId>,
    /// The tunnel that was ended.
    pub tunnel: Option<TunnelLayout>,
    /// Where the label lay that gave the packet its entropy.
    pub entropy_at: Option<usize>,
    /// Where the entropy came from that it left with, if it needed any.
    pub entropy: Option<EntropySource>,
    /// How much longer the payload could have been.
    pub slack: usize,
    pub lowers_ip_ttl: bool,
    pub patches: Patches,
    /// The policy for the tunnel header, and the TC that the packet came with.
    pub marking: Option<(Marking, Option<u8>)>,
    pub fills_geneve: bool,
    pub remembers_entropy: Option<Hashing>,
    pub proxy_save: Option<ProxySave>,
    pub(super) copies: CopyList,
    /// None until the frame is ready, and where its payload is not IP.
    pub ending: Option<Ending>,
}

/// Something that a decision depended on, and that the frame's shape does not fix.
pub(super) enum Input {
    Lookup(Lookup, Key),
    Field(Field),
}

/// A part of the arriving frame that as a rule has no say in its rewrite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::forward) enum Field {
    /// The DSCP and ECN of the tunnel and of the payload.
    TrafficClass,
    PayloadTtl,
    NshContext,
}

#[derive(Clone, Copy)]
pub(in crate::forward) struct TunnelLayout {
    /// None for Geneve from an appliance.
    pub transport: Option<Transport>,
    /// From its IP header to what it carries.
    pub len: usize,
    /// Of what it carries.
    pub ethertype: u16,
}

#[derive(Clone)]
pub(in crate::forward) struct Ending {
    /// The bytes from here on were never taken off.
    pub kept_at: usize,
    pub payload: Range<usize>,
}

impl Default for Recording {
    #[inline(always)]
    fn default() -> Self {
        Self {
            is_cacheable: true,
            inputs: ArrayVec::new(),
            meters: ArrayVec::new(),
            sent_meter: None,
            tunnel: None,
            entropy_at: None,
            entropy: None,
            slack: usize::MAX,
            lowers_ip_ttl: false,
            patches: Patches::NONE,
            marking: None,
            fills_geneve: false,
            remembers_entropy: None,
            proxy_save: None,
            copies: CopyList::new(),
            ending: None,
        }
    }
}

impl Recording {
    #[inline(always)]
    pub fn restart(&mut self) {
        *self = Self::default();
    }

    #[inline(always)]
    pub fn is_cacheable(&self) -> bool {
        self.is_cacheable && self.ending.is_some()
    }

    /// For a pass that depends on something which no lookup covers, or does something that no rewrite can.
    #[inline(always)]
    pub fn not_cacheable(&mut self) {
        self.is_cacheable = false;
    }

    /// `result` is what [`Lookup::follow`] finds for this frame.
    #[inline(always)]
    pub fn looked_up(&mut self, lookup: Lookup, result: u64) {
        self.looked_up_wide(lookup, word_key(result));
    }

    #[inline(always)]
    pub fn looked_up_wide(&mut self, lookup: Lookup, result: Key) {
        self.is_cacheable &= self.inputs.try_push(Input::Lookup(lookup, result)).is_ok();
    }

    #[inline(always)]
    pub fn read(&mut self, field: Field) {
        if !self.inputs.iter().any(|input| matches!(input, Input::Field(known) if *known == field)) {
            self.is_cacheable &= self.inputs.try_push(Input::Field(field)).is_ok();
        }
    }

    #[inline(always)]
    pub fn restored(
        &mut self,
        (function, side): (FunctionId, Side),
        restored: Restored,
        tail: &[u8; TAIL_LEN],
    ) {
        self.looked_up_wide(Lookup::ProxyState(function, side), Lookup::proxy_result(restored));
        let len = restored.saved.tail_len();
        for at in (0..len).step_by(size_of::<Key>()) {
            let (at, words) = (at as u8, (len - at).div_ceil(8).min(3) as u8);
            self.looked_up_wide(Lookup::ProxyTail { at, words }, Lookup::tail_result(tail, at, words));
        }
    }

    #[inline(always)]
    pub fn counted(&mut self, meter: MeterId) {
        if self.meters.try_push(meter).is_err() {
            let spare = self.copies.iter_mut().find(|copy| copy.arrived.is_none());
            self.is_cacheable &= spare.map(|copy| copy.arrived = Some(meter)).is_some();
        }
    }

    /// The bare payload was copied under this header, where it could have been `slack` bytes longer.
    pub fn copied(&mut self, encap: u32, sent: MeterId, slack: usize) {
        self.is_cacheable &= self.copies.try_push(PassiveCopy { encap, sent, arrived: None }).is_ok();
        self.slack = self.slack.min(slack);
    }

    #[inline(always)]
    pub fn counted_as_sent(&mut self, meter: MeterId) {
        self.is_cacheable &= self.sent_meter.replace(meter).is_none();
    }
}
