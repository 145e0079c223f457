//! Rules that never apply, because one earlier rule takes all of their packets.
//!
//! Each rule is filed under the values of one of its terms. A rule that covers another must be filed under
//! something that holds the other's first value, so few pairs are compared.

use std::collections::BTreeSet;

use hashbrown::HashMap;
use ipnet::IpNet;

use super::Check;
use crate::domain::*;

/// Comparisons of two values. Past it the search ends, so that no file takes quadratic time.
const BUDGET: usize = 30_000_000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Drawer {
    Dst(IpNet),
    Src(IpNet),
    DstPort(u32),
    SrcPort(u32),
    Label(u32),
    Rest,
}

#[derive(Default)]
struct Cabinet {
    drawers: HashMap<Drawer, Vec<usize>>,
    prefix_lengths: BTreeSet<u8>,
}

pub(super) fn check(check: &mut Check) {
    let (domain, rules) = (check.domain, &check.domain.classifiers);
    let (mut cabinet, mut budget) = (Cabinet::default(), BUDGET);
    for (index, rule) in rules.iter().enumerate() {
        let shadow = cabinet.suspects(&rule.terms).find(|earlier| {
            let earlier = &rules[*earlier];
            budget = budget.saturating_sub(4 + size(earlier) * size(rule));
            budget == 0 || covers(domain, earlier, rule)
        });
        match shadow {
            _ if budget == 0 => return,
            None => cabinet.file(index, &rule.terms),
            Some(earlier) => {
                let message =
                    format!("the rule is shadowed: classifiers[{earlier}] takes all of its packets first");
                check.warn(KeyPath::classifier(index), message, "move it above that rule, or remove it");
            }
        }
    }
}

impl Cabinet {
    fn file(&mut self, rule: usize, terms: &Match) {
        let ports = |spans: &[Span], drawer: fn(u32) -> Drawer| {
            let single = spans.iter().map(|span| (span.first == span.last).then(|| drawer(span.first)));
            single.collect::<Option<_>>().unwrap_or_default()
        };
        let choices: [Vec<Drawer>; 5] = [
            terms.dst.iter().copied().map(Drawer::Dst).collect(),
            terms.src.iter().copied().map(Drawer::Src).collect(),
            ports(&terms.dst_port, Drawer::DstPort),
            ports(&terms.src_port, Drawer::SrcPort),
            terms.label.iter().copied().map(Drawer::Label).collect(),
        ];
        let crowd =
            |choice: &Vec<Drawer>| choice.iter().filter_map(|d| self.drawers.get(d)).map(Vec::len).max();
        let emptiest = choices.into_iter().filter(|choice| !choice.is_empty()).min_by_key(crowd);
        for drawer in emptiest.unwrap_or(vec![Drawer::Rest]) {
            self.drawers.entry(drawer).or_default().push(rule);
        }
        self.prefix_lengths.extend(terms.dst.iter().chain(&terms.src).map(IpNet::prefix_len));
    }

    fn suspects(&self, terms: &Match) -> impl Iterator<Item = usize> {
        let around = |prefixes: &[IpNet]| {
            prefixes.first().copied().into_iter().flat_map(|prefix| {
                let lengths = self.prefix_lengths.range(..=prefix.prefix_len());
                lengths.filter_map(move |length| Some(IpNet::new(prefix.addr(), *length).ok()?.trunc()))
            })
        };
        around(&terms.dst)
            .map(Drawer::Dst)
            .chain(around(&terms.src).map(Drawer::Src))
            .chain(terms.dst_port.first().map(|span| Drawer::DstPort(span.first)))
            .chain(terms.src_port.first().map(|span| Drawer::SrcPort(span.first)))
            .chain(terms.label.first().copied().map(Drawer::Label))
            .chain([Drawer::Rest])
            .filter_map(|drawer| self.drawers.get(&drawer))
            .flatten()
            .copied()
    }
}

fn spans(terms: &Match) -> [&[Span]; 11] {
    let Match { protocol, src_port, dst_port, port, dscp, icmp_type, icmp_code, length, flow_label, .. } =
        terms;
    [
        protocol,
        src_port,
        dst_port,
        port,
        dscp,
        icmp_type,
        icmp_code,
        length,
        flow_label,
        &terms.vlan,
        &terms.ethertype,
    ]
}

/// The length of the rule's longest list.
fn size(Classifier { nodes, ports, terms, .. }: &Classifier) -> usize {
    let Match { src, dst, label, src_mac, dst_mac, .. } = terms;
    let lists = [nodes.len(), ports.len(), src.len(), dst.len(), label.len(), src_mac.len(), dst_mac.len()];
    lists.into_iter().chain(spans(terms).map(<[_]>::len)).max().unwrap_or(0)
}

fn covers(domain: &Domain, wide: &Classifier, narrow: &Classifier) -> bool {
    let (a, b) = (&wide.terms, &narrow.terms);
    let within = |wide: &Span, narrow: &Span| wide.contains(narrow.first) && wide.contains(narrow.last);
    holds(&a.dst, &b.dst, |wide, narrow| wide.contains(narrow))
        && holds(&a.src, &b.src, |wide, narrow| wide.contains(narrow))
        && spans(a).into_iter().zip(spans(b)).all(|(a, b)| holds(a, b, within))
        && holds(&wide.nodes, &narrow.nodes, PartialEq::eq)
        && holds(&wide.ports, &narrow.ports, PartialEq::eq)
        && holds(&a.label, &b.label, PartialEq::eq)
        && holds(&a.src_mac, &b.src_mac, PartialEq::eq)
        && holds(&a.dst_mac, &b.dst_mac, PartialEq::eq)
        && [4, 6].into_iter().all(|version| a.takes_version(version) || !b.takes_version(version))
        && domain.payload_of(wide).is_like(domain.payload_of(narrow))
        && a.label.is_empty() == b.label.is_empty()
}

/// An empty list stands for everything.
fn holds<T>(wide: &[T], narrow: &[T], within: impl Fn(&T, &T) -> bool) -> bool {
    wide.is_empty()
        || !narrow.is_empty() && narrow.iter().all(|narrow| wide.iter().any(|wide| within(wide, narrow)))
}
