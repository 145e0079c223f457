//! Which functions are in service: their health, and what the operator has drained.

use dataplane::tables::MemberState;

use super::{Engine, UnknownFunction};
use crate::domain::{Function, Name};
use crate::host::millis;

impl Engine {
    /// Takes a function out of this node's choices, or puts it back. It keeps the flows that it has on sticky paths.
    pub fn drain(&mut self, function: &str, drained: bool) -> Result<(), UnknownFunction> {
        self.check_function(function)?;
        self.changed |= match drained {
            true => self.drained.insert(function.into()),
            false => self.drained.remove(function) | self.forced.remove(function),
        };
        Ok(())
    }

    /// Drains a function, and moves its sticky flows too.
    pub fn force_drain(&mut self, function: &str) -> Result<(), UnknownFunction> {
        self.drain(function, true)?;
        self.changed |= self.forced.insert(function.into());
        Ok(())
    }

    /// Takes a function as down whatever its check says, to try a domain out.
    pub fn assume_down(&mut self, function: &str, down: bool) -> Result<(), UnknownFunction> {
        self.check_function(function)?;
        self.changed |=
            if down { self.assumed_down.insert(function.into()) } else { self.assumed_down.remove(function) };
        Ok(())
    }

    pub fn drained(&self) -> impl Iterator<Item = &str> {
        self.drained.iter().map(String::as_str)
    }

    /// Those of [`Self::drained`] that were drained by force.
    pub fn forced(&self) -> impl Iterator<Item = &str> {
        self.forced.iter().map(String::as_str)
    }

    /// Whether a function is healthy and not drained.
    pub fn is_up(&self, name: &str) -> bool {
        self.state_of(name) == MemberState::Up
    }

    /// Whether other nodes should go on sending to a function. A drained one still gets its sticky flows, and the
    /// addresses that it owns.
    pub fn takes_packets(&self, name: &str) -> bool {
        let (state, index) = (self.state_of(name), self.domain().functions.get_index_of(name));
        state == MemberState::Up
            || index.is_some_and(|index| self.program().pools().is_needed_as(index, state))
    }

    /// The packets whose flow found no room in the sticky table.
    pub fn sticky_overflows(&self) -> u64 {
        self.program().compiled().sticky.as_ref().map_or(0, |table| table.overflows())
    }

    /// How often the note of a flow that this node passed on gave way to another's.
    pub fn detour_evictions(&self) -> u64 {
        self.program().pools().detour_evictions()
    }

    pub(super) fn state_of(&self, name: &str) -> MemberState {
        let passes = |function| {
            self.monitor(name, function).is_none_or(|monitor| monitor.damping.is_up())
                && self.shut_port_of(function).is_none()
        };
        match self.domain().functions.get(name).is_some_and(passes)
            && !self.assumed_down.contains(name)
            && !self.kernel.unrouted.contains(name)
        {
            false => MemberState::Down,
            true if self.forced.contains(name) => MemberState::Drained,
            true if self.drained.contains(name) => MemberState::Draining,
            true => MemberState::Up,
        }
    }

    /// A port of the function that is shut down. The file tells every node of it.
    pub(super) fn shut_port_of(&self, function: &Function) -> Option<Name> {
        let ports = &self.domain().nodes.get(&function.node)?.ports;
        let sides = function.sides.iter().flat_map(|sides| [&sides.inside.port, &sides.outside.port]);
        let mut names = sides.chain(&function.port).chain(&function.return_port);
        names.find(|name| ports.get(*name).is_some_and(|port| port.shutdown)).cloned()
    }

    /// The history has only what other nodes can know too: neither drains nor the health of functions here.
    pub(super) fn update_history(&mut self) {
        let members = self.program().pools().sticky_members();
        let known = members.filter(|(name, it)| it.is_local || self.state_of(name) != MemberState::Down);
        let weights = known.map(|(name, member)| (name.clone(), member.candidate.weight)).collect();
        let has_bgp = self.domain().nodes.get(&self.node).is_some_and(|node| node.bgp.is_some());
        self.history.update(weights, has_bgp, millis(self.now));
    }

    fn check_function(&self, function: &str) -> Result<(), UnknownFunction> {
        self.domain().functions.get(function).map(drop).ok_or_else(|| UnknownFunction(function.into()))
    }
}
