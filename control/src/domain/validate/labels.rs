//! A label on top of the stack has one meaning on a node.

use std::collections::BTreeMap;
use std::fmt;

use super::{Check, Claims};
use crate::domain::*;

#[derive(Clone, Copy)]
enum Meaning<'a> {
    Spi(&'a str),
    Context(&'a str),
    UnderSid(&'a str),
    Transport(&'a str),
    Sff(&'a str),
    Entry(&'a str),
    Srgb(&'a str),
}

impl fmt::Display for Meaning<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Spi(path) => write!(f, "the SPI of path `{path}`"),
            Self::Context(function) => write!(f, "the context label of function `{function}`"),
            Self::UnderSid(function) => write!(f, "the SF label of function `{function}`"),
            Self::Transport(node) => write!(f, "the transport label of node `{node}`"),
            Self::Sff(node) => write!(f, "an SFF label of node `{node}`"),
            Self::Entry(node) => write!(f, "a label entry of node `{node}`"),
            Self::Srgb(node) => write!(f, "in the SRGB of node `{node}`"),
        }
    }
}

#[derive(Default)]
struct Meanings<'a> {
    /// SPIs and context labels, which every node knows.
    everywhere: BTreeMap<u32, Meaning<'a>>,
    /// By label and node.
    local: BTreeMap<(u32, &'a str), Meaning<'a>>,
}

pub(super) fn check(check: &mut Check) {
    let domain = check.domain;
    let mut meanings = Meanings::default();
    spis(check, &mut meanings);
    units(check, &mut meanings);
    for (name, node) in &domain.nodes {
        own_labels(check, &mut meanings, name, node);
    }
    for (name, function) in &domain.functions {
        if let Some(StackingLabels::UnderSid(sf)) = function.labels {
            let key = KeyPath::entry("functions", name).key("labels").index(1);
            meanings.give(check, &function.node, sf, Meaning::UnderSid(name), key);
        }
    }
    sids(check);
    from_outside(check, &meanings);
    let mut entries = Claims::new();
    for (name, entry) in &domain.metadata {
        if let Some(first) = entries.claim(entry.label, name) {
            let message = format!("label {} already stands for the entry `{first}`", entry.label);
            check.error(KeyPath::entry("metadata", name).key("label"), message, "give each entry its own");
        }
    }
}

fn spis<'a>(check: &mut Check<'a>, meanings: &mut Meanings<'a>) {
    let mut spis = Claims::new();
    let overlays = check.domain.nodes.values().flat_map(|node| &node.overlays);
    let unlabelled: Vec<_> = overlays
        .filter(|(_, it)| it.label().is_none() && it.header == Header::Mpls)
        .map(|(name, _)| name)
        .collect();
    let is_label = |path: &Path| path.overlay.as_ref().is_none_or(|overlay| unlabelled.contains(&overlay));
    for (name, path) in &check.domain.paths {
        if let Some(first) = spis.claim((path.spi, &path.overlay), name) {
            let message = format!("SPI {} already belongs to path `{first}`", path.spi);
            check.error(KeyPath::entry("paths", name).key("spi"), message, "give each path its own");
        } else if is_label(path)
            && LABELS.contains(path.spi)
            && let Some(Meaning::Spi(first)) = meanings.everywhere.insert(path.spi, Meaning::Spi(name))
        {
            let message = format!(
                "SPI {} already belongs to path `{first}`, and no label tells their overlays apart",
                path.spi
            );
            check.error(
                KeyPath::entry("paths", name).key("spi"),
                message,
                "choose another, or give the overlay an `sff-label` on each node",
            );
        }
    }
}

fn units<'a>(check: &mut Check<'a>, meanings: &mut Meanings<'a>) {
    let mut units = Claims::new();
    for (name, function) in &check.domain.functions {
        let key = || KeyPath::entry("functions", name).key("labels");
        let (unit, text) = match function.labels {
            Some(unit @ StackingLabels::Scoped { context, sf }) => {
                let meaning = meanings.everywhere.entry(context).or_insert(Meaning::Context(name));
                if let Meaning::Spi(_) = meaning {
                    let help =
                        "choose another context label; for a label under an SPI, give the SF label alone";
                    check.error(key().index(0), format!("label {context} is already {meaning}"), help);
                }
                (unit, format!("[{context}, {sf}]"))
            }
            Some(unit @ StackingLabels::Global(sf)) => {
                if sf % 4096 == 0 {
                    let message =
                        format!("{sf} is a multiple of 4096, so beneath an SPI it reads as SI {}", sf >> 12);
                    check.error(key(), message, "choose another label");
                }
                (unit, sf.to_string())
            }
            Some(StackingLabels::UnderSid(_)) | None => continue,
        };
        if let Some(first) = units.claim(unit, name) {
            check.error(
                key(),
                format!("{text} already names function `{first}`"),
                "give each its own SF label",
            );
        }
    }
}

fn own_labels<'a>(check: &mut Check, meanings: &mut Meanings<'a>, name: &'a str, node: &Node) {
    let key = |field: &str| KeyPath::entry("nodes", name).key(field);
    if let Some(Sr { srgb, .. }) = node.sr
        && let Some((label, meaning)) = meanings.everywhere.range(srgb.first..=srgb.last).next()
    {
        let message = format!("the SRGB {srgb} covers label {label}, {meaning}");
        check.error(
            key("sr").key("srgb"),
            message,
            "move the SRGB, or keep SPIs and context labels outside it",
        );
    }
    let own_sid = node.sr.map(|sr| sr.srgb.first + sr.index);
    if let Some(&label) = node.transport_labels.last().filter(|label| Some(**label) != own_sid) {
        let key = key("transport-labels").index(node.transport_labels.len() - 1);
        meanings.give(check, name, label, Meaning::Transport(name), key);
    }
    if let Some(label) = node.sff_label {
        meanings.give(check, name, label, Meaning::Sff(name), key("sff-label"));
    }
    for (overlay, sff_label) in node.overlays.iter().filter_map(|(name, it)| Some((name, it.label()?))) {
        meanings.give(
            check,
            name,
            sff_label,
            Meaning::Sff(name),
            key("overlays").key(overlay).key("sff-label"),
        );
    }
    for (index, entry) in node.labels.iter().enumerate() {
        meanings.give(
            check,
            name,
            entry.label,
            Meaning::Entry(name),
            key("labels").index(index).key("label"),
        );
    }
}

impl<'a> Meanings<'a> {
    fn give(&mut self, check: &mut Check, node: &'a str, label: u32, meaning: Meaning<'a>, key: KeyPath) {
        let sr = check.domain.nodes.get(node).and_then(|node| node.sr);
        let in_srgb = sr.filter(|sr| sr.srgb.contains(label)).map(|_| Meaning::Srgb(node));
        match self.everywhere.get(&label).or(self.local.get(&(label, node))).copied().or(in_srgb) {
            Some(first) => {
                let help = "choose another label: on a node, a label has one meaning";
                check.error(key, format!("label {label} is already {first}"), help);
            }
            None => drop(self.local.insert((label, node), meaning)),
        }
    }
}

fn sr_nodes(domain: &Domain) -> impl Iterator<Item = (&str, Sr)> {
    domain.nodes.iter().filter_map(|(name, node)| Some((name.as_str(), node.sr?)))
}

fn sids(check: &mut Check) {
    let highest = |sr: &Sr| sr.srgb.last - sr.srgb.first;
    let Some((narrowest, block)) = sr_nodes(check.domain).min_by_key(|(_, sr)| highest(sr)) else { return };
    let mut indexes = Claims::new();
    for (name, Sr { index, .. }) in sr_nodes(check.domain) {
        let key = || KeyPath::entry("nodes", name).key("sr").key("index");
        if index > highest(&block) {
            let message = format!("index {index} lies beyond the SRGB of node `{narrowest}`, {}", block.srgb);
            check.error(
                key(),
                message,
                format!("choose an index up to {}, or widen that SRGB", highest(&block)),
            );
        }
        if let Some(first) = indexes.claim(index, name) {
            check.error(
                key(),
                format!("index {index} already belongs to node `{first}`"),
                "give each its own",
            );
        }
    }
}

/// A label from outside must never be mistaken for one of the domain's.
fn from_outside(check: &mut Check, meanings: &Meanings) {
    let blocks: BTreeMap<Span, &str> = sr_nodes(check.domain).map(|(name, sr)| (sr.srgb, name)).collect();
    for (rule, classifier) in check.domain.classifiers.iter().enumerate() {
        for (index, &label) in classifier.terms.label.iter().enumerate() {
            // The last node of a segment list does read it.
            let is_read = matches!(classifier.action, Action::Segments(_));
            let mut local = meanings.local.range((label, "")..(label + 1, "")).map(|(_, meaning)| meaning);
            let local = local.find(|meaning| !(is_read && matches!(meaning, Meaning::Entry(_))));
            let in_srgb =
                || blocks.iter().find(|(srgb, _)| srgb.contains(label)).map(|(_, node)| Meaning::Srgb(node));
            if let Some(meaning) = meanings.everywhere.get(&label).or(local).copied().or_else(in_srgb) {
                let key = KeyPath::classifier(rule).key("match").key("label").index(index);
                let help = "admit only labels that mean nothing inside the domain";
                check.error(key, format!("label {label} is {meaning}"), help);
            }
        }
    }
}
