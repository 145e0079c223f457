//! How a worker waits under `idle: sleep`.

use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};

use super::hub::{Hub, Mailbox};
use crate::dpdk::PacketSocket;

/// DPDK devices give no signal, so they are polled: after a nap of an eighth of the time since the last frame.
const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(4);
/// With only sockets to watch, a worker wakes just to show that it lives.
const HEARTBEAT: Duration = Duration::from_millis(100);

pub struct Sleeper<'a> {
    hub: &'a Hub,
    mailbox: &'a Mailbox,
    /// The bell, then the sockets.
    watched: Vec<PollFd<'a>>,
    polls_devices: bool,
    nap: Duration,
}

impl<'a> Sleeper<'a> {
    pub fn new(
        hub: &'a Hub,
        mailbox: &'a Mailbox,
        sockets: &'a [Arc<PacketSocket>],
        polls_devices: bool,
    ) -> Self {
        let files = std::iter::once(mailbox.bell.as_fd()).chain(sockets.iter().map(AsFd::as_fd));
        let watched = files.map(|file| PollFd::new(file, PollFlags::POLLIN)).collect();
        Self { hub, mailbox, watched, polls_devices, nap: FIRST_NAP }
    }

    pub fn saw_frames(&mut self) {
        self.nap = FIRST_NAP;
    }

    pub fn sleep(&mut self) {
        let bell = &self.mailbox.bell;
        bell.listen();
        if !self.mailbox.has_news() && !self.hub.stopping.load(Ordering::Relaxed) {
            let timeout = if self.polls_devices { self.nap } else { HEARTBEAT };
            _ = ppoll(&mut self.watched, Some(timeout.into()), None);
            if self.watched.first().and_then(PollFd::any) == Some(true) {
                bell.silence();
            }
            self.nap = (self.nap + self.nap / 8).min(LONGEST_NAP);
        }
        bell.stop_listening();
    }
}
