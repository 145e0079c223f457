use std::fs::{self, File};
use std::process::Command;

use pcap_file::pcap::PcapReader;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::files::*;

/// Routes from `in` to a port with a name that is no file's.
const ROUTER: &str = r#"
version: 1
nodes:
  router:
    endpoint: 192.0.2.1
    ports:
      in: {interface: absent0, role: edge, mac: "02:00:00:00:00:0a", addresses: 198.51.100.1/24}
      ../out: {interface: absent1, role: core, addresses: [192.0.2.1/24, 203.0.113.1/24]}
    neighbors: {203.0.113.9: "02:00:00:00:00:09"}
"#;

struct Replayed {
    folder: TempDir,
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

/// Feeds the captures, as 0.cap and so on, to the port `in`.
fn replay(captures: &[Vec<u8>], options: &[&str]) -> Replayed {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("domain.yaml"), ROUTER).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_chainring"));
    command.current_dir(&folder).args(["replay", "domain.yaml", "--out", "out"]).args(options);
    for (number, capture) in captures.iter().enumerate() {
        fs::write(folder.path().join(format!("{number}.cap")), capture).unwrap();
        command.args(["--in", &format!("in={number}.cap")]);
    }
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Replayed { folder, status: output.status.code(), stdout, stderr }
}

impl Replayed {
    /// The time and identification of each datagram that was routed.
    fn routed(&self) -> Vec<(u128, u8)> {
        assert_eq!(self.status, Some(0), "{}", self.stderr);
        let file = File::open(self.folder.path().join("out/..%2Fout.pcap")).unwrap();
        let mut reader = PcapReader::new(file).unwrap();
        let next = || {
            let packet = reader.next_packet()?.unwrap();
            assert_eq!(packet.data[14 + 12..], datagram(0)[12..]);
            Some((packet.timestamp.as_micros(), packet.data[14 + 5]))
        };
        std::iter::from_fn(next).collect()
    }

    fn counters(&self) -> Value {
        serde_json::from_slice(&fs::read(self.folder.path().join("out/counters.json")).unwrap()).unwrap()
    }
}

fn frame(time: u32, identification: u8) -> Stamped {
    (time, ethernet(PORT_MAC, &datagram(identification)))
}

#[test]
fn frames_of_every_format_enter_in_the_order_of_their_times() {
    let formats = [(false, false), (false, true), (true, false), (true, true)];
    let formats = formats.map(|(big_endian, nanoseconds)| Format { big_endian, nanoseconds, link: 1 });
    let files = (0..).zip(formats).flat_map(|(n, format)| {
        [format.pcap(&[frame(1_000_090 - n, 1)]), format.pcapng(&[frame(1_000_080 - n, 2), frame(n, 3)])]
    });
    let groups = [(0..4, 3), (1_000_077..1_000_081, 2), (1_000_087..1_000_091, 1)];
    let expected: Vec<_> =
        groups.into_iter().flat_map(|(times, id)| times.map(move |time| (time, id))).collect();
    assert_eq!(replay(&files.collect::<Vec<_>>(), &[]).routed(), expected);
}

#[test]
fn packets_of_other_links_become_frames_for_the_port() {
    let cooked = [&[0, 0, 0, 1, 0, 6][..], &HOST_MAC, &[0, 0], &IPV4].concat();
    let cooked_v2 = [&IPV4[..], &[0, 0, 0, 0, 0, 2, 0, 1, 0, 6], &HOST_MAC, &[0, 0]].concat();
    let ppp = [vec![0xff, 0x03, 0x00, 0x21], vec![0x21]].map(|header| (9, header));
    let others = [(113, cooked), (276, cooked_v2), (101, vec![]), (228, vec![]), (0, vec![2, 0, 0, 0])];
    let files = ppp.into_iter().chain(others).zip(0..).map(|((link, header), n)| {
        let cut_short = (0, header[..header.len() / 2].to_vec());
        Format { link, ..PLAIN }.pcap(&[(0, [header, datagram(n)].concat()), cut_short])
    });
    let replayed = replay(&files.collect::<Vec<_>>(), &[]);
    assert_eq!(replayed.routed(), (0..7).map(|n| (0, n)).collect::<Vec<_>>());
    assert_eq!(replayed.counters()["drops"], json!({"malformed": 7}));
}

#[test]
fn frames_for_another_mac_need_any_mac() {
    let capture = [PLAIN.pcap(&[(0, ethernet([2, 9, 9, 9, 9, 9], &datagram(1)))])];
    let refused = replay(&capture, &[]);
    assert_eq!(refused.counters()["drops"], json!({"not-for-us": 1}));
    assert!(refused.stderr.contains("--any-mac"), "{}", refused.stderr);
    assert!(
        refused.stdout.contains("not-for-us       1  The frame is for another MAC"),
        "{}",
        refused.stdout
    );

    let taken = replay(&capture, &["--any-mac", "--json"]);
    assert_eq!(taken.routed(), [(0, 1)]);
    assert_eq!(serde_json::from_str::<Value>(&taken.stdout).unwrap(), taken.counters());
}

#[test]
fn an_unreadable_capture_is_named_with_its_cause_and_nothing_is_written() {
    let frames = [frame(0, 1), frame(1, 2)];
    let without_end = |file: Vec<u8>| file[..file.len() - 10].to_vec();
    for (capture, cause) in [
        (vec![], "empty"),
        (ROUTER.into(), "not a pcap or pcapng file"),
        (vec![0x1f, 0x8b, 8, 0], "gzip"),
        (PLAIN.pcap(&[])[..10].to_vec(), "cut off (truncated) after 0 whole packets"),
        (without_end(PLAIN.pcap(&frames)), "cut off (truncated) after 1 whole packets"),
        (without_end(PLAIN.pcapng(&frames)), "cut off (truncated) after 1 whole packets"),
        (Format { link: 105, ..PLAIN }.pcap(&frames), "link type is 105 (IEEE802_11)"),
    ] {
        let Replayed { folder, status, stderr, .. } = replay(&[capture], &[]);
        assert_eq!(status, Some(1), "{cause}");
        assert!(stderr.contains("0.cap") && stderr.contains(cause), "{stderr}");
        assert!(!folder.path().join("out").exists());
    }
}

#[test]
fn wrong_usage_and_a_wrong_port_have_their_own_statuses() {
    assert_eq!(replay(&[], &[]).status, Some(2));
    assert_eq!(replay(&[], &["--in", "0.cap"]).status, Some(2));
    let unknown = replay(&[PLAIN.pcap(&[])], &["--in", "west=0.cap"]);
    assert_eq!(unknown.status, Some(1));
    assert!(unknown.stderr.contains("which has in, ../out"), "{}", unknown.stderr);
}

#[test]
fn an_input_is_not_overwritten() {
    let Replayed { folder, .. } = replay(&[PLAIN.pcap(&[frame(0, 1)])], &[]);
    let mut again = Command::new(env!("CARGO_BIN_EXE_chainring"));
    again.current_dir(&folder).args([
        "replay",
        "domain.yaml",
        "--out",
        "out",
        "--in",
        "in=out/..%2Fout.pcap",
    ]);
    assert!(String::from_utf8(again.output().unwrap().stderr).unwrap().contains("would overwrite"));
    assert!(fs::metadata(folder.path().join("out/..%2Fout.pcap")).unwrap().len() > 24);
}
