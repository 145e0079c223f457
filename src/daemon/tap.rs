//! Streams the frames of a capture to its client.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use control::api::{CaptureFilter, Captured, CapturedFrame, Code, Connection, Refusal};
use control::domain::Name;
use dataplane::worker::{Capture, Filter, Record};
use dataplane::{DropReason, PortId, Punt, Verdict};
use indexmap::IndexSet;

use super::control::{Control, Core};
use super::{Daemon, report};

/// Each sets memory aside, and slows the workers.
const MAX_CAPTURES: usize = 4;
const BATCH: usize = 256;
const REST: Duration = Duration::from_millis(20);

impl Daemon {
    /// Returns when the client has gone.
    pub(super) fn capture(&self, filter: CaptureFilter, client: &mut Connection) {
        let counted = Arc::clone(&self.captures);
        let opened = match Arc::strong_count(&counted) - 1 {
            ..=MAX_CAPTURES => self.control.ask(move |core| Tap::open(core, &filter)).and_then(|tap| tap),
            _ => Err(Refusal::new(Code::Busy, format!("{MAX_CAPTURES} captures are running; end one first"))),
        };
        let mut tap = match opened {
            Ok(tap) => tap,
            Err(refusal) => return client.reply::<()>(Err(refusal)),
        };
        client.reply(Ok(Captured::default()));
        let mut rest = Duration::ZERO;
        while !client.is_closed(rest) {
            let records: Vec<Record> = std::iter::from_fn(|| tap.capture.next_record()).take(BATCH).collect();
            rest = if records.len() < BATCH { REST } else { Duration::ZERO };
            if !records.is_empty() {
                let new_ports = tap.follow_ports(&self.control);
                let frames = records.into_iter().flat_map(|record| tap.frames(record)).collect();
                client.reply(Ok(Captured { frames, lost: tap.capture.lost(), new_ports }));
            }
        }
    }
}

struct Tap {
    capture: Capture,
    /// As the client numbers them.
    port_names: IndexSet<Name>,
    /// Each port's place among those. An id keeps it until another port has that id.
    places: HashMap<PortId, u16>,
    port_changes: u64,
    /// By their places. Empty for all.
    wanted_ports: Vec<u16>,
}

fn named_ports(core: &Core) -> Vec<(PortId, Name)> {
    report::own_ports(&core.engine).map(|(id, name, _)| (id, name.clone())).collect()
}

impl Tap {
    fn open(core: &mut Core, filter: &CaptureFilter) -> Result<Self, Refusal> {
        let unknown = |kind, name: &str| Refusal::new(Code::NotFound, format!("there is no {kind} `{name}`"));
        let named = named_ports(core);
        let ports = filter.ports.iter().map(|name| {
            let found = (0..).zip(&named).find(|(_, (_, port))| port == name);
            found.map(|(place, &(id, _))| (place, id)).ok_or_else(|| unknown("port", name))
        });
        let (wanted_ports, ports) = ports.collect::<Result<(Vec<u16>, _), _>>()?;
        let paths = &core.engine.domain().paths;
        let spis =
            filter.paths.iter().map(|name| Ok(paths.get(name).ok_or_else(|| unknown("path", name))?.spi));
        let drops = filter.drops.iter().map(|name| name.parse().map_err(|_| unknown("drop reason", name)));
        let filter = Filter {
            ports,
            spis: spis.collect::<Result<_, Refusal>>()?,
            drops: drops.collect::<Result<_, _>>()?,
        };
        let (capture, port_changes) = (core.dataplane.capture(filter), core.port_changes);
        let mut tap =
            Self { capture, port_names: IndexSet::new(), places: HashMap::new(), port_changes, wanted_ports };
        tap.add_ports(named);
        Ok(tap)
    }

    /// Returns the names that are new.
    fn follow_ports(&mut self, control: &Control) -> Vec<Name> {
        let known = self.port_changes;
        let news = control
            .ask(move |core| (core.port_changes != known).then(|| (core.port_changes, named_ports(core))));
        let Ok(Some((port_changes, named))) = news else { return Vec::new() };
        self.port_changes = port_changes;
        self.add_ports(named)
    }

    fn add_ports(&mut self, named: Vec<(PortId, Name)>) -> Vec<Name> {
        let known = self.port_names.len();
        for (id, name) in named {
            self.places.insert(id, self.port_names.insert_full(name).0 as u16);
        }
        self.port_names.iter().skip(known).cloned().collect()
    }

    /// The frame as it arrived, and as it left.
    fn frames(
        &self,
        Record { time, port, before, after, verdict, remark, .. }: Record,
    ) -> impl Iterator<Item = CapturedFrame> {
        let left = match verdict {
            Verdict::Send(out) if before.is_empty() => Some((out, "made here".into())),
            Verdict::Send(out) => Some((out, format!("came from {}", self.name(port)))),
            _ => before.is_empty().then(|| (port, self.describe(verdict))),
        };
        let remarked = |text: String| remark.map_or(text.clone(), |remark| format!("{text}, {remark}"));
        let left = left.map(|(port, verdict)| (port, true, remarked(verdict), after));
        let arrived = (!before.is_empty()).then(|| (port, false, remarked(self.describe(verdict)), before));
        let time_ns = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
        arrived.into_iter().chain(left).filter_map(move |(port, outbound, verdict, bytes)| {
            let is_wanted = |place: &u16| self.wanted_ports.is_empty() || self.wanted_ports.contains(place);
            let port = self.places.get(&port).copied().filter(is_wanted)?;
            Some(CapturedFrame { time_ns, port, outbound, verdict, bytes })
        })
    }

    fn describe(&self, verdict: Verdict) -> String {
        let dropped = |reason: DropReason| format!("dropped: {reason}");
        match verdict {
            Verdict::Send(port) => format!("sent to {}", self.name(port)),
            Verdict::Drop(reason) => dropped(reason),
            Verdict::Punt(Punt::Fault(fault, _)) => dropped(fault.reason()),
            Verdict::Punt(Punt::Unresolved(neighbor)) => format!("waits for neighbor {}", neighbor.address),
            Verdict::Punt(_) => "passed to the control thread".into(),
            Verdict::Consumed => "consumed".into(),
        }
    }

    fn name(&self, port: PortId) -> &str {
        self.places
            .get(&port)
            .and_then(|&place| self.port_names.get_index(place.into()))
            .map_or("?", String::as_str)
    }
}
