//! Every way that a rule's packets can take from one port.
//!
//! A node picks a function by hash. To see the other candidates, the walk is done again with the function that
//! was picked taken down, in that one visit. To see each `goto` and each path of a `spread`, other packets are sent.

use dataplane::DropReason;
use hashbrown::HashSet;
use ipnet::IpNet;

use super::diagnose::{Diagnosis, Kind, diagnose};
use super::network::Network;
use super::packet::{Packet, Sampler};
use super::walk::{End, Event, Visit, Walk};
use super::wires::Socket;
use crate::domain::catalog::Stop;
use crate::domain::{Domain, Goto, Match, Role};

/// How many packets are tried in the search for one that a rule takes.
const VARIANTS: u64 = 48;
/// The same for one that the hash sends a given way, which may have a hundredth of the flows.
const FLOWS: u64 = 2048;

pub struct Trial<'a> {
    pub packet: Packet,
    pub walk: Walk<'a>,
    pub diagnosis: Option<Diagnosis<'a>>,
    /// The packet was chosen to fit a `when`.
    pub is_branch: bool,
    /// Some function was taken down for this walk.
    pub lacks_function: bool,
}

/// What sets one walk apart.
#[derive(Clone)]
struct Plan<'a> {
    packet: Packet,
    conditions: Vec<&'a Match>,
    /// By visit.
    down: Vec<Vec<&'a str>>,
}

pub struct Explorer<'n, 'a> {
    network: &'n mut Network<'a>,
    rule: usize,
    first_rule: usize,
    at: Socket<'a>,
    version: u8,
    /// Beside the rule's own.
    terms: &'n Match,
    pending: Vec<Plan<'a>>,
    /// The node, whether it was asked by another node, the hop unless stacked, and the function that was picked.
    picks: HashSet<(&'a str, bool, Option<usize>, &'a str)>,
    /// The turns that a walk has taken, and those that were looked for among the packets that fit a `when`.
    turns: HashSet<Turn<'a>>,
    sought: HashSet<(Turn<'a>, Option<&'a Match>)>,
}

/// What a packet does where it has several ways.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Turn<'a> {
    /// The rule puts it on this one of its chains.
    Chain(usize),
    /// This node takes it from the first hop to the second, or else along no `goto`.
    AtHop(&'a str, usize, Option<usize>),
}

/// A packet that fits `terms` and that the rule takes: if possible, one that is routed at the end.
pub fn packet_for_rule<'a>(
    network: &mut Network<'a>,
    rule: usize,
    at: Socket<'a>,
    terms: &Match,
) -> Option<Packet> {
    let first = |version| Explorer::new(network, (rule, 0), at, version, terms).next();
    let trials: Vec<Trial> = [4, 6].into_iter().filter_map(first).collect();
    trials.iter().min_by_key(|trial| trial.diagnosis.is_some()).map(|trial| trial.packet)
}

impl<'n, 'a> Explorer<'n, 'a> {
    /// `first_rule` is where the file's own rules start.
    pub fn new(
        network: &'n mut Network<'a>,
        (rule, first_rule): (usize, usize),
        at: Socket<'a>,
        version: u8,
        terms: &'n Match,
    ) -> Self {
        let (pending, picks, turns, sought) = Default::default();
        let mut explorer =
            Self { network, rule, first_rule, at, version, terms, pending, picks, turns, sought };
        let packet = explorer.find(&[], VARIANTS, |_, _| true);
        explorer.pending.extend(packet.map(|packet| Plan {
            packet,
            conditions: Vec::new(),
            down: Vec::new(),
        }));
        explorer
    }

    /// A packet that fits `more` too, that the rule takes, and that `suits`.
    fn find(
        &mut self,
        more: &[&Match],
        variants: u64,
        mut suits: impl FnMut(&mut Self, &Packet) -> bool,
    ) -> Option<Packet> {
        let domain: &'a Domain = self.network.domain;
        let terms = [&[&domain.classifiers.get(self.rule)?.terms, self.terms], more].concat();
        for variant in 0..variants {
            let (wires, at, version) = (&self.network.wires, self.at, self.version);
            let packet = Sampler { wires, at, terms: &terms, version, variant }.packet()?;
            if self.network.rule_for(&packet.arriving(at)) == Some(self.rule) && suits(self, &packet) {
                return Some(packet);
            }
        }
        None
    }

    fn walk(&mut self, packet: &Packet, down: &[Vec<&'a str>]) -> Walk<'a> {
        self.network.walk(packet.arriving(self.at), |visit| down.get(visit).map_or(&[], Vec::as_slice))
    }

    /// A rule may take more destinations than its exit routes. It delivers if any of them is routed.
    fn rerouted(&mut self, plan: &Plan<'a>, (exit, table): (&str, Option<&str>)) -> Option<Packet> {
        let (node, entrance) = (self.network.domain.nodes.get(exit)?, self.at);
        let connected = |role| {
            let others = self
                .network
                .wires
                .sockets(exit)
                .filter(move |at| (at.node, at.id) != (entrance.node, entrance.id));
            others
                .filter(move |at| at.port.role == role && at.port.vrf.as_deref() == table)
                .flat_map(|at| &at.port.addresses)
                .map(IpNet::trunc)
        };
        let routes = node
            .routes
            .iter()
            .filter(|route| route.vrf.as_deref() == table)
            .map(|route| route.prefix)
            .collect();
        let choices: [Vec<IpNet>; 3] =
            [connected(Role::Edge).collect(), routes, connected(Role::Core).collect()];
        choices.into_iter().filter(|prefixes| !prefixes.is_empty()).find_map(|dst| {
            let routed = Match { dst, ..Match::default() };
            let delivers = |this: &mut Self, packet: &Packet| {
                !matches!(this.walk(packet, &plan.down).end, End::Dropped(_))
            };
            self.find(&[&plan.conditions[..], &[&routed]].concat(), VARIANTS, delivers)
        })
    }

    fn branch(&mut self, plan: &Plan<'a>, walk: &Walk<'a>) {
        self.turns.extend(self.turns_of(walk));
        let chains = self.network.domain.classifiers[self.rule].chains();
        for chain in (0..chains.len()).filter(|_| chains.len() > 1) {
            self.seek(plan, Turn::Chain(chain), None, FLOWS);
        }
        for (number, visit) in walk.visits.iter().enumerate() {
            let node = visit.arrival.at.node;
            visit.branches().for_each(|(stop, taken)| self.other_gotos(plan, node, stop, taken));
            for (stop, function) in visit.picks() {
                // A stacked function was picked by the classifier.
                let (number, picker) = if stop.is_some() { (number, visit) } else { (0, &walk.visits[0]) };
                let mut down = plan.down.clone();
                down.resize(number + 1, Vec::new());
                down[number].push(function);
                let pick = (picker.arrival.at.node, is_from_node(picker), stop.map(|stop| stop.id), function);
                if self.has_alternative(picker, stop, &down[number]) && self.picks.insert(pick) {
                    self.pending.push(Plan { down, ..plan.clone() });
                }
            }
        }
    }

    fn has_alternative(&self, visit: &Visit, stop: Option<&Stop>, down: &[&str]) -> bool {
        let (catalog, node) = (self.network.catalog, visit.arrival.at.node);
        let is_left = |stop: &Stop, only_here: bool| {
            let mut functions = catalog.group(stop).functions.iter();
            functions.any(|(name, function)| !down.contains(name) && (!only_here || function.node == node))
        };
        let Some(stop) = stop else {
            let paths = self.network.domain.classifiers[self.rule].targets();
            let has_last =
                |stop: &Stop| catalog.group(stop).functions.iter().any(|(name, _)| Some(name) == down.last());
            return paths
                .flat_map(|path| catalog.stops(path))
                .any(|stop| stop.hop.stack && has_last(stop) && is_left(stop, false));
        };
        catalog.may_bypass(stop)
            || if is_from_node(visit) {
                is_left(stop, true)
            } else {
                is_left(stop, false) || stop.hop.falls_back()
            }
    }

    /// Plans packets that leave the hop in other ways than for `taken`.
    fn other_gotos(&mut self, plan: &Plan<'a>, node: &'a str, stop: &'a Stop<'a>, taken: Option<&Stop>) {
        let catalog = self.network.catalog;
        let target = |goto: &Goto| catalog.goto_target(goto).map(|to| to.id);
        let is_fallback = |goto: &Goto| goto.when.is_none() && goto.share.is_none();
        let has_no_function = stop.hop.candidates.is_empty()
            || stop.hop.gotos().any(|goto| is_fallback(goto) && target(goto) == taken.map(|to| to.id));
        for goto in stop.hop.gotos().filter(|goto| has_no_function || !is_fallback(goto)) {
            let variants = if goto.when.is_some() { VARIANTS } else { FLOWS };
            self.seek(plan, Turn::AtHop(node, stop.id, target(goto)), goto.when.as_ref(), variants);
        }
        if !has_no_function || !stop.hop.falls_back() {
            let variants = if stop.hop.gotos().any(|goto| goto.share.is_some()) { FLOWS } else { VARIANTS };
            self.seek(plan, Turn::AtHop(node, stop.id, None), None, variants);
        }
    }

    /// Plans a packet that takes `turn`, unless one has.
    fn seek(&mut self, plan: &Plan<'a>, turn: Turn<'a>, when: Option<&'a Match>, variants: u64) {
        if self.turns.contains(&turn) || !self.sought.insert((turn, when)) {
            return;
        }
        let conditions = [&plan.conditions[..], when.as_slice()].concat();
        let takes_it = |this: &mut Self, packet: &Packet| {
            let walk = this.walk(packet, &plan.down);
            this.turns_of(&walk).contains(&turn)
        };
        if let Some(packet) = self.find(&conditions, variants, takes_it) {
            self.pending.push(Plan { packet, conditions, down: plan.down.clone() });
        }
    }

    fn turns_of(&self, walk: &Walk<'a>) -> Vec<Turn<'a>> {
        let chain = walk.visits.first().and_then(Visit::chain).map(Turn::Chain);
        let at_hops = walk.visits.iter().flat_map(|visit| {
            visit.branches().map(|(stop, to)| Turn::AtHop(visit.arrival.at.node, stop.id, to.map(|to| to.id)))
        });
        at_hops.chain(chain).collect()
    }
}

/// Such a visit keeps the packet if the node has a candidate.
fn is_from_node(visit: &Visit) -> bool {
    !visit.events.iter().any(|event| matches!(event, Event::Rule(_) | Event::FromFunction(_)))
}

impl<'a> Iterator for Explorer<'_, 'a> {
    type Item = Trial<'a>;

    fn next(&mut self) -> Option<Trial<'a>> {
        loop {
            let plan = self.pending.pop()?;
            let (mut packet, mut walk) = (plan.packet, self.walk(&plan.packet, &plan.down));
            let ran_out = plan.down.get(walk.visits.len() - 1).is_some_and(|down| !down.is_empty());
            if ran_out && walk.end == End::Dropped(DropReason::NoFunction) {
                continue;
            }
            self.branch(&plan, &walk);
            let mut diagnosis = diagnose(self.network, &walk, self.first_rule);
            let unrouted = diagnosis.as_ref().filter(|diagnosis| diagnosis.kind == Kind::Unrouted);
            if let Some(routed) =
                unrouted.and_then(|diagnosis| self.rerouted(&plan, (diagnosis.node, diagnosis.table)))
            {
                (packet, walk, diagnosis) = (routed, self.walk(&routed, &plan.down), None);
            }
            let (is_branch, lacks_function) = (!plan.conditions.is_empty(), !plan.down.is_empty());
            return Some(Trial { packet, walk, diagnosis, is_branch, lacks_function });
        }
    }
}
