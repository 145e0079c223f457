//! One port's share of the link layer, and when it announces its addresses.

use std::time::Duration;

use dataplane::{Link, PortId};

use super::discovery::{self, Said};
use super::interface::Interface;
use super::neighbors::Neighbors;

/// ANNOUNCE_NUM and ANNOUNCE_INTERVAL of RFC 5227.
const ANNOUNCEMENTS: u8 = 2;
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(2);

pub struct Port {
    pub interface: Interface,
    pub neighbors: Neighbors,
    pub up: bool,
    announcements_left: u8,
    announcement_due: Duration,
}

impl Port {
    pub fn new(interface: Interface) -> Self {
        let (neighbors, announcement_due) = Default::default();
        Self { interface, neighbors, up: true, announcements_left: ANNOUNCEMENTS, announcement_due }
    }

    pub fn is_up(&self) -> bool {
        self.up && !self.interface.is_shut
    }

    /// Announces a changed interface anew.
    pub fn configure(&mut self, interface: Interface) {
        if self.interface != interface {
            if interface.mac != self.interface.mac {
                // Until they hear of it, the neighbours send to the old one.
                self.announcement_due = Duration::ZERO;
            }
            (self.interface, self.announcements_left) = (interface, ANNOUNCEMENTS);
        }
    }

    /// The link has come up, and the cable may lead somewhere else now.
    pub fn reconnect(&mut self) {
        (self.announcements_left, self.announcement_due) = (ANNOUNCEMENTS, Duration::ZERO);
        self.neighbors.doubt_all();
    }

    pub fn announcements(&mut self, port: PortId, now: Duration) -> Vec<(Link, Said)> {
        if self.announcements_left == 0 || now < self.announcement_due {
            return Vec::new();
        }
        (self.announcements_left, self.announcement_due) =
            (self.announcements_left - 1, now + ANNOUNCE_INTERVAL);
        let (interface, addresses) = (&self.interface, self.interface.announced());
        let on_link = |&vlan| {
            addresses.iter().map(move |&own| (Link { port, vlan }, discovery::announcement(interface, own)))
        };
        interface.vlans.iter().flat_map(on_link).collect()
    }
}
