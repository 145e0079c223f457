//! The record of one frame's way through a domain.

use std::net::IpAddr;

use dataplane::{DropReason, Step, tables};

use super::wires::{Arrival, Socket};
use crate::domain::Side;
use crate::domain::catalog::Stop;

pub struct Walk<'a> {
    pub visits: Vec<Visit<'a>>,
    pub end: End,
}

/// One pass through one node.
pub struct Visit<'a> {
    pub arrival: Arrival<'a>,
    pub events: Vec<Event<'a>>,
    pub departure: Option<Departure<'a>>,
    /// What the node made itself: an ICMP message, an answer, fragments, or copies.
    pub made: Vec<(Socket<'a>, Vec<u8>)>,
}

pub struct Departure<'a> {
    pub from: Socket<'a>,
    pub frame: Vec<u8>,
    pub next_hop: Option<IpAddr>,
    pub function: Option<&'a str>,
}

/// A [`Step`], with names in place of the node's own numbers.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    Rule(usize),
    AtHop(&'a Stop<'a>),
    Goto(&'a Stop<'a>),
    Served(&'a Stop<'a>),
    FromFunction(&'a str),
    ToFunction(&'a str),
    Copied(&'a str),
    Other(Step),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// It left the domain.
    Delivered,
    /// It left with labels that a plain entry gave it, and the file does not say who reads them.
    Switched,
    Consumed,
    Fragmented,
    Dropped(DropReason),
}

impl<'a> Visit<'a> {
    pub fn rule(&self) -> Option<usize> {
        self.events.iter().find_map(|event| if let Event::Rule(index) = event { Some(*index) } else { None })
    }

    /// The place of the chain that a rule's `spread` picked, among those that the node has.
    pub fn chain(&self) -> Option<usize> {
        self.events.windows(2).find_map(|pair| match pair {
            [Event::Rule(_), Event::Other(Step::PathChosen { index, .. })] => Some(usize::from(*index)),
            _ => None,
        })
    }

    /// The last hop that was served.
    pub fn served(&self) -> Option<&'a Stop<'a>> {
        let served = |event: &Event<'a>| if let Event::Served(stop) = event { Some(*stop) } else { None };
        self.events.iter().rev().find_map(served)
    }

    /// Each hop that was served, with the function that returned the packet or took its copy.
    pub fn services(&self) -> impl Iterator<Item = (&'a Stop<'a>, &'a str)> {
        let mut function = None;
        self.events.iter().filter_map(move |event| {
            if let Event::FromFunction(name) | Event::Copied(name) = event {
                function = Some(*name);
            }
            if let Event::Served(stop) = event { Some((*stop, function.take()?)) } else { None }
        })
    }

    /// Each function that was picked, with its hop unless it is stacked. All but the last are passive.
    pub fn picks(&self) -> impl Iterator<Item = (Option<&'a Stop<'a>>, &'a str)> {
        let mut stop = None;
        self.events.iter().filter_map(move |event| {
            match event {
                Event::AtHop(at) | Event::Goto(at) => stop = Some(*at),
                Event::Other(Step::UnitPopped) => stop = None,
                _ => {}
            }
            if let Event::ToFunction(name) = event { Some((stop.take(), *name)) } else { None }
        })
    }

    /// The side by which the packet enters its function.
    pub fn side(&self) -> Side {
        let is_outside = |event: &Event| matches!(event, Event::Other(Step::Enters(tables::Side::Outside)));
        if self.events.iter().any(is_outside) { Side::Outside } else { Side::Inside }
    }

    pub fn bypasses(&self) -> bool {
        self.events.iter().any(|event| matches!(event, Event::Other(Step::Bypassed)))
    }

    /// The function that the packet is sent towards.
    pub fn chosen(&self) -> Option<&'a str> {
        let chosen = |event: &Event<'a>| match event {
            Event::ToFunction(name) => Some(Some(*name)),
            Event::Copied(_) | Event::Other(Step::Bypassed) => Some(None),
            _ => None,
        };
        self.events.iter().rev().find_map(chosen)?
    }

    /// The hops that the node looked at: the first, and each that a `goto` led to.
    pub fn hops(&self) -> impl DoubleEndedIterator<Item = &'a Stop<'a>> + Clone {
        self.events.iter().filter_map(|event| match event {
            Event::AtHop(stop) | Event::Goto(stop) => Some(*stop),
            _ => None,
        })
    }

    /// The hops whose `goto` was taken.
    pub fn gotos(&self) -> impl Iterator<Item = &'a Stop<'a>> {
        self.branches().filter_map(|(from, to)| to.map(|_| from))
    }

    /// Each of [`Self::hops`], with the hop that a `goto` led to from there.
    pub fn branches(&self) -> impl Iterator<Item = (&'a Stop<'a>, Option<&'a Stop<'a>>)> {
        let hops = self.events.iter().filter_map(|event| match *event {
            Event::AtHop(stop) => Some((stop, None)),
            Event::Goto(stop) => Some((stop, Some(stop))),
            _ => None,
        });
        let next = hops.clone().skip(1).map(|(_, by_goto)| by_goto).chain([None]);
        hops.map(|(stop, _)| stop).zip(next)
    }
}

impl<'a> Walk<'a> {
    /// The functions that the packet passed, or that got a copy.
    pub fn functions(&self) -> impl Iterator<Item = &'a str> {
        let copied = |event: &Event<'a>| if let Event::Copied(name) = event { Some(*name) } else { None };
        self.visits.iter().flat_map(move |visit| {
            visit
                .events
                .iter()
                .filter_map(copied)
                .chain(visit.departure.as_ref().and_then(|sent| sent.function))
        })
    }
}
