//! Which member of a pool a flow gets, while members come and go and the nodes know different things.

mod changes;
mod detours;
mod owners;
mod sticky;
mod table;

use std::time::Duration;

use chainring_control::domain::Domain;
use chainring_control::engine::FlowQuery;
use chainring_control::engine::report::FlowReason;

use crate::support::*;

const FIN: u16 = 0x01;
const SYN: u16 = 0x02;
const RST: u16 = 0x04;
const ACK: u16 = 0x10;

/// How packets come to the pool's functions.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Swapping,
    Stacking,
    Nsh,
    Proxied,
}

const FORMS: [Form; 4] = [Form::Swapping, Form::Stacking, Form::Nsh, Form::Proxied];

/// A path and its reverse through one pool. Every node classifies for both.
#[derive(Clone, Debug)]
struct PoolFile {
    form: Form,
    sticky: bool,
    members: Vec<(&'static str, u16)>,
    /// Further changes to the lab's file.
    more: String,
}

impl PoolFile {
    fn new(form: Form, sticky: bool, members: &[&'static str]) -> Self {
        Self { form, sticky, members: members.iter().map(|&name| (name, 1)).collect(), more: "{}".into() }
    }

    fn with(&self, more: &str) -> Self {
        Self { more: all_of(&[&self.more, more]), ..self.clone() }
    }

    fn and(&self, member: &'static str) -> Self {
        Self { members: [&self.members[..], &[(member, 1)]].concat(), ..self.clone() }
    }

    fn domain(&self) -> Domain {
        let function = |&(name, weight): &(&str, u16)| {
            let label = 3000 + function_mac(name) % 1024;
            let keys = match self.form {
                Form::Swapping => "speaks: mpls".into(),
                Form::Stacking if name.ends_with('2') => format!("labels: [1001, {label}]"),
                Form::Stacking => format!("labels: {}", label + 1200),
                Form::Nsh => "speaks: nsh".into(),
                Form::Proxied => "speaks: ip".into(),
            };
            format!("{name}: {{pools: p, weight: {weight}, {keys}}}")
        };
        let functions = self.members.iter().map(function).collect::<Vec<_>>().join(", ");
        let path =
            format!("sticky: {}, hops: {{pool: p, stack: {}}}", self.sticky, self.form == Form::Stacking);
        let header = if self.form == Form::Nsh { "header: nsh, sff-label: 5000" } else { "" };
        let file = format!(
            "every-node: {{sticky: {{flows: 4096}}, {header}}}
functions: {{{functions}}}
paths: {{main: {{reverse: back, {path}}}, back: {{spi: 701, {path}}}}}
classifiers: [{{port: lan, steer: main}}, {{port: wan, steer: back}}]"
        );
        lab_domain(&all_of(&[&file, &self.more]))
    }

    /// With all nodes running.
    fn lab(&self) -> Lab {
        let mut lab = Lab::of(self.domain());
        NODES.into_iter().for_each(|node| _ = lab.node(node));
        lab
    }
}

/// A flow between the client and the server. `n` also decides its IP version and protocol, and where each end is.
#[derive(Clone, Copy, Debug)]
struct Connection(u16);

fn connections(range: std::ops::Range<u16>) -> impl Iterator<Item = Connection> + Clone {
    range.map(Connection)
}

impl Connection {
    fn is_tcp(self) -> bool {
        (self.0 / 16).is_multiple_of(2)
    }

    fn version(self) -> usize {
        usize::from(self.0 / 32 % 2)
    }

    fn packet(self, is_reply: bool, flags: u16) -> Packet {
        let mut ends = [(CLIENT[self.version()], 10_000 + self.0), (SERVER[self.version()], 443)];
        ends.rotate_left(is_reply.into());
        let [(src, src_port), (dst, dst_port)] = ends;
        let upper = if self.is_tcp() {
            tcp(src_port, dst_port).with("flags", flags)
        } else {
            udp(src_port, dst_port)
        };
        ip(src, dst) / upper / data(20)
    }

    fn entrance(self, is_reply: bool) -> Frame {
        let n = usize::from(self.0);
        if is_reply { from_server(NODES[n / 4 % 4]) } else { from_client(NODES[n % 4]) }
    }

    fn walk(self, lab: &mut Lab, is_reply: bool, flags: u16) -> Journey {
        lab.walk(&(self.entrance(is_reply) / self.packet(is_reply, flags)))
    }

    /// The function that a packet passes on its way out of the domain. None if it is dropped.
    fn send(self, lab: &mut Lab, is_reply: bool, flags: u16) -> Option<String> {
        let mut journey = self.walk(lab, is_reply, flags);
        assert!(journey.functions.len() <= 1 && !journey.drops.contains(&"ttl-expired"), "{self:?} circles");
        journey.functions.pop().filter(|_| journey.exits.len() == 1)
    }

    /// The function that a whole handshake passes, if that is one and the same.
    fn try_open(self, lab: &mut Lab) -> Option<String> {
        let passed =
            [(false, SYN), (true, SYN | ACK), (false, ACK)].map(|(back, flags)| self.send(lab, back, flags));
        passed[0].clone().filter(|_| passed[0] == passed[1] && passed[1] == passed[2])
    }

    #[track_caller]
    fn open(self, lab: &mut Lab) -> String {
        self.try_open(lab).unwrap_or_else(|| panic!("{self:?} does not open"))
    }

    /// The function that a packet in each direction passes.
    #[track_caller]
    fn exchange(self, lab: &mut Lab) -> String {
        let [there, back] = [false, true].map(|is_reply| self.send(lab, is_reply, ACK));
        assert_eq!(there, back, "the two directions of {self:?}");
        there.unwrap_or_else(|| panic!("{self:?} is dropped"))
    }

    fn query(self) -> FlowQuery {
        FlowQuery {
            src: CLIENT[self.version()].parse().unwrap(),
            dst: SERVER[self.version()].parse().unwrap(),
            protocol: if self.is_tcp() { 6 } else { 17 },
            src_port: Some(10_000 + self.0),
            dst_port: Some(443),
            path: None,
        }
    }
}

fn open_all(lab: &mut Lab, range: std::ops::Range<u16>) -> Vec<String> {
    connections(range).map(|connection| connection.open(lab)).collect()
}

fn exchange_all(lab: &mut Lab, range: std::ops::Range<u16>) -> Vec<String> {
    connections(range).map(|connection| connection.exchange(lab)).collect()
}

fn node_of(function: &str) -> &'static str {
    NODES[number(&function[..1]) as usize - 1]
}

/// Gives one node a new file.
fn apply(lab: &mut Lab, node: &'static str, file: &PoolFile) {
    let domain = file.domain();
    lab.domain.functions.extend(domain.functions.clone());
    lab.engine(node).replace(domain).unwrap();
    lab.engine(node).take_tables();
}

fn wait(lab: &mut Lab, seconds: u64) {
    NODES.into_iter().for_each(|node| lab.node(node).skip(Duration::from_secs(seconds)));
}

/// The sticky flows that a function's own node counts.
fn flows_of(lab: &mut Lab, function: &str) -> u64 {
    let rows = lab.engine(node_of(function)).overview().functions();
    rows.iter().find(|row| row.name == function).unwrap().flows.unwrap()
}

/// What a node says of a flow's first hop.
fn ask(lab: &mut Lab, node: &'static str, query: &FlowQuery) -> (Option<String>, FlowReason, Option<String>) {
    lab.engine(node).take_tables();
    let row = lab.engine(node).flow_finder().find(query).unwrap().remove(0);
    (row.function, row.reason, row.instead_of)
}
