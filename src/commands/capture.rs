//! `chainring capture`

use std::error::Error;
use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, IsTerminal, Write};
use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use control::api::{CaptureFilter, Captured, CapturedFrame, Client, ClientError, PortRow, Request, Topic};
use dataplane::DropReason;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::{DataLink, PcapError};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::cli::Capture;
use crate::failure::{Context, Failure, Outcome};
use crate::output::count;

/// `None` when a signal ends the capture.
type Event = Option<Result<Captured, ClientError>>;

pub fn run(arguments: &Capture) -> Outcome {
    let path = arguments.write.as_deref().filter(|path| *path != Path::new("-"));
    if path.is_none() && io::stdout().is_terminal() {
        return Err(Failure::Usage(
            "the output is pcapng: pass --write FILE, or pipe it into `tshark -r -`".into(),
        ));
    }
    let mut client = Client::connect(&arguments.socket.path)?;
    let ports: Vec<PortRow> = client.call(&Request::Show(Topic::Ports))?;
    client.call::<Captured>(&Request::Capture(filter(arguments)))?;
    client.set_timeout(None)?;

    let out: Box<dyn Write> = match path {
        Some(path) => Box::new(File::create(path).context(format!("cannot create {}", path.display()))?),
        None => Box::new(io::stdout()),
    };
    let events = listen(client)?;
    tracing::info!("capturing; Ctrl-C ends it");
    match record(out, &ports, &events, arguments.count.unwrap_or(usize::MAX)) {
        Ok(ended) => ended.map_err(Failure::from),
        Err(error) if is_closed_pipe(&error) => Ok(()),
        Err(error) => Err(error).context("cannot write the capture"),
    }
}

fn filter(arguments: &Capture) -> CaptureFilter {
    let drops = match &arguments.drop {
        Some(any) if any.is_empty() => DropReason::ALL.iter().map(ToString::to_string).collect(),
        named => named.clone().unwrap_or_default(),
    };
    CaptureFilter { ports: arguments.port.clone(), paths: arguments.path.clone(), drops }
}

/// Joins the node's replies and the signals into one stream, so that the file always ends on a whole block.
fn listen(mut client: Client) -> Outcome<mpsc::Receiver<Event>> {
    let mut signals = Signals::new([SIGINT, SIGTERM]).context("cannot catch signals")?;
    let (replies, events) = mpsc::sync_channel(1);
    let interruption = replies.clone();
    thread::spawn(move || while replies.send(Some(client.receive())).is_ok() {});
    thread::spawn(move || {
        signals.forever().next();
        let _ = interruption.send(None);
        // The first signal waits for a reader that may be stalled.
        signals.forever().next();
        std::process::exit(1);
    });
    Ok(events)
}

/// The outer error is the output's, and the inner one the node's.
fn record(
    out: impl Write,
    ports: &[PortRow],
    events: &mpsc::Receiver<Event>,
    limit: usize,
) -> Result<Result<(), ClientError>, PcapError> {
    let mut writer = PcapNgWriter::new(BufWriter::new(out))?;
    for port in ports {
        writer.write_pcapng_block(interface(&port.name))?;
    }
    let (mut written, mut lost) = (0, 0);
    loop {
        writer.get_mut().flush().map_err(PcapError::IoError)?;
        let batch = match (written < limit).then(|| events.recv().ok().flatten()).flatten() {
            Some(Ok(batch)) => batch,
            Some(Err(error)) => return Ok(Err(error)),
            None => break,
        };
        if lost == 0 && batch.lost > 0 {
            tracing::warn!("the capture is too slow for the traffic, and leaves frames out; a filter helps");
        }
        lost = batch.lost;
        for port in &batch.new_ports {
            writer.write_pcapng_block(interface(port))?;
        }
        for frame in batch.frames.into_iter().take(limit - written) {
            writer.write_pcapng_block(packet(frame))?;
            written += 1;
        }
    }
    tracing::info!("captured {}, left out {lost}", count(written, "frame"));
    Ok(Ok(()))
}

fn interface(port: &str) -> InterfaceDescriptionBlock<'_> {
    let nanoseconds = InterfaceDescriptionOption::IfTsResol(9);
    let name = InterfaceDescriptionOption::IfName(port.into());
    InterfaceDescriptionBlock { linktype: DataLink::ETHERNET, snaplen: 0, options: vec![name, nanoseconds] }
}

fn packet(frame: CapturedFrame) -> EnhancedPacketBlock<'static> {
    let direction = EnhancedPacketOption::Flags(if frame.outbound { 2 } else { 1 });
    EnhancedPacketBlock {
        interface_id: frame.port.into(),
        timestamp: Duration::from_nanos(frame.time_ns),
        original_len: frame.bytes.len() as u32,
        data: frame.bytes.into(),
        options: vec![direction, EnhancedPacketOption::Comment(frame.verdict.into())],
    }
}

fn is_closed_pipe(error: &PcapError) -> bool {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
    cause.is_some_and(|cause| cause.kind() == ErrorKind::BrokenPipe)
}
