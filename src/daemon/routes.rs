//! The node's side of the BGP speaker's connection.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use control::api::{Code, Connection, Origin, Refusal, Request, Sourced};
use control::bgp::{Answer, Feed, Interest, PathOrigin, Updates, services};
use control::engine::report::{FunctionRow, PathRow, Traffic};
use indexmap::IndexMap;

use super::Daemon;

const EXPIRY_CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// How long a change of the file waits for the speaker to bring the paths that it needs.
const PATIENCE: Duration = Duration::from_secs(5);

/// What the speaker is asked for beyond the file in force, and what it has brought.
#[derive(Default)]
pub(super) struct Wishes(Mutex<WishList>);

#[derive(Default)]
struct WishList {
    /// For a file that is about to be applied.
    coming: Option<Interest>,
    /// `None` unless a selective speaker is connected.
    served: Option<Interest>,
}

impl Wishes {
    fn list(&self) -> MutexGuard<'_, WishList> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Daemon {
    /// Takes the connection over: it is the speaker's, and carries nothing but feeds from now on.
    pub(super) fn follow_speaker(&self, first: Feed, speaker: &mut Connection) {
        speaker.allow_idling();
        let (mut request, mut told) = (Some(Request::Routes(first)), Default::default());
        while let Some(next) = request {
            speaker.reply(match next {
                Request::Routes(feed) => self.answer_feed(&feed, &mut told),
                _ => {
                    Err(Refusal::new(Code::BadRequest, "after `routes`, a connection takes no other request"))
                }
            });
            request = speaker.next_request();
        }
        self.wishes.list().served = None;
    }

    fn answer_feed(
        &self,
        feed: &Feed,
        (own, asked): &mut (Option<Updates>, Option<Interest>),
    ) -> Result<Answer, Refusal> {
        let services = news(own, self.learn(feed)?);
        if !feed.selective {
            return Ok(Answer::Plain(services));
        }
        // In this order, a change that ends meanwhile is seen in one place or the other.
        let mut interest = self.wishes.list().coming.clone().unwrap_or_default();
        interest.widen(self.config().learned().interest());
        if feed.drained {
            self.wishes.list().served.clone_from(asked);
        }
        Ok(Answer::Selective { services, interest: news(asked, interest) })
    }

    /// Makes a change once the speaker has brought the paths that its domain needs, so that no packet misses them.
    pub(super) fn with_paths_for<T>(&self, needed: Interest, change: impl FnOnce() -> T) -> T {
        self.wishes.list().coming = Some(needed.clone());
        let deadline = Instant::now() + PATIENCE;
        let is_short = || self.wishes.list().served.as_ref().is_some_and(|served| !served.includes(&needed));
        while is_short() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(5));
        }
        let outcome = change();
        self.wishes.list().coming.take_if(|coming| *coming == needed);
        outcome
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

/// `value`, unless it is what was last told.
fn news<T: Clone + PartialEq>(told: &mut Option<T>, value: T) -> Option<T> {
    (told.as_ref() != Some(&value)).then(|| told.insert(value).clone())
}
