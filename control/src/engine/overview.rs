//! Reports on paths, functions, rules and labels. They can be long, so any thread may make them.

use dataplane::Millis;
use dataplane::state::Reading;
use dataplane::tables::FunctionId;
use hashbrown::HashSet;

use super::report::{CandidateRow, FunctionRow, FunctionState, HopRow, PathRow, RuleRow, Traffic};
use super::{Engine, Prepared, Preparer};
use crate::compile::{LabelRow, MeterBook};
use crate::domain::{Function, Goto, Hop, Name, Path, Steer};
use crate::host::Trouble;

/// An engine's domain and its functions' health at one moment. Meters are read when a report is made.
pub struct Overview {
    current: Prepared,
    preparer: Preparer,
    /// In the domain's order, without their meters.
    functions: Vec<FunctionRow>,
    /// Those to which no learned route leads.
    unrouted: HashSet<Name>,
    now: Millis,
}

impl Engine {
    pub fn overview(&self) -> Overview {
        let functions =
            self.domain().functions.iter().map(|(name, function)| self.function_row(name, function));
        Overview {
            current: self.current.clone(),
            preparer: self.preparer(),
            functions: functions.collect(),
            unrouted: self.kernel.unrouted.clone(),
            now: crate::host::millis(self.now),
        }
    }
}

impl Overview {
    pub fn functions(&self) -> Vec<FunctionRow> {
        let flows = self.current.program.pools().sticky_flows(self.now);
        let compiler = self.preparer.compiler();
        let metered = |(row, flows): (&FunctionRow, Option<u64>)| {
            // After a forced drain, an idle flow's entry names the function until the flow's next packet.
            let flows = flows.map(|flows| if row.forced { 0 } else { flows });
            let meters = compiler.meters().function(&row.name);
            FunctionRow { sent: meters.sent.into(), returned: meters.returned.into(), flows, ..row.clone() }
        };
        self.functions.iter().zip(flows).map(metered).collect()
    }

    pub fn paths(&self) -> Vec<PathRow> {
        let compiler = self.preparer.compiler();
        let paths = self.current.domain.paths.iter().enumerate();
        paths.map(|(index, (name, path))| self.path_row(index, name, path, compiler.meters())).collect()
    }

    /// The rules that apply on this node.
    pub fn rules(&self) -> Vec<RuleRow> {
        let compiler = self.preparer.compiler();
        let rows = self.current.program.compiled().classifier.rules.iter().map(|rule| {
            let index = rule.origin as usize;
            let name = self.current.domain.classifiers.get(index).and_then(|rule| rule.name.clone());
            RuleRow { index, name, traffic: compiler.meters().read(rule.meter).into() }
        });
        rows.collect()
    }

    pub fn labels(&self) -> Vec<LabelRow> {
        self.current.program.labels(&self.current.domain)
    }

    /// Whether some or all of the node's rules steer into chains that cannot deliver.
    pub(super) fn chain_trouble(mut self) -> Option<Trouble> {
        // It still gets its flows, and a new function is so for a moment.
        for row in self.functions.iter_mut().filter(|row| row.state == FunctionState::Unresolved) {
            row.state = FunctionState::Up;
        }
        let Prepared { domain, program } = &self.current;
        let is_up = |name: &Name| {
            domain
                .functions
                .get_index_of(name)
                .and_then(|index| self.functions.get(index))
                .is_some_and(|row| row.state == FunctionState::Up)
        };
        let delivers = |steer: &Steer| {
            steer.through.iter().enumerate().all(|(place, name)| {
                let first_si = steer.si.filter(|_| place == 0).unwrap_or(u8::MAX);
                domain
                    .paths
                    .get_index_of(name)
                    .map_or_else(|| is_up(name), |index| self.walk(index, first_si, &mut { u8::MAX }).is_ok())
            })
        };
        let origins = program.compiled().classifier.rules.iter().map(|rule| rule.origin as usize);
        let chains = origins.filter_map(|index| Some((index, domain.classifiers.get(index)?.chains())));
        let (working, failing): (Vec<_>, Vec<_>) = chains
            .filter(|(_, chains)| !chains.is_empty())
            .partition(|(_, chains)| chains.iter().any(delivers));
        failing
            .first()
            .map(|&(index, _)| if working.is_empty() { Trouble::Chains } else { Trouble::Chain(index) })
    }

    fn path_row(&self, index: usize, name: &Name, path: &Path, book: &MeterBook) -> PathRow {
        let mut entered = Reading::default();
        let hops =
            path.hops.iter().zip(self.current.program.hops(index)).map(|(hop, (meter, candidates))| {
                let meters = book.hop(meter);
                entered = entered + meters.entered;
                let has_sides = self.any(candidates, |function| function.sides.is_some());
                HopRow {
                    si: hop.si,
                    stack: hop.stack,
                    candidates: self.rows(candidates).map(candidate_row).collect(),
                    goto: hop.gotos().next().map(target),
                    gotos: hop.gotos().map(target).collect(),
                    traffic: meters.entered.into(),
                    served: meters.served.into(),
                    enter: has_sides.then(|| self.current.domain.entry_side(path, hop).to_string()),
                    bypass: hop.bypass,
                    bypassed: self.is_bypassed(hop, candidates),
                }
            });
        let (hops, reason) = (hops.collect(), self.walk(index, u8::MAX, &mut { u8::MAX }).err());
        let (name, spi, overlay) = (name.clone(), path.spi, path.overlay.clone());
        PathRow {
            name,
            spi,
            overlay,
            usable: reason.is_none(),
            reason,
            traffic: entered.into(),
            hops,
            sticky: path.sticky,
        }
    }

    /// Goes through a path from `first_si` as a packet would, and says what stops it. No TTL lasts for more
    /// `jumps` than a byte counts.
    fn walk(&self, index: usize, first_si: u8, jumps: &mut u8) -> Result<(), String> {
        let paths = &self.current.domain.paths;
        let (name, path) =
            paths.get_index(index).filter(|(_, path)| !path.hops.is_empty()).ok_or("it has no hops")?;
        let hops = path.hops.iter().zip(self.current.program.hops(index));
        let is_served = |hop, candidates| {
            self.rows(candidates).any(|row| row.state == FunctionState::Up)
                && !self.lacks_routes(index, hop, candidates)
                || self.is_bypassed(hop, candidates)
                || self.any(candidates, |function| function.passive)
        };
        let mut unserved =
            hops.filter(|(hop, (_, candidates))| hop.si <= first_si && !is_served(hop, candidates));
        let Some((hop, (_, candidates))) = unserved.next() else { return Ok(()) };

        let of_path = if *jumps == u8::MAX { String::new() } else { format!(" of {name}") };
        let place = format!("the hop at SI {}{of_path}", hop.si);
        let mut reason = match candidates {
            [] => format!("no function fits {place}"),
            _ if self.lacks_routes(index, hop, candidates) => {
                format!("no route leads to a function of {place}")
            }
            _ => format!("no function of {place} is up"),
        };
        let only_matches = hop.candidates.is_empty() && !hop.falls_back();
        for goto in hop.gotos().filter(|goto| goto.when.is_none() || only_matches) {
            *jumps = jumps.checked_sub(1).ok_or("its gotos never end")?;
            let missing = || format!("{place} goes to {}, which does not exist", goto.path);
            let target = paths.get_index_of(&goto.path).ok_or_else(missing);
            match target.and_then(|target| self.walk(target, goto.si.unwrap_or(u8::MAX), jumps)) {
                Ok(()) => return Ok(()),
                Err(why) => reason = why,
            }
        }
        Err(reason)
    }

    /// Whether no route leads to any candidate of `hop`. The file need not give routes to a node that sends nothing there.
    fn lacks_routes(&self, path: usize, hop: &Hop, candidates: &[FunctionId]) -> bool {
        let program = &self.current.program;
        let compiled = |id: &FunctionId| program.compiled().functions.get(id.0 as usize);
        let sends_there = || {
            let hops = self.current.domain.paths[path].hops.iter().zip(program.hops(path));
            match hops.take_while(|(other, _)| other.si != hop.si).last() {
                Some((_, (_, before))) => {
                    before.iter().filter_map(compiled).any(|function| function.is_local)
                }
                None => !program.compiled().classifier.rules.is_empty(),
            }
        };
        let has_no_way =
            |id| compiled(id).is_some_and(|function| !function.is_local && function.way.count == 0);
        self.rows(candidates).all(|row| self.unrouted.contains(&row.name))
            || candidates.iter().all(has_no_way) && sends_there()
    }

    /// An unresolved function is still chosen, so it keeps the hop closed.
    fn is_bypassed(&self, hop: &Hop, candidates: &[FunctionId]) -> bool {
        let is_chosen =
            |row: &FunctionRow| matches!(row.state, FunctionState::Up | FunctionState::Unresolved);
        hop.bypass && !self.rows(candidates).any(is_chosen)
    }

    fn any(&self, candidates: &[FunctionId], test: impl Fn(&Function) -> bool) -> bool {
        let functions = &self.current.domain.functions;
        candidates
            .iter()
            .filter_map(|id| functions.get_index(id.0 as usize))
            .any(|(_, function)| test(function))
    }

    fn rows(&self, functions: &[FunctionId]) -> impl Iterator<Item = &FunctionRow> {
        functions.iter().filter_map(|id| self.functions.get(id.0 as usize))
    }
}

fn candidate_row(row: &FunctionRow) -> CandidateRow {
    CandidateRow { name: row.name.clone(), node: row.node.clone(), up: row.state == FunctionState::Up }
}

fn target(goto: &Goto) -> String {
    goto.si.map_or_else(|| goto.path.clone(), |si| format!("{}/{si}", goto.path))
}

impl From<Reading> for Traffic {
    fn from(Reading { packets, bytes }: Reading) -> Self {
        Self { packets, bytes }
    }
}
