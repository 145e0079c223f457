//! A node that routes from its port `in` to its port `out`, and frames for it.

use std::fs::File;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};

use control::compile::{Compiler, Live};
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::{Mac, checksum::Checksum};
use dataplane::worker::{Counters, Dataplane, Device, PortSettings, Settings};
use dataplane::{PortId, Tables};
use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};
use tempfile::TempDir;

pub const IN: PortId = PortId(0);
pub const OUT: PortId = PortId(1);
pub const MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);
pub const ROUTED: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
pub const CHAINED: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 200);
pub const UNROUTABLE: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
pub const OURS: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
pub const SPI: u32 = 239;

const DOMAIN: &str = "
version: 1
nodes:
  a:
    endpoint: 192.0.2.1
    ports:
      in: {device: net_null0, role: edge, addresses: 198.51.100.1/24}
      out: {device: net_null1, role: core, addresses: 192.0.2.1/24, mtu: 9000}
    routes: {prefix: 203.0.113.0/24, via: 192.0.2.2}
    neighbors: {192.0.2.2: '02:00:00:00:02:01'}
  b: {endpoint: 192.0.2.2}
functions: {far: {node: b}}
paths: {web: {spi: 239, hops: {use: far}}}
classifiers: {node: a, match: {dst: 203.0.113.200/32}, steer: web}
";

/// Runs the calling test's body in a process of its own, since DPDK starts only once in each.
pub fn alone(body: impl FnOnce()) {
    if env::var_os("CHAINRING_TEST_ALONE").is_some() {
        return body();
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env("CHAINRING_TEST_ALONE", "1");
    let output = command.output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && stdout.contains("1 passed"), "{}\n{stdout}\n{stderr}", output.status);
}

pub fn tables(workers: usize) -> Arc<Tables> {
    let domain = control::domain::parse("domain.yaml", DOMAIN.as_bytes()).unwrap().domain;
    Arc::new(Compiler::new("a", vec![MAC; 2], workers).compile(&domain).unwrap().link(&Live::default()))
}

pub fn settings(input: &str, output: &str) -> Settings {
    let port = |name: &str, device: &str| PortSettings {
        name: name.into(),
        device: Device::Dpdk(device.into()),
        mac: Some(MAC),
        mtu: 1500,
    };
    Settings { ports: vec![port("in", input), port("out", output)], ..Settings::default() }
}

pub fn launch(settings: &Settings) -> Dataplane {
    let mut dataplane = Dataplane::start(settings).unwrap();
    dataplane.launch(tables(settings.workers())).unwrap();
    dataplane
}

/// A UDP frame of `len` bytes that ends in its flow and its number.
pub fn frame(to: Ipv4Addr, flow: u16, number: u32, len: usize) -> Vec<u8> {
    let ethernet =
        Ethernet { dst: MAC, src: Mac([2, 0, 0, 0, 0, 7]), vlan: None, ethertype: ethertype::IPV4 };
    let [ip_len, udp_len] = [14, 34].map(|before| ((len - before) as u16).to_be_bytes());
    let mut ip =
        [&[0x45, 0][..], &ip_len, &[0, 0, 0x40, 0, 64, 17, 0, 0], &[198, 51, 100, 7], &to.octets()].concat();
    let checksum = Checksum::of(&ip).finish();
    ip[10..12].copy_from_slice(&checksum);
    let udp = [&flow.to_be_bytes()[..], &[0, 9], &udp_len, &[0, 0]].concat();
    [&ethernet.to_bytes()[..], &ip, &udp, &vec![0; len - 48], &flow.to_be_bytes(), &number.to_be_bytes()]
        .concat()
}

pub fn flow_and_number(frame: &[u8]) -> (u16, u32) {
    let &[a, b, c, d, e, f] = frame.last_chunk().unwrap();
    (u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f]))
}

/// Waits until `frames` have arrived and each has left or was counted.
pub fn settled(dataplane: &Dataplane, frames: u64) -> Counters {
    eventually(|| {
        let counters = dataplane.counters();
        let ended = counters.ports[1].tx + counters.drops.iter().sum::<u64>();
        (counters.ports[0].rx == frames && ended == frames).then_some(counters)
    })
}

#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(result) = attempt() {
            return result;
        }
        assert!(began.elapsed() < Duration::from_secs(120), "waited in vain");
        thread::sleep(Duration::from_millis(5));
    }
}

/// The files behind two pcap devices.
pub struct Captures(TempDir);

impl Captures {
    pub fn of(frames: impl IntoIterator<Item = Vec<u8>>) -> Self {
        let captures = Self(TempDir::new().unwrap());
        let mut writer = PcapWriter::new(File::create(captures.file("in")).unwrap()).unwrap();
        for frame in frames {
            writer.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame)).unwrap();
        }
        captures
    }

    pub fn source(&self) -> String {
        format!("net_pcap0,rx_pcap={}", self.file("in").display())
    }

    pub fn sink(&self) -> String {
        format!("net_pcap1,tx_pcap={}", self.file("out").display())
    }

    pub fn sent(&self) -> Vec<Vec<u8>> {
        let mut reader = PcapReader::new(File::open(self.file("out")).unwrap()).unwrap();
        std::iter::from_fn(|| Some(reader.next_raw_packet()?.unwrap().data.to_vec())).collect()
    }

    fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}
