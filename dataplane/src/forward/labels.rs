//! Reading a label stack from another node, and switching SIDs and plain entries (RFC 8663).

use super::cache::Field;
use super::chain::Beneath;
use super::nsh_units::{Units, units_beneath};
use super::payload::Kind;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{Meaning, OverlayId, Segments, Switch};
use crate::wire::ip::Ip;
use crate::wire::mpls::{ENTRY_LEN, Entry, Stack, label};
use crate::wire::nsh::Nsh;
use crate::wire::write;
use crate::{DropReason, Fault};

impl<O: Observer> Pass<'_, O> {
    /// Pops what only says "this node", and acts on the label that is then on top.
    #[inline(never)]
    pub(super) fn read_labels(&mut self) -> End {
        let start = self.frame.bounds().start;
        let mut outermost = None;
        loop {
            let top = Entry::read(self.frame.bytes(), 0)?;
            let popped = if top.label() == label::ELI {
                self.pop_entropy_label(top)?
            } else {
                let outermost = *outermost.get_or_insert(top);
                self.incoming.tc = Some(outermost.tc());
                match self.compiled.labels.meaning(top.label()) {
                    Meaning::Own => self.frame.pull(ENTRY_LEN),
                    Meaning::Switch(index) => return self.switch(index, outermost, start),
                    Meaning::Sff(overlay) => return self.pop_sff_label(top, overlay),
                    Meaning::Overlay(overlay) => return self.pop_overlay_label(top, overlay),
                    Meaning::OverlayPath(overlay) => return self.unit_in(overlay, self.frame.bounds().start),
                    meaning => {
                        return self.unit_from_node(OverlayId::UNNAMED, meaning, self.frame.bounds().start);
                    }
                }
                top
            };
            self.observer.step(Step::Popped { label: top.label() });
            if popped.is_bottom() {
                return self.route_payload();
            }
        }
    }

    /// Returns the entropy label's entry.
    #[inline(always)]
    fn pop_entropy_label(&mut self, indicator: Entry) -> Result<Entry, Stop> {
        if !self.compiled.takes_entropy_labels {
            return drop_as(DropReason::UnknownLabel);
        }
        if indicator.is_bottom() {
            return drop_as(DropReason::Malformed);
        }
        let entry = Entry::read(self.frame.bytes(), ENTRY_LEN)?;
        self.take_entropy_label(ENTRY_LEN);
        self.frame.pull(2 * ENTRY_LEN);
        Ok(entry)
    }

    /// Only an entropy label may lie between it and the unit.
    fn pop_overlay_label(&mut self, top: Entry, overlay: OverlayId) -> End {
        let (start, mut popped) = (self.frame.bounds().start, top);
        self.frame.pull(ENTRY_LEN);
        self.observer.step(Step::Popped { label: top.label() });
        let next = Entry::read(self.frame.bytes(), 0)?;
        if !top.is_bottom() && next.label() == label::ELI {
            popped = self.pop_entropy_label(next)?;
            self.observer.step(Step::Popped { label: label::ELI });
        }
        if popped.is_bottom() { drop_as(DropReason::Malformed) } else { self.unit_in(overlay, start) }
    }

    fn unit_in(&mut self, overlay: OverlayId, start: usize) -> End {
        let meaning = self.compiled.meaning_in(overlay, Entry::read(self.frame.bytes(), 0)?.label());
        self.unit_from_node(overlay, meaning, start)
    }

    /// The label goes with everything beneath it (RFC 8596 section 2.2), but for the units of a path that stacks.
    #[inline(always)]
    fn pop_sff_label(&mut self, top: Entry, overlay: OverlayId) -> End {
        const ASSOCIATED_CHANNEL: u8 = 0x10;
        if top.ttl() != 1 {
            return drop_as(DropReason::SffLabelTtl);
        }
        let (stack, rest) = Stack::parse(self.frame.bytes())?;
        let (len, entropy_at) = (stack.as_bytes().len(), stack.entropy_label_at());
        let mut units = Units::new();
        if !top.is_bottom() {
            if rest.first() == Some(&ASSOCIATED_CHANNEL)
                && stack.entries().any(|entry| entry.label() == label::GAL)
            {
                return drop_as(DropReason::Oam);
            }
            let stacks = |nsh: &Nsh| {
                let first = self.compiled.path(overlay, nsh.spi).and_then(|first| self.hop(first).ok());
                first.is_some_and(|hop| hop.carries.has_units_over_nsh())
            };
            let mut flow_label_at = Some(len - ENTRY_LEN);
            if let Some(nsh) = Nsh::parse(rest).ok().filter(stacks) {
                (units, flow_label_at) = units_beneath(stack, nsh.spi);
            }
            entropy_at.into_iter().chain(flow_label_at).for_each(|at| self.take_entropy_label(at));
        }
        self.frame.pull(len);
        self.observer.step(Step::Popped { label: top.label() });
        self.nsh_beneath(overlay, &units)
    }

    /// `outermost` was the top label on arrival, when the stack began at `start`.
    #[inline(never)]
    pub(super) fn switch(&mut self, index: u32, outermost: Entry, start: usize) -> End {
        let switch = self.compiled.switches.get(index as usize).ok_or(DropReason::UnknownLabel)?;
        let top = Entry::read(self.frame.bytes(), 0)?;
        self.observer.step(Step::Switched { label: top.label() });
        let way =
            if self.find_payload_under_foreign_stack()? { switch.way_without_entropy } else { switch.way };
        let ttl = outermost.ttl().saturating_sub(1);
        if ttl == 0 {
            self.frame.rewind(start);
            return self.fault(Fault::LabelTtlExpired);
        }
        self.frame.pull(ENTRY_LEN);
        let marked_tc = self.marked_tc();
        let outgoing = top.with_ttl(ttl).with_tc(marked_tc.unwrap_or(top.tc()));
        match (&*switch.swap, top.is_bottom()) {
            ([], false) => self.pass_ttl_down(switch, ttl, marked_tc)?,
            ([], true) if switch.may_leave_bare => return self.send_bare(way),
            ([], true) => self.frame.push(&outgoing.with_label(self.explicit_null()?).to_bytes())?,
            (labels, bottom) => {
                for (n, &label) in labels.iter().rev().enumerate() {
                    self.frame.push(&outgoing.with_label(label).with_bottom(bottom && n == 0).to_bytes())?;
                }
            }
        }
        self.send(way, Some(ttl))
    }

    /// Gives the label that a pop revealed the TTL of the one above it, unless it belongs to a chain.
    #[inline(always)]
    fn pass_ttl_down(&mut self, switch: &Switch, ttl: u8, tc: Option<u8>) -> Result<(), Stop> {
        let mut at = 0;
        let mut revealed = Entry::read(self.frame.bytes(), at)?;
        // The next node does not read an ELI's TTL, but that of the label beneath the pair.
        if revealed.label() == label::ELI
            && Entry::read(self.frame.bytes(), ENTRY_LEN).is_ok_and(|el| !el.is_bottom())
        {
            at = 2 * ENTRY_LEN;
            revealed = Entry::read(self.frame.bytes(), at)?;
        }
        if !self.compiled.keeps_its_ttl(switch, revealed.label()) {
            write(
                self.frame.bytes_mut(),
                at,
                revealed.with_ttl(ttl).with_tc(tc.unwrap_or(revealed.tc())).to_bytes(),
            );
        }
        Ok(())
    }

    /// The ingress of a segment list. The frame is an IP packet, or labels from outside.
    pub(super) fn impose_segments(&mut self, segments: &Segments) -> End {
        let is_labelled = self.tail_len() > 0;
        let ttl = if is_labelled {
            // The pop that reveals that label gives it the TTL of the SIDs, which must therefore be no higher.
            Entry::read(self.frame.bytes(), 0)?.ttl()
        } else if segments.propagates_ttl {
            self.recording.read(Field::PayloadTtl);
            Ip::parse(self.frame.bytes())?.ttl().max(1)
        } else {
            u8::MAX
        };
        if ttl == 0 {
            return self.fault(Fault::LabelTtlExpired);
        }
        let tc = self.marked_tc().unwrap_or(0);
        if segments.labels.is_empty() && !is_labelled {
            if segments.may_leave_bare {
                return self.send_bare(segments.way);
            }
            self.frame
                .push(&Entry::new(self.explicit_null()?, ttl).with_tc(tc).with_bottom(true).to_bytes())?;
        }
        for (n, &label) in segments.labels.iter().rev().enumerate() {
            self.frame
                .push(&Entry::new(label, ttl).with_tc(tc).with_bottom(n == 0 && !is_labelled).to_bytes())?;
        }
        self.beneath = Beneath::Labels;
        self.send(segments.way, Some(ttl))
    }

    #[inline(always)]
    fn explicit_null(&self) -> Result<u32, Stop> {
        match self.payload.kind {
            Kind::Ipv4 => Ok(label::IPV4_NULL),
            Kind::Ipv6 => Ok(label::IPV6_NULL),
            _ => drop_as(DropReason::UnknownProtocol),
        }
    }
}
