//! `chainring replay`

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use control::domain::{Named, Port};
use control::engine::Engine;
use control::saved::file_stem;
use dataplane::worker::Replay;
use dataplane::{Millis, PortId};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, Endianness};

use super::{check, show};
use crate::capture_file::{self, Receiver, Record};
use crate::cli;
use crate::daemon::{explain, first_tables, report};
use crate::failure::{Context, Failure, Outcome};
use crate::output::{Output, count, progress_bar};

pub fn run(arguments: &cli::Replay, output: Output) -> Outcome {
    let domain = check::load(&arguments.domain.file, output)?.domain;
    let node = domain.pick_node(arguments.domain.node.as_deref())?.to_owned();
    let ports = domain.nodes.get(&node).map(|node| node.ports.clone()).unwrap_or_default();
    let inputs = arguments.inputs.iter().map(|input| resolve(input, &ports)).collect::<Outcome<Vec<_>>>()?;
    let arrivals = read_in_order(&inputs)?;

    let macs = control::engine::offline_macs(&domain, &node);
    let mut engine = Engine::new(domain, &node, macs.clone(), 1)?;
    engine.assume_master();
    engine.assume_sessions();
    if engine.program().compiled().tunnels.takes_dtls {
        tracing::info!(
            "a replay has no DTLS keys: it writes records unencrypted, and reads only such records"
        );
    }
    let tables = first_tables(&mut engine)?;
    let receivers = (0..).map(PortId).zip(ports.values()).zip(macs).map(|((id, port), mac)| {
        // Where Ethernet frames are the payload, their destination is not ours to change.
        Receiver { mac, vlan: port.vlan, any_mac: arguments.any_mac && !tables.takes_any_mac(id) }
    });
    let receivers: Vec<Receiver> = receivers.collect();
    let mut worker = Replay::start(ports.len(), Arc::clone(&tables)).map_err(explain)?;
    let mut sent = Sent::create(&arguments.out, &ports, &inputs)?;

    let start = arrivals.first().map(|(_, record)| record.time).unwrap_or_default();
    let progress = progress_bar("replaying", arrivals.len() as u64);
    let mut time = start;
    for (port, record) in progress.wrap_iter(arrivals.into_iter()) {
        time = record.time;
        let frame = record.into_frame(receivers[port.index()]);
        let own = if arguments.trunk { tables.compiled.port_of(port, &frame) } else { port };
        pass(&mut worker, &mut engine, own, &receivers[own.index()].readdress(frame), time - start);
        sent.collect(&mut worker, time)?;
    }
    engine.finish();
    transmit(&mut worker, &mut engine);
    sent.collect(&mut worker, time)?;
    sent.close()?;

    let counters = report::counters(&engine, &worker.counters());
    let path = arguments.out.join("counters.json");
    fs::write(&path, serde_json::to_string_pretty(&counters)? + "\n").context(cannot_write(&path))?;
    if counters.drops.contains_key(dataplane::DropReason::NotForUs.name()) && !arguments.any_mac {
        tracing::info!("some frames were not for their port; --any-mac takes frames for any MAC address");
    }
    output.print(&counters, show::counters)
}

/// Takes one frame through the worker, and through all the control work that it causes.
fn pass(worker: &mut Replay, engine: &mut Engine, port: PortId, frame: &[u8], now: Duration) {
    engine.release_fragments(now);
    transmit(worker, engine);
    worker.feed(port, frame, Millis(now.as_millis() as u64));
    while let Some((punt, frame)) = worker.next_punt() {
        engine.punt(punt, &frame, now);
    }
    engine.release_fragments(now);
    if let Some(tables) = engine.take_tables() {
        worker.publish(tables);
    }
    transmit(worker, engine);
}

fn transmit(worker: &mut Replay, engine: &mut Engine) {
    while let Some((port, frame)) = engine.next_frame() {
        worker.transmit(port, &frame);
    }
}

/// Splits `PORT=CAPTURE`, where both may hold a `=` themselves.
fn resolve<'a>(input: &'a str, ports: &Named<Port>) -> Outcome<(PortId, &'a Path)> {
    let mut splits = input.rmatch_indices('=').map(|(at, _)| (&input[..at], &input[at + 1..]));
    let found = splits
        .find_map(|(port, capture)| Some((PortId(ports.get_index_of(port)? as u16), Path::new(capture))));
    found.ok_or_else(|| {
        let names: Vec<&str> = ports.keys().map(String::as_str).collect();
        Failure::new(format!("--in {input} names no port of the node, which has {}", names.join(", ")))
    })
}

/// Frames of one instant keep the order of the arguments, and of their file.
fn read_in_order(inputs: &[(PortId, &Path)]) -> Outcome<Vec<(PortId, Record)>> {
    let mut arrivals = Vec::new();
    for &(port, path) in inputs {
        let records = capture_file::read(path)?;
        let partial = records.iter().filter(|record| record.is_partial).count();
        if partial > 0 {
            let packets = count(partial, "packet");
            tracing::warn!(
                "{}: the snapshot length cut {packets} short; capture with `-s 0`",
                path.display()
            );
        }
        arrivals.extend(records.into_iter().map(|record| (port, record)));
    }
    arrivals.sort_by_key(|(_, record)| record.time);
    Ok(arrivals)
}

/// One capture for each port.
struct Sent(Vec<(PathBuf, PcapWriter<BufWriter<File>>)>);

impl Sent {
    fn create(folder: &Path, ports: &Named<Port>, inputs: &[(PortId, &Path)]) -> Outcome<Self> {
        let paths: Vec<PathBuf> = ports.keys().map(|name| folder.join(file_stem(name) + ".pcap")).collect();
        let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
        let existing: Vec<_> = paths.iter().filter_map(|path| identity(path)).collect();
        if let Some((_, input)) =
            inputs.iter().find(|(_, input)| identity(input).is_some_and(|id| existing.contains(&id)))
        {
            return Err(Failure::new(format!(
                "the output would overwrite {}; choose another --out",
                input.display()
            )));
        }

        fs::create_dir_all(folder).context(format!("cannot create {}", folder.display()))?;
        let header = PcapHeader {
            snaplen: 1 << 18,
            datalink: DataLink::ETHERNET,
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let create = |path: PathBuf| {
            let file = File::create(&path).context(cannot_write(&path))?;
            let writer =
                PcapWriter::with_header(BufWriter::new(file), header).context(cannot_write(&path))?;
            Ok((path, writer))
        };
        paths.into_iter().map(create).collect::<Outcome<_>>().map(Self)
    }

    fn collect(&mut self, worker: &mut Replay, time: Duration) -> Outcome {
        std::iter::from_fn(|| worker.next_sent()).try_for_each(|(port, frame)| self.write(port, time, &frame))
    }

    fn write(&mut self, port: PortId, time: Duration, frame: &[u8]) -> Outcome {
        let (path, writer) = &mut self.0[port.index()];
        let time = time.min(Duration::from_secs(u32::MAX.into()));
        match writer.write_packet(&PcapPacket::new(time, frame.len() as u32, frame)) {
            Ok(_) => Ok(()),
            Err(error) => Err(error).context(cannot_write(path)),
        }
    }

    fn close(self) -> Outcome {
        self.0
            .into_iter()
            .try_for_each(|(path, writer)| writer.into_writer().flush().context(cannot_write(&path)))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
