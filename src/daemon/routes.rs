//! The node's side of the BGP speaker's connection.

use std::thread;
use std::time::Duration;

use control::api::{Code, Connection, Origin, Refusal, Request, Sourced};
use control::bgp::{Feed, PathOrigin, Updates, services};
use control::engine::report::{FunctionRow, PathRow, Traffic};
use indexmap::IndexMap;

use super::Daemon;

const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_millis(250);

impl Daemon {
    /// Takes the connection over: it is the speaker's, and carries nothing but feeds from now on.
    pub(super) fn follow_speaker(&self, first: Feed, speaker: &mut Connection) {
        speaker.allow_idling();
        let (mut request, mut told) = (Some(Request::Routes(first)), None);
        while let Some(next) = request {
            let own = match next {
                Request::Routes(feed) => self.learn(&feed),
                _ => {
                    Err(Refusal::new(Code::BadRequest, "after `routes`, a connection takes no other request"))
                }
            };
            speaker.reply(own.map(|own| (told.as_ref() != Some(&own)).then(|| told.insert(own).clone())));
            request = speaker.next_request();
        }
    }

    /// Returns the node's own routes, once every worker uses the feed's.
    fn learn(&self, feed: &Feed) -> Result<Updates, Refusal> {
        self.config().learn(Some(feed))?;
        self.control.ask(|core| {
            let engine = &core.engine;
            Updates::new(&services(engine.domain(), engine.node(), |function| engine.takes_packets(function)))
        })
    }

    /// Never returns.
    pub(super) fn expire_routes(&self) {
        loop {
            thread::sleep(EXPIRY_CHECK_INTERVAL);
            if let Err(error) = self.config().learn(None) {
                tracing::error!("{error}");
            }
        }
    }

    /// With the learned paths that got no forwarding state.
    pub(super) fn paths(&self) -> Result<Vec<Sourced<PathRow>>, Refusal> {
        let (overview, origins) = self.with_config(|config| {
            (self.control.ask(|core| core.engine.overview()), config.learned().path_origins())
        });
        let rows = overview?
            .paths()
            .into_iter()
            .map(|row| (row.name.clone(), Sourced { row, origin: Origin::File }));
        let mut rows: IndexMap<_, _> = rows.collect();
        for PathOrigin { name, spi, overlay, peer, problem, .. } in origins {
            let (traffic, hops) = (Traffic::default(), Vec::new());
            let bare = PathRow {
                name: name.clone(),
                spi,
                overlay,
                usable: false,
                reason: None,
                traffic,
                hops,
                sticky: false,
            };
            let origin = Origin::Bgp { peer };
            let entry = rows.entry(name).or_insert(Sourced { row: bare, origin });
            entry.origin = origin;
            if problem.is_some() {
                (entry.row.usable, entry.row.reason) = (false, problem);
            }
        }
        Ok(rows.into_values().collect())
    }

    pub(super) fn functions(&self) -> Result<Vec<Sourced<FunctionRow>>, Refusal> {
        let config = self.config();
        let rows = self.control.ask(|core| core.engine.overview())?.functions();
        let origin = |name: &str| {
            config.learned().function_peer(name).map_or(Origin::File, |peer| Origin::Bgp { peer })
        };
        Ok(rows.into_iter().map(|row| Sourced { origin: origin(&row.name), row }).collect())
    }
}
