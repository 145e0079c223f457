//! Turns one pass of the slow path into a shape, entries and a rewrite.

use arrayvec::ArrayVec;

use super::describe::{Description, Mask, mark};
use super::entries::{EntryMeters, Key};
use super::lookup::Words;
use super::recording::{Field, Input, Recording};
use super::rewrite::{Edit, Template};
use super::shape::{Layout, Outermost, Shape};
use super::view::{Arrived, HEADERS_LEN, View};
use super::{Action, Lookup, Rewrite, RewriteCache, Task};
use crate::state::Meter;
use crate::tables::{Patches, Port};
use crate::wire::checksum::Folded;
use crate::wire::mpls::UNIT_LEN;
use crate::wire::{read, write};
use crate::{Frame, PortId, VrfId};

type Lookups = ArrayVec<(Lookup, Key), 16>;

impl RewriteCache {
    /// The frame has `arrived` on one port, and is now `sent` by `exit`. Nothing is learned from it unless any frame
    /// of its class would get the same rewrite.
    #[inline(never)]
    pub fn learn(
        &mut self,
        (port, settings, arrived): (PortId, &Port, &Arrived),
        recording: &Recording,
        (exit, sent): (PortId, &Frame),
        meters: &[Meter],
    ) -> Option<()> {
        let view = arrived.view();
        let found = Description::new(view, settings, recording, arrived.bounds.start)?;
        let (rewrite, template, unit) = rewrite(arrived, &found, recording, exit, sent)?;
        let lookups = lookups(view, &found, recording)?;
        let (first_lookup, _) = *lookups.first()?;
        let shape = Shape::new(port, view, &found, first_lookup);

        let mut counted_by = EntryMeters {
            growth: HEADERS_LEN as i16 - i16::from(rewrite.edit.start),
            ..EntryMeters::default()
        };
        counted_by.arrived.iter_mut().zip(&recording.meters).for_each(|(slot, meter)| *slot = *meter);
        counted_by.sent = recording.sent_meter.unwrap_or(EntryMeters::UNUSED);
        let by_flow =
            lookups.iter().map(|(lookup, _)| lookup).skip_while(|lookup| matches!(lookup, Lookup::Bits(_)));
        let mut asks_flows = rewrite.copies.is_empty()
            && by_flow.clone().all(Lookup::goes_by_flow)
            && (rewrite.has_effect() || by_flow.clone().any(|lookup| *lookup != Lookup::Rule));
        let tasks = lookups.iter().skip(1).map(|&(lookup, _)| match lookup {
            Lookup::Route(Some(vrf)) if vrf != VrfId::UNNAMED => {
                (Task::Lookup(Lookup::Route(None)), vrf.0.into())
            }
            _ => (Task::Lookup(lookup), 0),
        });
        let steps = lookups.iter().zip(tasks.chain([(Task::Rewrite(rewrite), unit)]));
        let (mut parent, template) = (self.intern_shape(shape), self.templates.add(template));
        self.is_full |= parent.is_none() || template.is_none() || self.entries.is_worn_out();
        for (&(lookup, key), (task, unit)) in steps {
            if !matches!(lookup, Lookup::Bits(_)) && std::mem::take(&mut asks_flows) {
                *self.asks_flows.get_mut(usize::from(parent?.action()))? = true;
            }
            let action = self.actions.add(Action { port, layout: found.layout, task });
            self.is_full |= action.is_none();
            let in_use = self.progress.entries_in_use();
            parent =
                self.entries.insert((parent?, key), action?, (template?, unit, counted_by), meters, in_use);
            self.note_link(parent?);
        }
        Some(())
    }
}

/// The key's bits, and then what the pass depended on, each with its result for this frame.
fn lookups(view: View, found: &Description, recording: &Recording) -> Option<Lookups> {
    let mut lookups = Lookups::new();
    let add_bits = |lookups: &mut Lookups, mask: &Mask| {
        Words::covering(mask)
            .try_for_each(|words| lookups.try_push((Lookup::Bits(words), words.read(view))).ok())
    };
    add_bits(&mut lookups, &found.key)?;
    for input in &recording.inputs {
        match *input {
            Input::Lookup(lookup, result) => lookups.try_push((lookup, result)).ok()?,
            Input::Field(field) => add_bits(&mut lookups, &bits_of(field, &found.layout)?)?,
        }
    }
    Some(lookups)
}

fn bits_of(field: Field, layout: &Layout) -> Option<Mask> {
    let (mut mask, payload_at) = ([0; HEADERS_LEN], usize::from(layout.payload_at));
    let class = |is_v6| if is_v6 { [0x0f, 0xf0] } else { [0, 0xff] };
    match field {
        Field::TrafficClass => {
            if layout.tunnel_at != 0 {
                mark(&mut mask, layout.tunnel_at.into(), &class(layout.outermost == Outermost::Ipv6Tunnel))?;
            }
            mark(&mut mask, payload_at, &class(layout.payload_is_v6))?;
        }
        Field::PayloadTtl => mark(&mut mask, payload_at + if layout.payload_is_v6 { 7 } else { 8 }, &[0xff])?,
        Field::NshContext if layout.context_at == 0 => {}
        Field::NshContext => mask.get_mut(layout.context_at.into()..payload_at)?.fill(0xff),
    }
    Some(mask)
}

/// What makes `sent` of `arrived`, and the entry's template and unit.
fn rewrite(
    arrived: &Arrived,
    found: &Description,
    recording: &Recording,
    port: PortId,
    sent: &Frame,
) -> Option<(Rewrite, Template, u64)> {
    let (view, layout, ending) = (arrived.view(), &found.layout, recording.ending.as_ref()?);
    let end = match layout.payload_is_v6 {
        false => layout.payload::<false>(view, arrived.bounds.len(), || ())?.end,
        true => layout.payload::<true>(view, arrived.bounds.len(), || ())?.end,
    };
    let (header, kept) = sent.bytes().split_at_checked(ending.kept_at.checked_sub(sent.bounds().start)?)?;
    let kept_at = u8::try_from(ending.kept_at - arrived.bounds.start).ok()?;
    let (labels, payload) = kept.split_at_checked(layout.payload_at.checked_sub(kept_at)?.into())?;
    // A congestion mark has changed the payload if its first bytes differ.
    if arrived.bounds.start + end != ending.payload.end
        || payload.first_chunk() != Some(view.get::<4>(layout.payload_at))
    {
        return None;
    }

    let mut padded = [0; HEADERS_LEN];
    let header_at = HEADERS_LEN.checked_sub(header.len())?;
    padded[header_at..].copy_from_slice(header);
    recording.patches.clear(&mut padded[header_at..]);
    if recording.fills_geneve {
        super::geneve::clear(&mut padded)?;
    }
    let unit = read(&padded, HEADERS_LEN - UNIT_LEN).ok()?;
    write(&mut padded, HEADERS_LEN - UNIT_LEN, [0; UNIT_LEN]);
    let (label_change, entropy) =
        (changed_label(view, found, kept_at, labels)?, recording.entropy.unwrap_or_default());
    let patches = if recording.patches.is_empty() { Patches::NONE } else { recording.patches };
    let start = u8::try_from(header_at + usize::from(kept_at)).ok()?;
    let edit = Edit {
        header_len: header.len() as u8,
        kept_at,
        start,
        longest_end: end.saturating_add(recording.slack).try_into().unwrap_or(u16::MAX),
        port,
        patches: Patches { sum: Folded::ZERO, ..patches.moved_by(start)? },
        entropy,
        lowers_ip_ttl: recording.lowers_ip_ttl,
        label_change,
        marking: recording.marking,
        fills_geneve: recording.fills_geneve,
    };
    let (save, &Recording { remembers_entropy, .. }) = (recording.proxy_save.clone(), recording);
    let rewrite = Rewrite {
        edit,
        remembers_entropy,
        saves_proxy_state: save.is_some(),
        copies: recording.copies.clone(),
    };
    let template = Template { header: padded, sum: patches.sum, save };
    Some((rewrite, template, u64::from_ne_bytes(unit)))
}

/// Where the `labels` that stayed in place were changed, as when a pop passes its TTL down, and which bits were.
/// The outer None says that a rewrite cannot do the same.
fn changed_label(
    view: View,
    found: &Description,
    kept_at: u8,
    labels: &[u8],
) -> Option<Option<(u8, [u8; UNIT_LEN])>> {
    let before = view.get::<HEADERS_LEN>(kept_at);
    let changes = (kept_at..).zip(before.iter().zip(labels)).map(|(at, (old, new))| (at, old ^ new));
    let mut changes = changes.filter(|&(_, bits)| bits != 0).peekable();
    let Some(&(first, _)) = changes.peek() else { return Some(None) };
    let mut change = [0; UNIT_LEN];
    for (at, bits) in changes {
        *change.get_mut(usize::from(at - first)).filter(|_| found.fixes(at.into(), bits))? = bits;
    }
    Some(Some((first, change)))
}
