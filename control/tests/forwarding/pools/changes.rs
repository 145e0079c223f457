//! Connections stay open while their pool changes at random, and the news reaches the nodes one by one.

use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::strategies::seeded;

const FUNCTIONS: [&str; 7] = ["a1", "b1", "c1", "a2", "b3", "c2", "a4"];

#[derive(Clone, Debug)]
enum Event {
    /// A new file with one more member, or another weight, for the nodes in this order.
    Edit {
        weight: Option<(usize, u16)>,
        order: Vec<&'static str>,
    },
    /// The next node gets the file.
    Apply,
    /// On the function's own node, as the next two.
    Drain(usize),
    Fail(usize),
    Restore(usize),
    /// The operator drains or undrains on this node what is so on the functions' own.
    Tell(usize),
    Wait(u64),
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let function = || 0..FUNCTIONS.len();
    let edit = (proptest::option::of((function(), 1..6_u16)), Just(NODES.to_vec()).prop_shuffle());
    let event = prop_oneof![
        3 => edit.prop_map(|(weight, order)| Event::Edit { weight, order }),
        6 => Just(Event::Apply),
        2 => function().prop_map(Event::Drain),
        1 => function().prop_map(Event::Fail),
        3 => function().prop_map(Event::Restore),
        2 => (0..NODES.len()).prop_map(Event::Tell),
        2 => prop_oneof![1..20_u64, 250..700_u64].prop_map(Event::Wait),
    ];
    vec(event, 10..25)
}

struct World {
    lab: Lab,
    file: PoolFile,
    /// The nodes that are yet to get `file`.
    behind: Vec<&'static str>,
    drained: HashSet<&'static str>,
    failed: HashSet<&'static str>,
    /// With the function that has each one's state.
    open: Vec<(Connection, String)>,
    opened: u16,
}

impl World {
    fn happen(&mut self, event: Event) {
        let member = |n: usize| self.file.members[n % self.file.members.len()].0;
        match event {
            Event::Edit { weight, order } => {
                self.finish_rollout();
                let count = self.file.members.len();
                match (weight, FUNCTIONS.get(count)) {
                    (None, Some(new)) => self.file = self.file.and(new),
                    (weight, _) => {
                        weight.into_iter().for_each(|(n, weight)| self.file.members[n % count].1 = weight)
                    }
                }
                self.behind = order;
                self.happen(Event::Apply);
            }
            Event::Apply => {
                self.behind.pop().into_iter().for_each(|node| apply(&mut self.lab, node, &self.file))
            }
            Event::Drain(n) => self.set_state(member(n), true, self.failed.contains(member(n))),
            Event::Fail(n) => self.set_state(member(n), self.drained.contains(member(n)), true),
            Event::Restore(n) => self.set_state(member(n), false, false),
            Event::Tell(n) => {
                for function in FUNCTIONS {
                    // The node may not have the function yet.
                    let _ = self.lab.engine(NODES[n]).drain(function, self.drained.contains(function));
                }
            }
            Event::Wait(seconds) => {
                if seconds > 20 {
                    self.finish_rollout();
                }
                wait(&mut self.lab, seconds);
            }
        }
    }

    fn finish_rollout(&mut self) {
        std::mem::take(&mut self.behind).into_iter().for_each(|node| apply(&mut self.lab, node, &self.file));
    }

    fn set_state(&mut self, function: &'static str, drained: bool, failed: bool) {
        let engine = self.lab.engine(node_of(function));
        if engine.drain(function, drained).and_then(|()| engine.assume_down(function, failed)).is_ok() {
            for (set, is_in) in [(&mut self.drained, drained), (&mut self.failed, failed)] {
                if is_in {
                    set.insert(function)
                } else {
                    set.remove(function)
                };
            }
        }
    }

    fn is_up(&self, function: &str) -> bool {
        !self.drained.contains(function) && !self.failed.contains(function)
    }

    /// Whether a new connection has to succeed. It need not while some node avoids a function that others use, or while
    /// no function is up that all nodes have. A stacking unit also has to be known to its function's node.
    fn must_open(&mut self) -> bool {
        let avoided: Vec<String> = NODES
            .iter()
            .flat_map(|node| self.lab.engine(node).drained().map(String::from).collect::<Vec<_>>())
            .collect();
        let everywhere = self.file.members.len() - usize::from(!self.behind.is_empty());
        !avoided.iter().any(|function| self.is_up(function))
            && self.file.members[..everywhere].iter().any(|(function, _)| self.is_up(function))
            && (self.file.form != Form::Stacking || self.behind.is_empty())
    }

    fn check(&mut self) {
        self.open.retain(|(_, function)| !self.failed.contains(function.as_str()));
        for (connection, function) in &self.open {
            assert_eq!(&connection.exchange(&mut self.lab), function, "{connection:?} has moved");
        }
        for _ in 0..6 {
            // Odd steps give every mix of nodes, versions and protocols.
            let connection = Connection(self.opened * 37);
            self.opened += 1;
            match connection.try_open(&mut self.lab) {
                Some(function) => {
                    assert!(self.is_up(&function), "{connection:?} is new, and got {function}");
                    self.open.push((connection, function));
                }
                None => assert!(!self.must_open(), "{connection:?} does not open"),
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn no_connection_breaks_but_those_of_a_function_that_fails(form in 0..FORMS.len(), events in events()) {
        let file = PoolFile::new(FORMS[form], true, &FUNCTIONS[..3]).with("every-node: {sticky: {udp-timeout: 1h}}");
        let (behind, drained, failed, open) = Default::default();
        let mut world = World { lab: file.lab(), file, behind, drained, failed, open, opened: 0 };
        (0..4).for_each(|_| world.check());
        for event in events {
            world.happen(event);
            world.check();
        }
    }
}
