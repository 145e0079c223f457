//! What the speaker and its node tell each other. Routes travel as UPDATE messages, written in hex.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::codec::{Attributes, Dialect, Message, Nlri, Update};
use super::{Announcement, Interest};

/// A route from a peer with two-byte AS numbers may outgrow the usual limit here.
const DIALECT: Dialect = Dialect { longest_message: u16::MAX, ..Dialect::INTERNAL };

/// Changes to the speaker's best routes. An empty one says that the speaker is alive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Feed {
    /// The speaker starts over: whatever the node holds is stale until it is repeated.
    pub fresh: bool,
    /// Nothing that is still stale will be repeated.
    pub complete: bool,
    /// The speaker heeds the node's [`Interest`], and wants an [`Answer`].
    pub selective: bool,
    /// With this feed the node has all that its last interest asks for.
    pub drained: bool,
    runs: Vec<Run>,
}

/// A node's reply to a feed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Answer {
    /// Its own routes, if they have changed. This is all that a node says to a speaker that is not selective.
    Plain(Option<Updates>),
    /// Each is there if it has changed.
    Selective { services: Option<Updates>, interest: Option<Interest> },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Run {
    /// Absent for withdrawals.
    peer: Option<IpAddr>,
    updates: Updates,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Updates(#[serde(with = "hex")] Vec<u8>);

/// A route's name, and unless it is withdrawn, its peer and its attributes.
pub(super) type Change = (Nlri, Option<(IpAddr, Arc<Attributes>)>);

impl Feed {
    /// Asks a node for its interest, before it is given any route.
    pub fn greeting() -> Self {
        Self { fresh: true, selective: true, ..Self::default() }
    }

    pub(super) fn add(&mut self, nlri: &Nlri, route: Option<(IpAddr, &Attributes)>) {
        let (peer, attributes) = route.unzip();
        if self.runs.last().is_none_or(|run| run.peer != peer) {
            self.runs.push(Run { peer, updates: Updates::default() });
        }
        self.runs.last_mut().into_iter().for_each(|run| run.updates.add(nlri, attributes));
    }

    pub(super) fn changes(&self) -> impl Iterator<Item = Change> {
        self.runs.iter().flat_map(|run| {
            run.updates.decode().flat_map(|Update { withdrawn, announced, .. }| {
                let announced =
                    announced.into_iter().map(|(nlri, attributes)| (nlri, run.peer.zip(Some(attributes))));
                withdrawn.into_iter().map(|nlri| (nlri, None)).chain(announced)
            })
        })
    }
}

impl Updates {
    pub fn new(routes: &[Announcement]) -> Self {
        let mut updates = Self::default();
        routes.iter().for_each(|(nlri, attributes)| updates.add(nlri, Some(attributes)));
        updates
    }

    pub fn routes(&self) -> Vec<Announcement> {
        self.decode().flat_map(|update| update.announced).collect()
    }

    fn add(&mut self, nlri: &Nlri, attributes: Option<&Attributes>) {
        if !attributes
            .is_some_and(|attributes| Update::put_announcement(&mut self.0, nlri, attributes, DIALECT))
        {
            Update::put_withdrawal(&mut self.0, nlri);
        }
    }

    fn decode(&self) -> impl Iterator<Item = Update> {
        let mut stream = self.0.as_slice();
        std::iter::from_fn(move || match Message::decode(&mut stream, DIALECT) {
            Ok(Some(Message::Update(update))) => Some(update),
            _ => None,
        })
    }
}
