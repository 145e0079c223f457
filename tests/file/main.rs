//! The output and exit status of the commands that work on a domain file alone.

#![cfg(test)]

use std::fs;
use std::net::Ipv4Addr;
use std::process::Command;
use std::time::Duration;

use dataplane::wire::Mac;
use dataplane::wire::ethernet::{Ethernet, ethertype};
use dataplane::wire::mpls::{ServiceIndex, Spi, Unit};
use pcap_file::pcap::{PcapPacket, PcapWriter};
use serde_json::{Value, json};
use tempfile::TempDir;

const DOMAIN: &str = include_str!("../../config/rfc8595-swapping.yaml");

/// A folder that holds `domain.yaml`.
struct Folder(TempDir);

struct Ran {
    status: i32,
    out: String,
    err: String,
}

impl Folder {
    fn new(domain: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("domain.yaml"), domain).unwrap();
        Self(folder)
    }

    fn run(&self, line: &str) -> Ran {
        let mut command = Command::new(env!("CARGO_BIN_EXE_chainring"));
        let done = command.args(line.split(' ')).current_dir(self.0.path()).output().unwrap();
        let [out, err] = [done.stdout, done.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran { status: done.status.code().unwrap(), out, err }
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json")).out).unwrap()
    }
}

#[test]
fn check_counts_what_a_valid_file_holds() {
    let folder = Folder::new(DOMAIN);
    let Ran { status, out, err } = folder.run("check domain.yaml");
    assert_eq!(
        (status, &*out, &*err),
        (0, "domain.yaml is valid: 3 nodes, 2 functions, 1 path, 1 classifier rule\n", "")
    );
    assert_eq!(folder.json("check domain.yaml"), json!({"valid": true, "errors": [], "warnings": []}));
}

#[test]
fn a_warning_leaves_the_status_at_zero() {
    let ran =
        Folder::new(&DOMAIN.replace("dst: 203.0.113.0/24", "dst: 203.0.113.7/24")).run("check domain.yaml");
    assert_eq!(ran.status, 0);
    assert!(ran.err.contains("warning: classifiers[0].match.dst: ") && ran.out.ends_with("1 warning\n"));
}

#[test]
fn every_command_refuses_an_invalid_file_alike() {
    let folder = Folder::new(&DOMAIN.replace("steer: sfp", "steer: spf"));
    for command in ["check", "verify", "trace", "graph"] {
        let Ran { status, out, err } = folder.run(&format!("{command} domain.yaml"));
        assert_eq!((status, &*out), (1, ""));
        assert!(err.starts_with("domain.yaml:40:61: error: classifiers[0].steer[0]: "), "{err}");
    }
    let error = json!({
        "severity": "error", "file": "domain.yaml", "line": 40, "column": 61, "key": "classifiers[0].steer[0]",
        "message": "there is no path or function `spf`", "help": "did you mean `sfp`?",
    });
    assert_eq!(folder.json("check domain.yaml"), json!({"valid": false, "errors": [error], "warnings": []}));
}

#[test]
fn schema_and_graph() {
    let folder = Folder::new(DOMAIN);
    assert_eq!(folder.run("schema").out, include_str!("../../config/domain.schema.json"));
    assert!(folder.run("graph domain.yaml").out.starts_with("digraph domain {\n"));
    assert!(folder.run("graph domain.yaml --format mermaid --path sfp").out.starts_with("flowchart LR\n"));
    assert_eq!(folder.json("graph domain.yaml")["arrows"].as_array().unwrap().len(), 4);
    assert_eq!(folder.run("graph domain.yaml --path other").status, 1);
}

/// The manual shows each command's whole output.
#[test]
fn verify_and_trace_print_what_the_manual_shows() {
    let manual = include_str!("../../docs/proving.md");
    let broken = DOMAIN.replace("endpoint: 192.0.2.2", "endpoint: 198.18.0.2");
    let cases = [(DOMAIN, "verify domain.yaml", 0), (DOMAIN, "trace domain.yaml --dst 203.0.113.9", 0)];
    for (domain, line, expected) in cases {
        let Ran { status, out, err } = Folder::new(domain).run(line);
        assert_eq!((status, &*err), (expected, ""));
        assert!(manual.contains(&format!("$ chainring {line}\n{out}```")), "{out}");
    }
    let Ran { status, out, .. } = Folder::new(&broken).run("verify domain.yaml");
    assert_eq!(status, 1);
    assert!(
        out.contains("sfp   239  FAILS")
            && manual.contains(&out[out.find("domain.yaml:16:3: error").expect(&out)..]),
        "{out}"
    );
}

/// The files that the manual of BGP shows.
fn bgp_files() -> Folder {
    let folder = Folder::new("");
    for block in include_str!("../../docs/bgp.md").split("```yaml\n# ").skip(1) {
        let (name, text) = (block.split([':', '\n']).next().unwrap(), block.split("```").next().unwrap());
        fs::write(folder.0.path().join(name), format!("# {text}")).unwrap();
    }
    folder
}

#[test]
fn a_bgp_domain_is_proved_and_traced_from_all_its_files() {
    let (folder, files) = (bgp_files(), "a.yaml edge.yaml controller.yaml");
    let Ran { status, out, .. } = folder.run(&format!("verify {files}"));
    assert!(status == 0 && out.contains("\nevery chain delivers"), "{out}");
    assert!(include_str!("../../docs/proving.md").contains(&format!("verify {files}\n{out}```")), "{out}");
    let out = folder.run(&format!("trace {files}")).out;
    assert!(out.contains("(controller.yaml:15)") && out.ends_with("by core, after fw1\n"), "{out}");
}

#[test]
fn a_part_of_a_bgp_domain_proves_only_what_was_walked() {
    let folder = bgp_files();
    for (files, verdict) in [
        ("a.yaml", "nothing is proved"),
        ("controller.yaml", "nothing is proved"),
        ("a.yaml controller.yaml", "no chain fails, 1 unproven"),
        ("edge.yaml controller.yaml", "no chain fails, 2 unproven"),
    ] {
        let Ran { status, out, .. } = folder.run(&format!("verify {files}"));
        assert!(status == 0 && out.lines().last().unwrap().starts_with(verdict), "{out}");
        assert!(!out.contains("shadowed") && !out.contains("unused"), "{out}");
        assert_eq!(folder.json(&format!("verify {files}"))["complete"], false);
    }
    let twice = folder.run("verify a.yaml a.yaml");
    assert!(twice.status == 1 && twice.err.contains("node `a` also runs the file"), "{}", twice.err);
}

#[test]
fn verify_as_json() {
    let proof = Folder::new(DOMAIN).json("verify domain.yaml");
    let path = json!({"name": "sfp", "spi": 239, "hops": ["sfa", "sfb"], "status": "ok", "mtu": 1500, "chain-mtu": 8964});
    assert_eq!((&proof["ok"], &proof["paths"]), (&json!(true), &json!([path])));
}

#[test]
fn trace_names_what_became_of_the_packet() {
    let folder = Folder::new(DOMAIN);
    let endings = [
        (
            "--down sfb",
            "dropped: no-function on node sffa: SI 254 of path sfp has no function for this packet\n  see domain.yaml:37",
        ),
        ("--dst 198.18.0.1", "dropped: no-route on node classifier"),
        ("--ttl 1", "dropped: ip-ttl-expired on node sffb"),
        ("--length 9000", "type 3 code 4 ttl 64]\n\ndropped: too-big on node classifier"),
        ("--length 9000 --may-fragment", "fragmented: node classifier"),
        ("--dst 198.51.100.1 --protocol icmp", "consumed: ends at node classifier itself"),
        ("--dst 192.0.2.1 --protocol udp --dst-port 6635", "dropped: boundary on node classifier"),
        ("--src 203.0.113.9 --dst 192.0.2.77", "no rule matches\n  routes to 192.0.2.77"),
    ];
    for (options, ending) in endings {
        let Ran { status, out, err } = folder.run(&format!("trace domain.yaml {options}"));
        assert!(status == 0 && err.is_empty() && out.contains(ending), "{options}: {out}{err}");
    }
}

#[test]
fn trace_refuses_what_makes_no_packet() {
    let folder = Folder::new(DOMAIN);
    let refusals = [
        ("--node sfab", 1, "did you mean"),
        ("--node sffa", 1, "--node and --port"),
        ("--down sfx", 1, "there is no function `sfx`"),
        ("--rule 7", 1, "there is no rule `7`"),
        ("--src 10.0.0.1 --dst ::1", 1, "two IP versions"),
        ("--protocol tpc", 2, "is no protocol"),
        ("--capture in.pcap --dst 10.0.0.1", 2, "cannot be used with"),
    ];
    for (options, status, message) in refusals {
        let ran = folder.run(&format!("trace domain.yaml {options}"));
        assert!(ran.status == status && ran.err.contains(message), "{options}: {}", ran.err);
    }
}

#[test]
fn trace_takes_a_frame_from_a_capture() {
    let link = Ethernet { dst: Mac([2; 6]), src: Mac([4; 6]), vlan: None, ethertype: ethertype::MPLS };
    let unit = Unit::swapping(Spi(239), ServiceIndex(254), 9, true);
    let ip = dataplane::wire::ipv4::Ipv4::new(
        Ipv4Addr::new(10, 0, 0, 1),
        Ipv4Addr::new(203, 0, 113, 9),
        253,
        64,
        0,
    );
    let frame = [&link.to_bytes()[..], &unit.to_bytes(), zerocopy::IntoBytes::as_bytes(&ip)].concat();
    let folder = Folder::new(DOMAIN);
    let mut capture = PcapWriter::new(fs::File::create(folder.0.path().join("in.pcap")).unwrap()).unwrap();
    capture.write_packet(&PcapPacket::new(Duration::ZERO, frame.len() as u32, &frame)).unwrap();

    let trace = folder.json("trace domain.yaml --capture in.pcap --node sffa");
    assert_eq!((&trace["verdict"], &trace["functions"]), (&json!("delivered"), &json!(["sfb"])));
    assert_eq!(
        trace["steps"][0]["frame"]["labels"],
        json!([{"label": 239, "ttl": 1}, {"label": 254 << 12, "ttl": 8}])
    );
    assert!(folder.run("trace domain.yaml --capture in.pcap --frame 2").err.contains("in.pcap has 1 frame"));
}
