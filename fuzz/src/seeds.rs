//! Writes valid inputs for each target into `corpus/TARGET/`, for the fuzzer to start from.

#[allow(dead_code)]
#[path = "../../control/tests/bgp/figures.rs"]
mod figures;

use std::error::Error;
use std::fs;
use std::path::Path;
use std::time::Duration;

use chainring_fuzz::support::{self, CHAINS, Sample};
use chainring_fuzz::{VARIANTS, input, variant};
// It is built with the targets, and so needs the hooks that their instrumentation calls.
use libfuzzer_sys as _;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

type Seeds = Vec<(&'static str, Vec<u8>)>;

fn main() -> Result<(), Box<dyn Error>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let of_hosts = chainring_fuzz::host::seeds().into_iter().map(|bytes| ("host", bytes)).collect();
    let seeds = [
        frames(),
        records(),
        of_hosts,
        routes(),
        kernel(),
        requests(),
        domain_files(&root.join("../config"))?,
        captures()?,
    ];
    for (n, (target, bytes)) in seeds.concat().into_iter().enumerate() {
        let folder = root.join("corpus").join(target);
        fs::create_dir_all(&folder)?;
        fs::write(folder.join(format!("seed-{n}")), bytes)?;
    }
    Ok(())
}

fn frames() -> Seeds {
    let mut seeds = Seeds::new();
    for number in 0..VARIANTS {
        let sample = |rule| Sample { rule, shape: number * 3 + rule, size: 20, ..Sample::default() };
        let samples: Vec<_> = (0..CHAINS.len() as u8 + 3).map(sample).collect();
        for arrival in variant(number).lab().arrivals(&samples) {
            let target = if arrival.port == "lan" {
                "edge"
            } else if arrival.port == "sf" {
                "service"
            } else {
                "core"
            };
            seeds.push((target, input(number, &arrival)));
        }
    }
    for (target, port, own) in [("edge", "lan", "198.51.100.1"), ("core", "core", "192.0.2.1")] {
        seeds.extend(for_the_host(port, own).map(|bytes| (target, [&[0x80], &bytes[..]].concat())));
    }
    seeds
}

/// A record of data, two alerts and a ClientHello, to either end of a tunnel.
fn records() -> Seeds {
    let record = |content: u8, epoch: u8, body: &[u8]| {
        [&[content, 0xfe, 0xfd, 0, epoch, 0, 0, 0, 0, 0, 7, 0, body.len() as u8], body].concat()
    };
    let hello = [&[0xfe, 0xfd][..], &[7; 32], &[0, 0, 0, 2, 0, 0xaa, 1, 0]].concat();
    let len = hello.len() as u8;
    let hello = [&[1, 0, 0, len, 0, 0, 0, 0, 0, 0, 0, len], &hello[..]].concat();
    let no_keys = dataplane::wire::dtls::NO_KEYS_ALERT.to_vec();
    let datagrams = [record(23, 1, &[9; 80]), record(21, 1, &[9; 26]), no_keys, record(22, 0, &hello)];
    (0..4).flat_map(|choice| datagrams.clone().map(|it| ("dtls", [&[choice], &it[..]].concat()))).collect()
}

/// A ping, an ARP request and a BFD packet for the node `a`.
fn for_the_host(port: &str, own: &str) -> [Vec<u8>; 3] {
    use support::*;
    let (link, peer) = (ethernet(CLIENT_MAC, port_mac("a", port)), format!("{own}9"));
    let sender = [&CLIENT_MAC.to_be_bytes()[2..], &figures::address(&peer)].concat();
    let arp = [&[0, 1, 8, 0, 6, 4, 0, 1], &sender[..], &[0; 6], &figures::address(own)].concat();
    let bfd = raw(&[0x20, 0x40, 3, 24, 0, 0, 0, 1]) / raw(&[0; 16]);
    let frames = [
        link.clone() / ip(&peer, own) / icmp(8, 0) / data(8),
        link.with("ethertype", 0x0806) / raw(&arp),
        link / ip(&peer, own).with("ttl", 255) / udp(49152, 3784) / bfd,
    ];
    frames.map(|frame| frame.bytes())
}

/// FRR's databases, and netlink messages about the interface with index 2.
fn kernel() -> Seeds {
    let attribute = |kind: u16, value: &[u8]| {
        [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat()
    };
    let message = |kind: u16, parts: &[&[u8]]| {
        let body = parts.concat();
        [&(16 + body.len() as u32).to_ne_bytes()[..], &kind.to_ne_bytes(), &[0; 10], &body].concat()
    };
    let (one, two, gateway) = (1_u32.to_ne_bytes(), 2_u32.to_ne_bytes(), [192, 0, 2, 9]);
    let route = |kind, next_hop: &[u8]| {
        message(
            kind,
            &[&[2, 24, 0, 0, 254, 188, 0, 1, 0, 0, 0, 0], &attribute(1, &[198, 18, 0, 0]), next_hop],
        )
    };
    let hop = [&[16, 0, 0, 1][..], &two, &attribute(5, &gateway)].concat();
    let messages = [
        message(
            104,
            &[&[2, 0, 0, 0, 0, 0, 0, 0], &attribute(1, &one), &attribute(5, &two), &attribute(6, &gateway)],
        ),
        message(104, &[&[0; 8], &attribute(1, &two), &attribute(2, &[one, [0; 4]].concat())]),
        route(24, &attribute(30, &two)),
        route(24, &attribute(9, &hop.repeat(2))),
        route(25, &[attribute(4, &two), attribute(5, &gateway)].concat()),
        message(20, &[&[2, 24, 0, 0], &two, &attribute(2, &gateway)]),
        message(105, &[&[0; 8], &attribute(1, &one)]),
        message(16, &[&[0, 0, 1, 0], &two, &[0; 8], &attribute(3, b"eth\0")]),
    ];
    let ospf = include_str!("../../control/tests/forwarding/frr/ospf.json");
    let isis = include_str!("../../control/tests/forwarding/frr/isis.txt");
    [messages.concat(), ospf.into(), isis.into()].map(|bytes| ("kernel", bytes)).into()
}

fn routes() -> Seeds {
    use figures::*;
    let hops = cat![
        hop(255, &sft(33, &ANY)),
        hop(254, &sft(35, &pool(1))),
        hop(253, &sft(1, &change_sequence(17, 255)))
    ];
    let stacked =
        cat![association("192.0.2.3/1", 17), hop(255, &cat![tlv(4, &[]), sft(35, &rd("192.0.2.2/1"))])];
    let goto = |kind, rest: &[u8]| cat![[253], tlv(kind, &cat![three(17), [255], rest])];
    let policy = cat![b"ring", [255], tlv(1, &[]), goto(3, &[]), goto(4, &[10]), goto(5, &[3, 0x81, 6])];
    let updates = [
        function("192.0.2.2/1", 35, &cat![pool(1), stacking_labels(600, 601)]),
        function_with(
            "192.0.2.3/1",
            33,
            "192.0.2.3",
            &target(2),
            &tunnel(10, "192.0.2.3", &cat![AS_NSH, label_stack(&[77])]),
        ),
        path("192.0.2.3/1", 17, &cat![hops, tlv(253, &policy)]),
        path("192.0.2.3/2", 18, &stacked),
        rule(
            FLOW4,
            &[1, 24, 203, 0, 113, 3, 0x81, 6, 5, 0x91, 1, 187, 9, 0x81, 2, 12, 0x80, 2],
            &steer(17, 254, 35),
        ),
        rule(FLOW6, &[1, 32, 8, 1, 0x0d, 0xb8, 13, 0x81, 5], &steer(18, 0, 0)),
        sid("192.0.2.2", 3, 2, Some((20000, 1000))),
        withdraw(SFC, &sfpr("192.0.2.3/1", 17)),
    ];
    let capabilities = cat![multiprotocol(&FAMILIES), four_byte_asn(64512), graceful_restart(120, 0x80)];
    let greeting = cat![open(64512, 90, "192.0.2.100", &capabilities), keepalive()];
    let whole = [0, 1, 2, 3, 8].into_iter().map(|mode| cat![[mode], updates.concat()]).chain([cat![
        [4],
        greeting,
        updates[0],
        notification(6, 2)
    ]]);
    updates.iter().map(|update| cat![[0], update]).chain(whole).map(|bytes| ("bgp", bytes)).collect()
}

fn requests() -> Seeds {
    let requests = [
        r#"{"apply": {"file": {"name": "a.yaml", "text": "version: 1\n\u00e9"}, "confirm-ms": 60000}}"#,
        r#"{"diff": {"file": {"name": "", "text": ""}}}"#,
        r#""rollback""#,
        r#"{"drain": "firewall"}"#,
        r#"{"show": "counters"}"#,
    ];
    let lines = requests.map(|request| format!("{{\"version\": 1, \"request\": {request}}}\n"));
    let refusal =
        r#"{"version": 1, "error": {"code": "busy", "message": "later", "problems": []}}"#.to_owned();
    lines.into_iter().chain([refusal]).map(|line| ("socket", line.into())).collect()
}

fn domain_files(examples: &Path) -> Result<Seeds, Box<dyn Error>> {
    let mut seeds = Seeds::new();
    for entry in fs::read_dir(examples)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "yaml") {
            seeds.push(("domain", fs::read(path)?));
        }
    }
    Ok(seeds)
}

fn captures() -> Result<Seeds, Box<dyn Error>> {
    let (frame, timestamp) = (Sample::default().frame().packet.bytes(), Duration::from_secs(1));
    let mut seeds = Seeds::new();
    for datalink in [DataLink::ETHERNET, DataLink::LINUX_SLL, DataLink::RAW, DataLink::PPP, DataLink::NULL] {
        let mut pcap = PcapWriter::with_header(Vec::new(), PcapHeader { datalink, ..PcapHeader::default() })?;
        pcap.write_packet(&PcapPacket::new(timestamp, frame.len() as u32, &frame))?;
        let mut pcapng = PcapNgWriter::new(Vec::new())?;
        pcapng.write_pcapng_block(InterfaceDescriptionBlock::new(datalink, 0xffff))?;
        let (original_len, data) = (frame.len() as u32, frame.as_slice().into());
        pcapng.write_pcapng_block(EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len,
            data,
            options: vec![],
        })?;
        seeds.extend([("capture", pcap.into_writer()), ("capture", pcapng.into_inner())]);
    }
    Ok(seeds)
}
