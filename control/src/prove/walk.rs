//! The record of one frame's way through a domain.

use std::net::IpAddr;

use dataplane::{DropReason, Step};

use super::wires::{Arrival, Socket};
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
    /// What the node made itself: an ICMP message, an answer, or fragments.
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

    pub fn served(&self) -> Option<&'a Stop<'a>> {
        self.events.iter().find_map(|event| if let Event::Served(stop) = event { Some(*stop) } else { None })
    }

    /// The function that the packet is sent towards.
    pub fn chosen(&self) -> Option<&'a str> {
        let chosen = |event: &Event<'a>| if let Event::ToFunction(name) = event { Some(*name) } else { None };
        self.events.iter().rev().find_map(chosen)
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
        self.hops().zip(self.hops().skip(1)).map(|(from, _)| from)
    }
}

impl<'a> Walk<'a> {
    /// The functions that the packet passed.
    pub fn functions(&self) -> impl Iterator<Item = &'a str> {
        self.visits.iter().filter_map(|visit| visit.departure.as_ref()?.function)
    }
}
