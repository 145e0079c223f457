//! One virtual router's state machine (RFC 9568 section 6), which always preempts and accepts.

use std::net::IpAddr;
use std::time::Duration;

use dataplane::wire::vrrp::Advertisement;

use super::Trouble;
use crate::domain::VirtualRouter;
use crate::engine::report::VrrpState as State;

const ANNOUNCEMENTS: u8 = 2;
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(1);
/// The longest that a node which stops goes on forwarding, while it waits for a backup to take over.
const LINGER: Duration = Duration::from_secs(1);

pub struct Router {
    pub config: VirtualRouter,
    /// Where its advertisements come from.
    pub source: IpAddr,
    pub state: State,
    /// When the state last changed.
    pub since: Duration,
    /// How often it became the master.
    pub takeovers: u64,
    /// The other router that was last heard, while this one is its backup.
    pub master: Option<Master>,
    /// The file's, or less while the node is in trouble.
    pub priority: u8,
    /// By so much its second advertisement comes early, which sets it apart from other routers' for good.
    pub phase: Duration,
    /// A master's next advertisement, or the end of a backup's patience.
    due: Duration,
    is_leaving: bool,
    /// How the other routers make the IPv4 checksum.
    pseudo_header: bool,
    announcements_left: u8,
    announcement_due: Duration,
}

#[derive(Clone, Copy)]
pub struct Master {
    pub address: IpAddr,
    pub priority: u8,
    interval: Duration,
}

impl Router {
    pub fn new(config: VirtualRouter, source: IpAddr, now: Duration) -> Self {
        Self {
            priority: config.settings.priority,
            config,
            source,
            state: State::Init,
            since: now,
            takeovers: 0,
            master: None,
            phase: Duration::ZERO,
            due: now,
            is_leaving: false,
            pseudo_header: true,
            announcements_left: 0,
            announcement_due: now,
        }
    }

    /// The state stays. A master says at once what has changed.
    pub fn reconfigured(mut self, config: VirtualRouter, source: IpAddr, now: Duration) -> Self {
        if self.is_master() && self.config != config {
            self.due = now;
            if self.config.settings.addresses != config.settings.addresses {
                (self.announcements_left, self.announcement_due) = (ANNOUNCEMENTS, now);
            }
        }
        Self { config, source, ..self }
    }

    pub fn is_master(&self) -> bool {
        self.state == State::Master
    }

    /// Runs the timers. Returns the advertisements that are due.
    pub fn tick(&mut self, has_link: bool, trouble: Option<&Trouble>, now: Duration) -> Vec<Advertisement> {
        let priority = trouble.map_or(u8::MAX, Trouble::priority).min(self.config.settings.priority);
        let gives_way = priority < self.priority.min(self.config.settings.priority);
        self.priority = priority;
        match self.state {
            _ if !has_link || self.is_leaving && now >= self.due => self.enter(State::Init, now),
            _ if self.is_leaving => {}
            State::Init => self.back_up(None, now),
            // The first makes a backup take over without waiting. The second holds back one that is no better off,
            // and this router forwards until it hears of a successor.
            State::Master if gives_way => return vec![self.advertisement(0), self.advertise(now)],
            _ if now < self.due => {}
            State::Backup => {
                self.enter(State::Master, now);
                return vec![self.advertise(now)];
            }
            // A late tick does not delay the next one.
            State::Master if now < self.due + self.config.settings.interval => {
                self.due += self.config.settings.interval;
                return vec![self.advertisement(self.priority)];
            }
            State::Master => return vec![self.advertise(now)],
        }
        Vec::new()
    }

    /// Returns the answer, if it calls for one.
    pub fn receive(&mut self, from: IpAddr, heard: &Advertisement, now: Duration) -> Option<Advertisement> {
        self.pseudo_header = heard.pseudo_header.unwrap_or(self.pseudo_header);
        let master = Master { address: from, priority: heard.priority, interval: heard.interval };
        match self.state {
            _ if self.is_leaving && heard.priority != 0 => self.enter(State::Init, now),
            State::Init => {}
            _ if self.is_leaving => {}
            State::Backup if heard.priority == 0 => self.due = self.due.min(now + self.skew()),
            State::Backup if heard.priority >= self.priority => self.back_up(Some(master), now),
            State::Backup => self.master = Some(master),
            State::Master if (heard.priority, from) > (self.priority, self.source) => {
                self.back_up(Some(master), now);
            }
            State::Master => {
                // Hosts may have learned the other router's MAC.
                self.announcements_left = ANNOUNCEMENTS;
                return Some(self.advertise(now));
            }
        }
        None
    }

    /// The shutdown event. A master says so, and forwards until a backup has had its time to take over.
    pub fn leave(&mut self, now: Duration) -> Option<Advertisement> {
        let was_master = self.is_master() && !self.is_leaving;
        let linger = if was_master { LINGER.min(2 * self.config.settings.interval) } else { Duration::ZERO };
        (self.is_leaving, self.due, self.announcements_left) = (true, now + linger, 0);
        was_master.then(|| self.advertisement(0))
    }

    /// Makes it the master, without a word to anyone.
    pub fn assume_master(&mut self) {
        self.state = State::Master;
    }

    /// Whether it is time to tell the hosts where its addresses are.
    pub fn announces(&mut self, now: Duration) -> bool {
        let is_due = self.is_master() && self.announcements_left > 0 && now >= self.announcement_due;
        if is_due {
            (self.announcements_left, self.announcement_due) =
                (self.announcements_left - 1, now + ANNOUNCE_INTERVAL);
        }
        is_due
    }

    fn back_up(&mut self, master: Option<Master>, now: Duration) {
        self.enter(State::Backup, now);
        self.master = master;
        self.due = now + 3 * self.master_interval() + self.skew();
    }

    fn enter(&mut self, state: State, now: Duration) {
        if state == self.state {
            return;
        }
        (self.state, self.since, self.master) = (state, now, None);
        if state == State::Master {
            self.takeovers += 1;
            (self.announcements_left, self.announcement_due) = (ANNOUNCEMENTS, now);
        }
    }

    fn master_interval(&self) -> Duration {
        self.master.map_or(self.config.settings.interval, |master| master.interval)
    }

    fn skew(&self) -> Duration {
        self.master_interval() * (256 - u32::from(self.priority)) / 256
    }

    /// An advertisement out of turn, from which the next is counted.
    fn advertise(&mut self, now: Duration) -> Advertisement {
        let interval = self.config.settings.interval;
        let phase = Duration::from_millis((self.phase.as_millis() % interval.as_millis().max(1)) as u64);
        self.due = now + interval - phase;
        self.advertisement(self.priority)
    }

    fn advertisement(&self, priority: u8) -> Advertisement {
        let settings = &self.config.settings;
        Advertisement {
            id: settings.id,
            priority,
            interval: settings.interval,
            addresses: settings.addresses.clone(),
            pseudo_header: settings.pseudo_header.or(Some(self.pseudo_header)),
        }
    }
}
