//! Where the proxy cannot tell two chains apart. It knows a packet by its function, its side and its flow alone.

use std::collections::BTreeSet;

use indexmap::{IndexMap, IndexSet};
use ipnet::IpNet;

use super::narrate;
use crate::domain::catalog::{Catalog, Stop};
use crate::domain::*;

/// `nat`, `nat44`, `nat64` and `nptv6`.
const NAT_TYPES: std::ops::RangeInclusive<u16> = 40..=43;
/// No packet gets further than this many hops, as its TTL runs out.
const MOST_HOPS: usize = 256;
/// Comparisons of two rules. Past it the search ends, so that no file takes quadratic time.
const BUDGET: usize = 3_000_000;

/// A proxied function, and the side that a packet enters it by.
type Entrance<'a> = (&'a str, Side);

/// How a rule's packets come to a function: at a hop (None if the rule names the function), above these items.
type Visit<'a> = (Option<usize>, &'a [Name]);

/// The rules that lead to one entrance, by their place in the file.
type Rules<'a> = IndexMap<usize, BTreeSet<Visit<'a>>>;

struct Search<'a> {
    catalog: &'a Catalog<'a>,
    domain: &'a Domain,
    budget: usize,
    /// The first finding for each function.
    findings: IndexMap<&'a str, Finding>,
}

/// `catalog` may be of a copy of `domain` with more rules.
pub fn ambiguities<'a>(domain: &'a Domain, catalog: &'a Catalog<'a>) -> Vec<Finding> {
    let mut search = Search { catalog, domain, budget: BUDGET, findings: IndexMap::new() };
    if domain.functions.values().any(is_proxied) {
        search.hops();
        for ((function, _), rules) in search.rules() {
            search.nat_on_two_chains(function, &rules);
            search.one_flow_from_two_ports(function, &rules);
        }
    }
    search.findings.into_values().collect()
}

impl<'a> Search<'a> {
    fn hops(&mut self) {
        let (catalog, mut first_hops) = (self.catalog, IndexMap::new());
        for stop in catalog.hops.iter().filter(|stop| catalog.group(stop).proxied.is_some()) {
            let later = self.reachable(catalog.next(stop));
            let later: IndexSet<_> = later.into_iter().flat_map(|stop| self.entrances(stop)).collect();
            for entrance @ (function, _) in self.entrances(stop) {
                let first = *first_hops.entry(entrance).or_insert(stop);
                if first.id != stop.id && self.translates(function) {
                    let (first, second) = (narrate::hop(first), narrate::hop(stop));
                    self.warn_of_nat(function, format!("it serves both {first} and {second}"));
                } else if later.contains(&entrance) {
                    self.warn_of_second_pass(function, format!("path {}", stop.path_name));
                }
            }
        }
    }

    /// Also reports a rule whose items pass one entrance twice.
    fn rules(&mut self) -> IndexMap<Entrance<'a>, Rules<'a>> {
        let mut found = IndexMap::<_, Rules>::new();
        for (index, rule) in self.domain.classifiers.iter().enumerate() {
            let items = |steer: &'a Steer| steer.through.iter().enumerate().map(move |item| (steer, item));
            for (steer, (n, name)) in rule.chains().iter().flat_map(items) {
                let beneath = &steer.through[n + 1..];
                let stops =
                    self.reachable(self.catalog.stops_from(name, steer.si.filter(|_| n == 0)).first());
                let by_hop =
                    stops.into_iter().flat_map(|stop| self.entrances(stop).map(|at| (at, Some(stop.id))));
                let named = self.domain.functions.get(name).filter(|function| is_proxied(function));
                let visits: Vec<_> =
                    by_hop.chain(named.map(|_| ((name.as_str(), Side::Inside), None))).collect();
                for (entrance, hop) in visits {
                    let visits = found.entry(entrance).or_default().entry(index).or_default();
                    if visits.iter().any(|(_, other)| other.len() != beneath.len()) {
                        self.warn_of_second_pass(entrance.0, format!("rule {}", rule.title(index)));
                    }
                    visits.insert((hop, beneath));
                }
            }
        }
        found
    }

    fn nat_on_two_chains(&mut self, function: &'a str, rules: &Rules) {
        let Some(first) = rules.first().filter(|_| self.translates(function)) else { return };
        if let Some((&other, _)) = rules.iter().find(|&other| self.chains_differ(first, other)) {
            let titles = self.titles(*first.0, other);
            self.warn_of_nat(function, format!("{titles} bring it flows on different chains"));
        }
    }

    fn one_flow_from_two_ports(&mut self, function: &'a str, rules: &Rules) {
        for (n, later) in rules.iter().enumerate() {
            for earlier in rules.iter().take(n) {
                self.budget = self.budget.saturating_sub(1);
                if self.budget == 0 {
                    return;
                }
                if self.chains_differ(earlier, later)
                    && !self.are_reverses(earlier.1, later.1)
                    && self.share_a_flow(*earlier.0, *later.0)
                {
                    let titles = self.titles(*earlier.0, *later.0);
                    let why = format!("{titles} can bring it one flow from two ports, on different chains");
                    return self.warn(
                        function,
                        why,
                        "give each chain its own function or VLAN, or narrow the rules",
                    );
                }
            }
        }
    }

    fn chains_differ(&self, a: (&usize, &BTreeSet<Visit>), b: (&usize, &BTreeSet<Visit>)) -> bool {
        let metadata = |index: usize| {
            self.domain.classifiers[index].chains().first().map(|it| (&it.metadata, &it.context))
        };
        a.1 != b.1 || metadata(*a.0) != metadata(*b.0)
    }

    /// Such rules take the two directions, which are two flows to the proxy.
    fn are_reverses(&self, a: &BTreeSet<Visit>, b: &BTreeSet<Visit>) -> bool {
        let stop = |&(hop, _): &Visit| self.catalog.hops.get(hop?);
        let reverses = |a: &Stop, b: &Stop| a.path.reverse.as_deref() == Some(b.path_name);
        let is_pair =
            |a, b| a != b && stop(a).zip(stop(b)).is_some_and(|(a, b)| reverses(a, b) || reverses(b, a));
        a.iter().any(|a| b.iter().any(|b| is_pair(a, b)))
    }

    /// Whether some packet takes the one rule on one port, and the other on another.
    fn share_a_flow(&mut self, earlier: usize, later: usize) -> bool {
        let rules = &self.domain.classifiers;
        let (a, b, all) = (&rules[earlier], &rules[later], Match::default());
        if (&a.nodes, &a.ports) == (&b.nodes, &b.ports) || !overlap(&a.terms, &b.terms) {
            return false;
        }
        self.budget = self.budget.saturating_sub(earlier + later);
        let is_reached = |index: usize| {
            let hides = |rule: &&Classifier| [&a.terms, &b.terms, &all].contains(&&rule.terms);
            let hidden: IndexSet<_> =
                rules[..index].iter().filter(hides).flat_map(|rule| self.ports(rule)).collect();
            self.ports(&rules[index]).any(|port| !hidden.contains(&port))
        };
        is_reached(earlier) && is_reached(later)
    }

    /// The edge ports where a rule applies, each with its node.
    fn ports(&self, rule: &'a Classifier) -> impl Iterator<Item = (&'a str, &'a Name)> + use<'a> {
        self.domain.nodes_of(rule).flat_map(move |(name, node)| {
            let edges = node.ports.iter().filter(|(_, port)| port.role == Role::Edge).map(|(name, _)| name);
            edges
                .filter(|port| rule.ports.is_empty() || rule.ports.contains(port))
                .map(move |port| (name, port))
        })
    }

    /// `start`, and the hops that can follow it.
    fn reachable(&self, start: Option<&Stop>) -> Vec<&'a Stop<'a>> {
        let catalog = self.catalog;
        let (mut found, mut done) = (IndexSet::<usize>::from_iter(start.map(|stop| stop.id)), 0);
        while let Some(stop) = found.get_index(done).filter(|_| done < MOST_HOPS).map(|&id| &catalog.hops[id])
        {
            found
                .extend(catalog.next(stop).into_iter().chain(catalog.goto_targets(stop)).map(|next| next.id));
            done += 1;
        }
        found.into_iter().map(|id| &catalog.hops[id]).collect()
    }

    fn entrances(&self, stop: &'a Stop<'a>) -> impl Iterator<Item = Entrance<'a>> + use<'a> {
        let (domain, functions) = (self.domain, &self.catalog.group(stop).functions);
        functions.iter().filter(|(_, function)| is_proxied(function)).map(move |&(name, function)| {
            (name, function.sides.as_ref().map_or(Side::Inside, |_| domain.entry_side(stop.path, stop.hop)))
        })
    }

    /// Whether the file says that the function returns other flows than it was sent.
    fn translates(&self, function: &str) -> bool {
        self.domain.functions.get(function).is_some_and(|function| {
            !function.owns.is_empty() || function.kind.is_some_and(|kind| NAT_TYPES.contains(&kind.0))
        })
    }

    fn titles(&self, a: usize, b: usize) -> String {
        let [a, b] = [a, b].map(|index| self.domain.classifiers[index].title(index));
        format!("rules {a} and {b}")
    }

    fn warn_of_nat(&mut self, function: &'a str, why: String) {
        let help = "give it an `inside` and an `outside`, and each side one hop with the same units beneath";
        self.warn(function, format!("{why}, so the flows that it translates are dropped"), help);
    }

    fn warn_of_second_pass(&mut self, function: &'a str, chain: String) {
        let help = "enter it by another side the second time, or list it as two functions on two VLANs";
        self.warn(function, format!("{chain} passes it twice by the same side"), help);
    }

    fn warn(&mut self, function: &'a str, why: String, help: &str) {
        let message = format!("the proxy cannot tell the chains of function `{function}` apart: {why}");
        let key = KeyPath::entry("functions", function);
        self.findings.entry(function).or_insert_with(|| Finding::warning(key, message, help));
    }
}

fn is_proxied(function: &Function) -> bool {
    function.speaks == Speaks::Ip && !function.passive
}

/// Whether one flow can fit both. Other terms than these vary from packet to packet.
fn overlap(a: &Match, b: &Match) -> bool {
    fn meet<T>(a: &[T], b: &[T], touch: impl Fn(&T, &T) -> bool) -> bool {
        a.is_empty() || b.is_empty() || a.iter().any(|a| b.iter().any(|b| touch(a, b)))
    }
    let prefixes = |a: &[IpNet], b| meet(a, b, |a, b| a.contains(b) || b.contains(a));
    let spans = |a: &[Span], b| meet(a, b, |a, b| a.first <= b.last && b.first <= a.last);
    [4, 6].into_iter().any(|version| a.takes_version(version) && b.takes_version(version))
        && prefixes(&a.src, &b.src)
        && prefixes(&a.dst, &b.dst)
        && spans(&a.protocol, &b.protocol)
        && spans(&a.src_port, &b.src_port)
        && spans(&a.dst_port, &b.dst_port)
}
