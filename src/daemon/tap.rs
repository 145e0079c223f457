//! Streams the frames of a capture to its client.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use control::api::{CaptureFilter, Captured, CapturedFrame, Code, Connection, Refusal};
use dataplane::worker::{Capture, Filter, Record};
use dataplane::{DropReason, PortId, Punt, Verdict};

use super::control::Core;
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
                let frames = records.into_iter().flat_map(|record| tap.frames(record)).collect();
                client.reply(Ok(Captured { frames, lost: tap.capture.lost() }));
            }
        }
    }
}

struct Tap {
    capture: Capture,
    port_names: Vec<String>,
    /// Empty for all.
    wanted_ports: Vec<PortId>,
}

impl Tap {
    fn open(core: &mut Core, filter: &CaptureFilter) -> Result<Self, Refusal> {
        let unknown = |kind, name: &str| Refusal::new(Code::NotFound, format!("there is no {kind} `{name}`"));
        let port_names: Vec<String> = report::own_ports(&core.engine).map(|(name, _)| name.clone()).collect();
        let ports = filter.ports.iter().map(|name| {
            let index = port_names.iter().position(|port| port == name);
            index.map(|index| PortId(index as u16)).ok_or_else(|| unknown("port", name))
        });
        let paths = &core.engine.domain().paths;
        let spis =
            filter.paths.iter().map(|name| Ok(paths.get(name).ok_or_else(|| unknown("path", name))?.spi));
        let drops = filter.drops.iter().map(|name| name.parse().map_err(|_| unknown("drop reason", name)));
        let filter = Filter {
            ports: ports.collect::<Result<_, _>>()?,
            spis: spis.collect::<Result<_, Refusal>>()?,
            drops: drops.collect::<Result<_, _>>()?,
        };
        Ok(Self { wanted_ports: filter.ports.clone(), capture: core.dataplane.capture(filter), port_names })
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
        let is_wanted = |port| self.wanted_ports.is_empty() || self.wanted_ports.contains(&port);
        arrived.into_iter().chain(left).filter(move |(port, ..)| is_wanted(*port)).map(
            move |(port, outbound, verdict, bytes)| CapturedFrame {
                time_ns,
                port: port.0,
                outbound,
                verdict,
                bytes,
            },
        )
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
        self.port_names.get(port.index()).map_or("?", String::as_str)
    }
}
