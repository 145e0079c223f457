//! The entropy label that a packet leaves with: the one that its flow came with, else one from its hash.

use super::cache::EntropySource;
use super::payload::{Kind, hash_without_ip};
use super::{Observer, Pass};
use crate::wire::mpls::{EntropyLabel, Entry, Stack};

impl<O: Observer> Pass<'_, O> {
    /// Takes the label at this offset for the packet's entropy, unless it has some already or the label is reserved.
    #[inline(always)]
    pub(super) fn take_entropy_label(&mut self, at: usize) {
        let label =
            Entry::read(self.frame.bytes(), at).ok().and_then(|entry| EntropyLabel::new(entry.label()));
        if self.entropy.is_none() && label.is_some() {
            (self.entropy, self.recording.entropy_at) = (label, Some(self.frame.bounds().start + at));
        }
    }

    #[inline(always)]
    pub(super) fn entropy_label(&mut self) -> EntropyLabel {
        let source = EntropySource { recalls: self.may_recall(), hashing: self.payload.hashing };
        self.recording.entropy.get_or_insert(source);
        self.given_entropy_label().unwrap_or_else(|| EntropyLabel::from_hash(self.flow_hash()))
    }

    /// Whether the packet's label may have been kept while it was at a function.
    #[inline(always)]
    pub(super) fn may_recall(&self) -> bool {
        self.from_function && self.compiled.entropy.is_some()
    }

    pub(super) fn given_entropy_label(&mut self) -> Option<EntropyLabel> {
        if self.entropy.is_none() && self.payload.kind == Kind::Mpls {
            self.entropy =
                Stack::parse(self.payload_bytes()).ok().and_then(|(stack, _)| stack.entropy_label());
        }
        if self.entropy.is_none() && self.may_recall() {
            self.entropy = self.compiled.recall_entropy_label(|| self.directed_hash());
        }
        self.entropy
    }

    /// Keeps the entropy label for when the packet is back from an aware function.
    #[inline(never)]
    pub(super) fn remember_entropy_label(&mut self, entropy: EntropyLabel) {
        self.recording.remembers_entropy = Some(self.payload.hashing);
        let hash = self.flow_hash();
        self.compiled.remember_entropy_label(entropy, || hash, || self.directed_hash(), self.now);
    }

    fn directed_hash(&self) -> u64 {
        let other = || hash_without_ip(self.payload.kind, self.payload_bytes());
        self.inner_packet().map_or_else(other, |(_, flow)| flow.directed_hash())
    }
}
