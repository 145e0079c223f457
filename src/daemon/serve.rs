//! Answers one client, on that client's thread.

use std::time::Duration;

use control::api::{Code, Connection, Refusal, Request, Topic};
use control::engine::report::FlowRow;
use control::engine::{FlowError, FlowQuery};

use super::config_store::Draining;
use super::dtls::Sessions;
use super::{Daemon, report};

impl Daemon {
    pub(super) fn converse(&self, mut client: Connection) {
        while let Some(request) = client.next_request() {
            self.answer(request, &mut client);
        }
    }

    /// No lock is held while a reply is written, since the client may never read it.
    fn answer(&self, request: Request, client: &mut Connection) {
        match request {
            Request::Apply { file, confirm_ms } => {
                client.reply(self.apply(file, confirm_ms.map(Duration::from_millis)))
            }
            Request::Diff { file } => client.reply(self.diff(file)),
            Request::Confirm => client.reply(self.with_config(|config| config.confirm())),
            Request::Rollback => client.reply(self.with_config(|config| config.rollback())),
            Request::Drain(function) => client.reply(self.drain(function, Draining::Gentle)),
            Request::ForceDrain(function) => client.reply(self.drain(function, Draining::Forced)),
            Request::Undrain(function) => client.reply(self.drain(function, Draining::Off)),
            Request::Flow(query) => client.reply(self.flow(&query)),
            Request::Capture(filter) => self.capture(filter, client),
            Request::Routes(feed) => self.follow_speaker(feed, client),
            Request::RouteProblems => {
                client.reply(Ok(self.with_config(|config| config.learned().problems())))
            }
            Request::ListRoutes(query) => {
                let domain = self.with_config(|config| config.domain());
                client.reply(Ok(self.kernel.routes(domain.nodes.get(&self.node), &query)))
            }
            Request::Show(topic) => self.show(topic, client),
        }
    }

    fn drain(&self, function: String, how: Draining) -> Result<(), Refusal> {
        self.with_config(|config| config.drain(function, how))
    }

    fn flow(&self, query: &FlowQuery) -> Result<Vec<FlowRow>, Refusal> {
        self.control.ask(|core| core.engine.flow_finder())?.find(query).map_err(|error| {
            let is_unknown = matches!(error, FlowError::UnknownPath(_));
            Refusal::new(if is_unknown { Code::NotFound } else { Code::BadRequest }, error)
        })
    }

    fn show(&self, topic: Topic, client: &mut Connection) {
        let control = &self.control;
        let overview = || control.ask(|core| core.engine.overview());
        match topic {
            Topic::Status => client.reply(self.with_config(|config| config.status())),
            Topic::Config => client.reply(Ok(self.with_config(|config| config.domain()))),
            Topic::File => client.reply(Ok(self.with_config(|config| config.file()))),
            Topic::Counters => {
                client.reply(control.ask(|core| report::counters(&core.engine, &core.dataplane.counters())))
            }
            Topic::Ports => client.reply(control.ask(|core| report::ports(&core.engine, &core.ports))),
            Topic::Workers => client.reply(control.ask(|core| report::workers(&core.dataplane.counters()))),
            Topic::Paths => client.reply(self.paths()),
            Topic::Functions => client.reply(self.functions()),
            Topic::Rules => client.reply(overview().map(|overview| overview.rules())),
            Topic::Neighbors => client.reply(control.ask(|core| core.engine.neighbors(core.now()))),
            Topic::Labels => client.reply(overview().map(|overview| overview.labels())),
            Topic::Metadata => client.reply(control.ask(|core| core.engine.metadata(core.now()))),
            Topic::Vrrp => client.reply(control.ask(|core| core.engine.vrrp(core.now()))),
            Topic::RouteSummary => client.reply(control.ask(|core| core.engine.route_summary())),
            Topic::Sids => client.reply(Ok(self.with_config(|config| config.sids()))),
            Topic::Dtls => client.reply(Sessions::rows(control)),
            Topic::Bfd => client.reply(control.ask(|core| core.engine.bfd(core.now()))),
            Topic::Tunnels => client.reply(control.ask(|core| core.engine.tunnels(core.now()))),
        }
    }
}
