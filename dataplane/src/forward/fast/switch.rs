//! A SID or a plain entry that pops or swaps one label, above an IP packet.

use super::chain::Chained;
use super::emit::Inner;
use super::{Fast, Load, Sent, View};
use crate::cpu::Isa;
use crate::forward::payload::hash_labels;
use crate::wire::flow::HashFields;
use crate::wire::mpls::{ENTRY_LEN, EntropyLabel, Stack, label};

impl<I: Isa> Fast<'_, I> {
    /// `ttl` is that of the label that was outermost on arrival.
    #[inline(always)]
    pub(super) fn switch<const V6: bool>(
        &mut self,
        view: View,
        chained: Chained,
        (index, ttl): (u32, u8),
    ) -> Option<Sent> {
        let (stack, payload) = view.from(0)?.split_at_checked(chained.payload_at())?;
        let (stack, load) =
            (Stack::of(stack), Load::<V6>::new(payload).filter(|load| load.len() == payload.len())?);
        let entropy = match chained.entropy.label().or_else(|| stack.entropy_label()) {
            Some(entropy) => entropy,
            None => EntropyLabel::from_hash(hash_labels(stack, load.hash(HashFields::Ports)?)),
        };
        let inner = Inner { tos: load.tos(), entropy };

        let (switch, top) = (self.compiled.switches.get(index as usize)?, view.entry(0)?);
        let encap = self.tables.encaps.get(switch.way.only()?)?;
        if ttl <= 1 || encap.labels != 0 || self.compiled.marking.tc.is_some() {
            return None;
        }
        let ttl = ttl - 1;
        let (view, entry) = match (&*switch.swap, top.is_bottom()) {
            (&[label], _) => (view, top.with_label(label).with_ttl(ttl)),
            ([], true) if !switch.may_leave_bare => {
                (view, top.with_label(if V6 { label::IPV6_NULL } else { label::IPV4_NULL }).with_ttl(ttl))
            }
            ([], false) => {
                let revealed = view.entry(ENTRY_LEN).filter(|entry| entry.label() != label::ELI)?;
                let keeps_ttl = self.compiled.keeps_its_ttl(switch, revealed.label());
                (view.skip(ENTRY_LEN)?, if keeps_ttl { revealed } else { revealed.with_ttl(ttl) })
            }
            _ => return None,
        };
        self.emit(view, entry.to_bytes(), encap, inner)
    }
}
