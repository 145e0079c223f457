//! A family of valid domains that use every kind of chain, tunnel and function.

use super::*;

/// Any bytes pick a valid domain, and zeros pick the plainest. The second array picks how functions are attached.
#[derive(Clone, Copy, Debug, Default)]
pub struct Variant(pub [u8; 32], pub [u8; 8]);

/// Each UDP destination port that has a chain of its own, with the candidates of each hop.
pub const CHAINS: &[(u16, &[&[&str]])] = &[
    (443, &[&["a1"], &["b1"]]),
    (1, &[&["a2", "b2", "c1"], &["c2"]]),
    (2, &[&["a3"], &["b3"], &["a4"]]),
    (3, &[&["a4"], &["b3"], &["b4"]]),
    (4, &[&["a4"], &["a1"], &["b1"]]),
    (5, &[&["c3"]]),
    (6, &[&["i1"], &["c2"]]),
    (SEGMENTS_PORT, &[]),
    (ROUTED_PORT, &[]),
];
pub const SEGMENTS_PORT: u16 = 7;
pub const ROUTED_PORT: u16 = 8;
pub const DROPPED_PORT: u16 = 9;
/// Labels from outside with this on top ride [`CARRIER_SPI`].
pub const CUSTOMER_LABEL: u32 = 500;
pub const CARRIER_SPI: u32 = 706;
/// Frames with this tag ride as Ethernet, where the variant has such a rule.
pub const BRIDGED_VLAN: u16 = 100;

const PATHS: &str = "
functions:
  a2: {pools: any}
  b2: {pools: any}
  c1: {pools: any}
  a3: {labels: [1001, 2001]}
  b3: {labels: [1002, 2002]}
  a4: {}
  b4: {}
  c3: {overlay: tenant}
  i1: {}
paths:
  chosen: {spi: 701, hops: [{pool: any}, {si: 200, use: c2}]}
  short: {spi: 702, hops: {use: a4}}
  mixed: {spi: 703, hops: [{use: a4}, {use: b3, stack: true}, {use: b4}]}
  branch: {spi: 704, hops: [{use: a4}, {use: b4, goto: {path: main, when: {protocol: udp}}}]}
  private: {spi: 700, overlay: tenant, hops: {use: c3}}
  near: {spi: 705, hops: [{use: i1}, {use: c2}]}
  carrier: {spi: 706, payload: mpls, exit: {via: 203.0.113.88}, hops: [{use: a4}, {use: b4}]}
  wire: {spi: 707, payload: ethernet, exit: {port: wan}, hops: [{use: a4}, {use: b4}]}
metadata:
  blue: {label: 3000, type: 1, value: '00112233', in-band: 1s}
every-node:
  overlays: {tenant: {sff-label: 5100}}";

/// Takes one byte for each decision.
struct Knobs<const N: usize>(std::array::IntoIter<u8, N>);

impl<const N: usize> Knobs<N> {
    fn pick<'a>(&mut self, options: &[&'a str]) -> &'a str {
        options[usize::from(self.0.next().expect("a byte for each decision")) % options.len()]
    }
}

impl Variant {
    /// For [`Lab::new`].
    pub fn changes(self) -> String {
        let mut knobs = Knobs(self.0.into_iter());
        let nodes = NODES.map(|node| node_changes(node, &mut knobs)).join(", ");
        let any_kind = ["{}", "{speaks: ip}", "{speaks: nsh}"];
        let [a1, b1, c2, i1] = [(); 4].map(|()| knobs.pick(&any_kind));
        let a3 = knobs.pick(&["{}", "{speaks: ip}", "{strip-unit: true}"]);
        let weight = knobs.pick(&["1", "5"]);
        let functions = format!("a1: {a1}, b1: {b1}, c2: {c2}, i1: {i1}, a3: {a3}, b2: {{weight: {weight}}}");
        let metadata = knobs.pick(&["", ", metadata: blue"]);
        let frames = knobs.pick(&["", "", "", "{port: lan, match: {vlan: 100}, steer: wire},"]);
        let hash = knobs.pick(&["ports", "addresses"]);
        let detour = knobs.pick(&["{}", "{}", "{nodes: {a: {segments-to: {b: [c]}}}}"]);
        let tunnel_mtu = knobs.pick(&["{}", "{nodes: {b: {tunnel-mtu: 1400}}}"]);
        let family = knobs.pick(&["{}", &over_ipv6()]).to_owned();
        let rules = format!(
            "classifiers: [{frames}
              {{match: {{label: {CUSTOMER_LABEL}}}, steer: carrier}},
              {{match: {{dst-port: 1}}, steer: chosen}},
              {{match: {{dst-port: 2}}, steer: [a3, b3, short]{metadata}}},
              {{match: {{dst-port: 3}}, steer: mixed}},
              {{match: {{dst-port: 4}}, steer: branch}},
              {{match: {{dst-port: 5}}, steer: private}},
              {{match: {{dst-port: 6}}, steer: near}},
              {{match: {{dst-port: {SEGMENTS_PORT}}}, segments: [a, b, c]}},
              {{match: {{dst-port: {ROUTED_PORT}}}, action: route}},
              {{match: {{dst-port: {DROPPED_PORT}}}, action: drop}},
              {{steer: main{metadata}}}]"
        );
        let rest = format!(
            "{{nodes: {{{nodes}}}, functions: {{{functions}}}, paths: {{chosen: {{hash: {hash}}}}}}}"
        );
        all_of(&[PATHS, &rules, &rest, detour, tunnel_mtu, &family, &self.attachments()])
    }

    fn attachments(self) -> String {
        let mut knobs = Knobs(self.1.into_iter());
        let any = ["", "", "routed", "transparent", "geneve", "geneve over ipv6", "passive"];
        let kinds = [
            ("a1", knobs.pick(&any)),
            ("b1", knobs.pick(&any)),
            ("c2", knobs.pick(&any)),
            ("i1", knobs.pick(&any)),
            ("a2", knobs.pick(&any[..6])),
            ("b3", knobs.pick(&["", "", "geneve", "passive"])),
        ];
        let enter = knobs.pick(&["inside", "outside"]);
        let bypass = knobs.pick(&["false", "true"]);
        let paths = format!(
            "paths:
               main: {{enter: {enter}}}
               mixed: {{hops: [{{use: a4}}, {{use: b3, stack: true}}, {{use: b4, bypass: {bypass}}}]}}"
        );
        let changes = kinds.map(|(function, kind)| attached(function, kind));
        all_of(&changes.iter().chain([&paths]).map(String::as_str).collect::<Vec<_>>())
    }

    /// The same, but for kinds of functions that have frames which only the slow path takes.
    pub fn with_cacheable_functions(self) -> Self {
        let [a1, b1, c2, i1, a2, _, enter, bypass] = self.1;
        let unless = |byte: u8, first_excluded| if byte % 7 < first_excluded { byte } else { 0 };
        // Geneve keeps state for metadata, which the chains of `a1` and `b1` may have.
        Self(self.0, [unless(a1, 4), unless(b1, 4), unless(c2, 6), unless(i1, 6), a2, 0, enter, bypass])
    }

    pub fn lab(self) -> Lab {
        Lab::new(&self.changes())
    }
}

fn node_changes(node: &str, knobs: &mut Knobs<32>) -> String {
    let n = number(node);
    let tunnel =
        knobs.pick(&["mpls-udp", "mpls", "mpls-gre", "mpls-ip", "vxlan, vni: 9", "vxlan-gpe, vni: 9"]);
    let transport = format!("transport-labels: {},", 900 + n);
    let labels = ["", "entropy-label: true,", &transport, &format!("{transport} entropy-label: true,")];
    let labels = knobs.pick(&labels).to_owned();
    // The functions that are stacked are on `a` and `b`, and an NSH has no place for units.
    let headers = ["", "header: nsh, sff-label: 5000,", "header: nsh, sff-label: 5000, flow-label: true,"];
    let header = knobs.pick(if matches!(node, "a" | "b") { &headers[..1] } else { &headers });
    let extra = knobs.pick(&[
        "",
        "udp-zero-checksum: true,",
        "marking: {dscp: incoming, tc: incoming, flow-label: incoming, source-port: incoming},",
        "marking: {dscp: 10, tc: payload, flow-label: 7},",
        "forward-oam: true, missing-metadata: drop,",
    ]);
    let sr = format!("index: {n}, srgb: [{n}0000, {n}0999], php: {}", knobs.pick(&["true", "false"]));
    format!("{node}: {{{labels} {header} {extra} tunnel: {tunnel}, sr: {{{sr}}}}}")
}

/// The changes that make `function` one of this kind.
fn attached(function: &str, kind: &str) -> String {
    let (node, index) = function.split_at(1);
    let (n, mac) = (number(node), |side| format!("mac: '02:00:00:0e:0{side}:0{index}'"));
    let sides = |inside, outside| {
        format!(
            "inside: {{port: sf, vlan: 1{index}, {inside}}}, outside: {{port: sf2, vlan: 2{index}, {outside}}}"
        )
    };
    let keys = match kind {
        "routed" => sides(mac(1), mac(2)),
        "transparent" => format!("speaks: ip, {}", sides(String::new(), String::new())),
        "geneve" => format!("speaks: geneve, address: 198.18.{n}.1{index}"),
        "geneve over ipv6" => format!("speaks: geneve, address: '2001:db8:f{n}::1{index}'"),
        "passive" => "passive: true".into(),
        _ => return "{}".into(),
    };
    let addresses = format!("addresses: [198.18.{n}.1/24, '2001:db8:f{n}::1/64']");
    format!(
        "{{functions: {{{function}: {{{keys}}}}}, nodes: {{{node}: {{ports: {{sf: {{{addresses}}}}}}}}}}}"
    )
}
