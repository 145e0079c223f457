//! Label entries, and the segment lists of rules and of `segments-to`.

use super::Check;
use super::{too_deep, unicast};
use crate::domain::segment_list::{NoSid, Reader, Segment, SegmentList};
use crate::domain::validate::kernel::find_node;
use crate::domain::*;

pub(super) fn of_node<'a>(
    check: &mut Check<'a>,
    name: &'a str,
    node: &'a Node,
    key: impl Fn(&str) -> KeyPath,
) {
    for (index, entry) in node.labels.iter().enumerate() {
        label_entry(check, name, node, entry, |field| key("labels").index(index).key(field));
    }
    for (target, segments) in &node.segments_to {
        let key = || key("segments-to").key(target);
        if sr_node(check, target, key) & names(check, segments, key)
            && let Some(list) = resolved(check, check.domain.detour(name, target), segments.len(), key)
            && let Some(exit) = list.legs.iter().filter_map(|leg| leg.entry).find(|entry| entry.exit)
        {
            let message = format!("label {} is an `exit`, and chain traffic stays in the domain", exit.label);
            check.error(key(), message, "use an entry without `exit`");
        }
    }
}

/// It stops at the first node where the rule has a fault.
pub fn of_rule<'a>(
    check: &mut Check<'a>,
    rule: &Classifier,
    written: &'a [Name],
    key: impl Fn(&str) -> KeyPath,
) {
    let domain = check.domain;
    if !names(check, written, || key("segments")) {
        // An IGP may bring the rest. Where labels from outside come out follows from the last node that is named.
        let last = written.iter().rposition(|text| matches!(domain.segment(text), Segment::Node(_)));
        if let Some([node, numbers @ ..]) = last.and_then(|at| written.get(at..)) {
            all_leave_domain(check, rule, node, numbers, &key);
        }
        return;
    }
    for (ingress, _) in domain.nodes_of(rule).filter(|(_, node)| !rule.nodes.is_empty() || node.has_edge()) {
        let list = domain.segment_list(ingress, written.iter().map(|text| domain.segment(text)));
        let Some(list) = resolved(check, list, written.len(), || key("segments")) else { return };
        if list.legs.is_empty() && !rule.terms.label.is_empty() {
            let message =
                format!("the list does not lead away from node `{ingress}`, and labels cannot be routed");
            return check.error(key("segments"), message, "add a segment, or name other nodes under `node`");
        }
        if matches!(list.end, Reader::Node(_)) && !all_leave_domain(check, rule, ingress, written, &key) {
            return;
        }
    }
}

/// For each label that the rule admits, beneath the segments `written`, which the node `from` starts to read.
fn all_leave_domain<'a>(
    check: &mut Check<'a>,
    rule: &Classifier,
    from: &'a str,
    written: &'a [Name],
    key: impl Fn(&str) -> KeyPath,
) -> bool {
    let domain = check.domain;
    rule.terms.label.iter().enumerate().all(|(index, &label)| {
        let segments = written.iter().map(|text| domain.segment(text)).chain([Segment::Label(label)]);
        let key = key("match").key("label").index(index);
        domain.segment_list(from, segments).is_ok_and(|list| leaves_domain(check, &list, label, key))
    })
}

/// Labels from outside must be out of the domain before any but the top one, `label`, comes to the top.
fn leaves_domain(check: &mut Check, list: &SegmentList, label: u32, key: KeyPath) -> bool {
    let is_ours = |node: &str| check.domain.nodes.get(node).is_some_and(|node| !node.is_foreign());
    match list.end {
        Reader::Node(node) if is_ours(node) => {
            let message =
                format!("node `{node}` would read what lies beneath label {label} as the domain's own");
            check.error(key, message, "let the label's entry lead to a router outside the domain");
        }
        Reader::Lost { node, label, .. } if is_ours(node) => {
            let message = format!("the list ends at node `{node}`, which has no entry for label {label}");
            check.warn(key, message, "add one to its `labels`, or end the list with an entry that leads out");
        }
        _ => return true,
    }
    false
}

/// The list, unless it has a fault. `written` is its length in the file.
fn resolved<'a>(
    check: &mut Check,
    list: Result<SegmentList<'a>, NoSid>,
    written: usize,
    key: impl Fn() -> KeyPath,
) -> Option<SegmentList<'a>> {
    let key_of = |index| if index < written { key().index(index) } else { key() };
    match list {
        Err(NoSid { index }) => {
            let message =
                "the segment before this node leads to no node with an SRGB, so its SID is not known";
            check.error(
                key_of(index),
                message,
                "describe that node with `sr` and `labels`, or write the SID as a number",
            );
            None
        }
        Ok(SegmentList { end: Reader::Lost { node, label, index }, .. })
            if check.domain.nodes.get(node).is_some_and(|node| !node.is_foreign()) =>
        {
            let message =
                format!("node `{node}` reads label {label}, and the file gives it no SID or entry for that");
            check.warn(key_of(index), message, "add one to its `labels`");
            None
        }
        Ok(list) => {
            too_deep(check, list.labels.len().max(written), &key);
            Some(list)
        }
    }
}

/// Whether each segment is a label, or a node with a SID.
fn names(check: &mut Check, segments: &[Name], key: impl Fn() -> KeyPath) -> bool {
    let mut are_known = true;
    for (index, text) in segments.iter().enumerate() {
        match check.domain.segment(text) {
            Segment::Label(_) => {}
            Segment::Node(name) if name.parse::<u64>().is_ok() && !check.domain.nodes.contains_key(name) => {
                let message = format!("{name} is neither a node's name nor a label from {LABELS}");
                check.error(key().index(index), message, "correct the number");
                are_known = false;
            }
            Segment::Node(name) => are_known &= sr_node(check, name, || key().index(index)),
        }
    }
    if !are_known {
        too_deep(check, segments.len(), &key);
    }
    are_known
}

/// Whether the file gives the node a SID. It need not, where one can come from an IGP.
fn sr_node(check: &mut Check, name: &str, key: impl Fn() -> KeyPath) -> bool {
    let Some(node) = labelled_node(check, name, &key) else { return false };
    if node.sr.is_none() && check.domain.sid_source().is_none() {
        check.error(key(), format!("node `{name}` has no SID"), "give it `sr: {index: NUMBER}`");
    }
    node.sr.is_some()
}

/// A node that labels are sent to.
fn labelled_node<'a>(check: &mut Check<'a>, name: &str, key: impl Fn() -> KeyPath) -> Option<&'a Node> {
    let node = find_node(check, name, &key)?;
    if node.tunnel == Tunnel::Ethernet {
        let message = format!("the tunnel of `{name}` carries no labels");
        check.error(key(), message, "give that node `tunnel: mpls`");
    }
    Some(node)
}

fn label_entry(
    check: &mut Check,
    name: &str,
    node: &Node,
    entry: &LabelEntry,
    key: impl Fn(&str) -> KeyPath,
) {
    too_deep(check, entry.swap.len(), || key("swap"));
    for (index, label) in entry.swap.iter().enumerate().filter(|(_, label)| matches!(label, 1 | 3..16)) {
        let help = "of the reserved labels only explicit null (0, 2) can be sent; to pop, leave `swap` out";
        check.error(key("swap").index(index), format!("{label} is a reserved label"), help);
    }
    for (index, via) in entry.via().iter().enumerate() {
        unicast(check, *via, || key("via").index(index));
    }
    if let Some(port) = entry.port.as_ref().filter(|_| !node.is_foreign()) {
        check.find(&node.ports, "port", port, || key("port"));
    }
    match &entry.next {
        LabelNext::To(to) if to == name => {
            check.error(key("to"), "the entry leads to its own node", "name another node");
        }
        LabelNext::To(_) if entry.exit => {
            check.error(key("exit"), "a tunnel to a node does not leave the domain", "remove `to` or `exit`");
        }
        LabelNext::To(to) => drop(labelled_node(check, to, || key("to"))),
        LabelNext::Via(_) => {}
    }
}
