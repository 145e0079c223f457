//! How a worker waits under `idle: sleep`.

use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::time::Duration;

use arrayvec::ArrayVec;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::hub::{Hub, Mailbox};
use super::queue::Rx;
use crate::PortId;

/// DPDK devices give no signal, so they are polled: after a nap of an eighth of the time since the last frame.
const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(4);
/// With only sockets to watch, a worker wakes just to show that it lives.
const HEARTBEAT: Duration = Duration::from_millis(100);

pub struct Sleeper<'a> {
    hub: &'a Hub,
    mailbox: &'a Mailbox,
    nap: Duration,
}

impl<'a> Sleeper<'a> {
    pub fn new(hub: &'a Hub, mailbox: &'a Mailbox) -> Self {
        Self { hub, mailbox, nap: FIRST_NAP }
    }

    pub fn saw_frames(&mut self) {
        self.nap = FIRST_NAP;
    }

    #[inline(never)]
    pub fn sleep<'q>(&mut self, inputs: impl Iterator<Item = &'q Rx>) {
        let bell = &self.mailbox.bell;
        bell.listen();
        if !self.mailbox.has_news() && !self.hub.stopping.load(Ordering::Relaxed) {
            let (mut watched, mut timeout) = (ArrayVec::<_, { PortId::MOST + 1 }>::new(), HEARTBEAT);
            watched.push(PollFd::new(bell.as_fd(), PollFlags::POLLIN));
            for input in inputs {
                match input {
                    Rx::Kernel(queue) if !watched.is_full() => {
                        watched.push(PollFd::new(queue.socket.as_fd(), PollFlags::POLLIN));
                    }
                    _ => timeout = self.nap,
                }
            }
            _ = ppoll(&mut watched, Some(timeout.into()), None);
            if watched.first().and_then(PollFd::any) == Some(true) {
                bell.silence();
            }
            self.nap = (self.nap + self.nap / 8).min(LONGEST_NAP);
        }
        bell.stop_listening();
    }
}
