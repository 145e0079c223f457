//! `chainring trace`

use std::path::Path;

use control::domain::{Match, PROTOCOLS, Span};
use control::engine::Offline;
use control::prove::{Headers, Subject, Trace, TraceRequest, TraceStep};

use super::check::with_deployment;
use crate::capture_file::{self, Receiver};
use crate::cli::{self, PacketOptions};
use crate::failure::{Failure, Outcome};
use crate::output::{Output, count};

/// Of a longer walk, which is a loop, the text shows this many steps at each end.
const STEPS_AT_EACH_END: usize = 20;

pub fn run(arguments: cli::Trace, output: Output) -> Outcome {
    let cli::Trace { domain, node, port, down, capture, frame, packet } = arguments;
    let subject = match capture {
        Some(capture) => captured(&capture, frame.get())?,
        None => described(packet)?,
    };
    let request = TraceRequest { subject, node, port, down };
    with_deployment(&domain, output, |deployment| output.print(&deployment.trace(&request)?, text))
}

fn captured(file: &Path, number: usize) -> Outcome<Subject> {
    let records = capture_file::read(file)?;
    let too_few =
        format!("there is no frame {number}: {} has {}", file.display(), count(records.len(), "frame"));
    let record = records.into_iter().nth(number - 1).ok_or(Failure::Message(too_few))?;
    if record.is_partial {
        return Err(Failure::new(format!(
            "frame {number} was cut short when captured; capture whole frames"
        )));
    }
    Ok(Subject::Captured(record.into_frame(Receiver {
        mac: Offline::ASSUMED_MAC,
        vlan: None,
        any_mac: false,
    })))
}

fn described(packet: PacketOptions) -> Outcome<Subject> {
    fn exactly(value: Option<impl Into<u32>>) -> Vec<Span> {
        value.map(Into::into).map(|value| Span { first: value, last: value }).into_iter().collect()
    }
    let terms = Match {
        src: packet.src.into_iter().map(Into::into).collect(),
        dst: packet.dst.into_iter().map(Into::into).collect(),
        protocol: exactly(packet.protocol.as_deref().map(protocol).transpose()?),
        src_port: exactly(packet.src_port),
        dst_port: exactly(packet.dst_port),
        dscp: exactly(packet.dscp),
        length: exactly(packet.length),
        label: packet.label.into_iter().collect(),
        ..Match::default()
    };
    let PacketOptions { rule, ttl, may_fragment, .. } = packet;
    Ok(Subject::Described { terms: Box::new(terms), rule, ttl, may_fragment })
}

pub(super) fn protocol(text: &str) -> Outcome<u32> {
    let named = PROTOCOLS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|(_, number)| *number);
    let unknown =
        || Failure::Usage(format!("`{text}` is no protocol: give tcp, udp, icmp, icmpv6 or a number to 255"));
    named.or(text.parse::<u8>().ok().map(Into::into)).ok_or_else(unknown)
}

fn text(trace: &Trace) -> String {
    let mut parts: Vec<String> = trace.steps.iter().map(step).collect();
    let middle = STEPS_AT_EACH_END..parts.len().saturating_sub(STEPS_AT_EACH_END);
    if middle.len() > 1 {
        let left_out = format!("... {} more; --json has them all ...", count(middle.len(), "step"));
        parts.splice(middle, [left_out]);
    }
    parts.insert(0, format!("packet  {}", stack(&trace.packet)));
    let mut end = format!("{}: {}", trace.verdict, trace.summary);
    end.extend(trace.line.iter().map(|line| format!("\n  see {line}")));
    end.extend(trace.help.iter().map(|help| format!(": {help}")));
    parts.push(end);
    parts.join("\n\n")
}

fn step(step: &TraceStep) -> String {
    let foreign = if step.foreign { " (foreign, taken to act like ours)" } else { "" };
    let mut lines = vec![format!("node {}{foreign}, in on {}", step.node, step.in_port)];
    lines.extend(step.decisions.iter().cloned());
    if let (Some(port), Some(frame)) = (&step.out_port, &step.frame) {
        let receiver = match (&step.function, step.next_hop) {
            (Some(function), _) => format!(" to {function}, which hands it back"),
            (None, Some(address)) => format!(" to {address}"),
            (None, None) => String::new(),
        };
        lines.push(format!("out on {port}{receiver}\n    {}", stack(frame)));
    }
    lines.extend(
        step.generated.iter().map(|(port, frame)| format!("makes and sends on {port}\n    {}", stack(frame))),
    );
    lines.join("\n  ")
}

fn stack(frame: &Headers) -> String {
    frame.headers.iter().map(|header| format!("[{header}]")).collect::<Vec<_>>().join(" ")
}
