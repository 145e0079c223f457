//! The thread that keeps the node in step with the speaker.

use std::convert::Infallible;
use std::path::Path;
use std::sync::PoisonError;
use std::sync::mpsc::Sender;
use std::time::Duration;

use tracing::{info, warn};

use super::{Hub, TICK};
use crate::api::{Client, ClientError, Request};
use crate::bgp::{Answer, Feed, Speaker};

/// A node that is silent for this long counts as gone.
const PATIENCE: Duration = Duration::from_secs(30);

/// Drops `first_contact` once the speaker knows what the node offers, or that it is not there.
pub fn run(hub: &Hub, socket: &Path, first_contact: Sender<Infallible>) -> ! {
    let (mut first_contact, mut reported) = (Some(first_contact), None);
    loop {
        let Err(error) = converse(hub, socket, || {
            info!("in step with the node on {}", socket.display());
            (first_contact, reported) = (None, None);
        });
        hub.change(|speaker| speaker.lose_node());
        let error = Some(error.to_string());
        if let Some(error) = error.as_ref().filter(|_| reported != error) {
            warn!("no functions are announced until the node answers: {error}");
        }
        (first_contact, reported) = (None, error);
        std::thread::sleep(TICK);
    }
}

fn converse(hub: &Hub, socket: &Path, mut answered: impl FnMut()) -> Result<Infallible, ClientError> {
    let mut client = Client::connect(socket)?;
    client.set_timeout(Some(PATIENCE))?;
    let (mut feed, mut own, mut is_first) = (Feed::greeting(), None, true);
    // The node has yet to get the paths that its latest interest asks for.
    let mut lacks_paths = true;
    loop {
        lacks_paths &= !feed.drained;
        let (services, interest) = match client.call(&Request::Routes(feed))? {
            Answer::Plain(services) => (services, None),
            Answer::Selective { services, interest } => (services, interest),
        };
        if let Some(interest) = interest {
            hub.speaker().heed(interest);
            lacks_paths = true;
        }
        // Others send to a function as soon as they hear of it.
        own = services.or(own);
        if let Some(own) = own.take_if(|_| !lacks_paths) {
            hub.change(|speaker| speaker.announce_services(own.routes()));
            if std::mem::take(&mut is_first) {
                answered();
            }
        }
        let is_quiet = |speaker: &mut Speaker| !lacks_paths && !speaker.has_news_for_node();
        let waited = hub.news.wait_timeout_while(hub.speaker(), TICK, is_quiet);
        feed = waited.unwrap_or_else(PoisonError::into_inner).0.feed();
        feed.selective = true;
    }
}
