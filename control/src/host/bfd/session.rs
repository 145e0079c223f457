//! One BFD session in asynchronous mode and the active role (RFC 5880 section 6.8).

use std::time::Duration;

use dataplane::wire::bfd::{Control, Diagnostic, State};

use crate::domain::Bfd;
use crate::host::random;

/// The least transmit interval of a session that is not up (section 6.8.3).
const SLOW: Duration = Duration::from_secs(1);
/// How long a new or reopened session may take to come up before its peer counts as dead.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub struct Session {
    pub discriminator: u32,
    pub state: State,
    pub diagnostic: Diagnostic,
    /// The peer's latest packet. Its discriminator is forgotten once the peer falls silent.
    pub remote: Control,
    /// When the state last changed.
    pub since: Duration,
    settings: Bfd,
    /// The intervals in our packets.
    announced: Intervals,
    /// The intervals that the peer has acknowledged. They differ from `announced` during a poll sequence.
    agreed: Intervals,
    heard: Option<Duration>,
    sent: Duration,
    /// The share of the transmit interval, in percent, after which the next periodic packet is due.
    jitter: u32,
    has_news: bool,
    grace: Grace,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Intervals {
    tx: Duration,
    rx: Duration,
}

/// The time in which a session that is not up does not count against its peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Grace {
    Due,
    Until(Duration),
    Over,
}

impl Session {
    pub fn new(discriminator: u32, settings: Bfd, now: Duration) -> Self {
        let intervals = Intervals { tx: settings.interval.max(SLOW), rx: settings.interval };
        Self {
            discriminator,
            state: State::Down,
            diagnostic: Diagnostic::NONE,
            remote: Control { required_min_rx: 1, ..Control::default() },
            since: now,
            settings,
            announced: intervals,
            agreed: intervals,
            heard: None,
            sent: now,
            jitter: 100,
            has_news: true,
            grace: Grace::Due,
        }
    }

    /// Takes effect without a change of state, through a poll sequence.
    pub fn configure(&mut self, settings: Bfd) {
        self.settings = settings;
    }

    /// Tells the peer from now on that the session ends by choice (section 6.8.16).
    pub fn close(&mut self, now: Duration) {
        self.enter(State::AdminDown, Diagnostic::ADMINISTRATIVELY_DOWN, now);
    }

    /// Section 6.8.6. Returns the answer to a poll.
    pub fn receive(&mut self, packet: Control, now: Duration) -> Option<Control> {
        (self.remote, self.heard) = (packet, Some(now));
        if packet.is_final {
            self.agreed = self.announced;
        }
        match (self.state, packet.state) {
            (State::AdminDown, _) => return None,
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, Diagnostic::NEIGHBOR_SIGNALED_DOWN, now);
            }
            (State::Down, State::Down) => self.enter(State::Init, self.diagnostic, now),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, Diagnostic::NONE, now);
            }
            _ => {}
        }
        packet.poll.then(|| Control { poll: false, is_final: true, ..self.packet() })
    }

    /// Runs the timers. Returns the packet that is due, if any.
    pub fn tick(&mut self, now: Duration) -> Option<Control> {
        // A peer that closes the session by choice has not failed (RFC 5882 section 3.2).
        if self.grace == Grace::Due || self.remote.state == State::AdminDown {
            self.grace = Grace::Until(now + GRACE + self.announced.tx);
        }
        if matches!(self.grace, Grace::Until(end) if now >= end || self.state == State::Up) {
            self.grace = Grace::Over;
        }
        if self.heard.is_some_and(|heard| now >= heard + self.detection_time()) {
            (self.heard, self.remote.my_discriminator) = (None, 0);
            if matches!(self.state, State::Init | State::Up) {
                self.enter(State::Down, Diagnostic::DETECTION_TIME_EXPIRED, now);
            }
        }
        self.renegotiate();
        let is_due = self.is_periodic() && now >= self.sent + self.tx_interval() * self.jitter / 100;
        if !is_due && !self.has_news {
            return None;
        }
        // Section 6.8.7 asks for 75 to 100%, or to 90% with a multiplier of 1. The rest is for late ticks.
        (self.sent, self.jitter, self.has_news) = (now, 75 + random() % 11, false);
        Some(self.packet())
    }

    pub fn peer_is_alive(&self) -> bool {
        self.state == State::Up || self.grace != Grace::Over
    }

    pub fn tx_interval(&self) -> Duration {
        self.announced.tx.min(self.agreed.tx).max(duration(self.remote.required_min_rx))
    }

    /// Section 6.8.4. Zero until the peer has been heard.
    pub fn detection_time(&self) -> Duration {
        let interval = self.announced.rx.max(self.agreed.rx).max(duration(self.remote.desired_min_tx));
        interval.saturating_mul(self.remote.detect_mult.into())
    }

    fn enter(&mut self, state: State, diagnostic: Diagnostic, now: Duration) {
        (self.state, self.diagnostic, self.since, self.has_news) = (state, diagnostic, now, true);
        if state != State::Up {
            self.renegotiate();
        }
    }

    /// Section 6.8.3. One poll sequence ends before the next begins, so that a final bit has one meaning.
    fn renegotiate(&mut self) {
        let interval = self.settings.interval;
        if self.state != State::Up {
            self.announced = Intervals { tx: interval.max(SLOW), rx: interval };
            self.agreed = self.announced;
        } else if !self.is_polling() {
            self.announced = Intervals { tx: interval, rx: interval };
        }
    }

    fn is_polling(&self) -> bool {
        self.announced != self.agreed
    }

    fn is_periodic(&self) -> bool {
        let on_demand = self.remote.demand && self.state == State::Up && self.remote.state == State::Up;
        self.remote.required_min_rx != 0 && (!on_demand || self.is_polling())
    }

    fn packet(&self) -> Control {
        Control {
            state: self.state,
            diagnostic: self.diagnostic,
            poll: self.is_polling(),
            is_final: false,
            demand: false,
            detect_mult: self.settings.misses,
            my_discriminator: self.discriminator,
            your_discriminator: self.remote.my_discriminator,
            desired_min_tx: micros(self.announced.tx),
            required_min_rx: micros(self.announced.rx),
        }
    }
}

fn duration(micros: u32) -> Duration {
    Duration::from_micros(micros.into())
}

fn micros(duration: Duration) -> u32 {
    duration.as_micros().try_into().unwrap_or(u32::MAX)
}
