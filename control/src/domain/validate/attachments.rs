//! Where functions are attached, and that their frames can be told apart.

use std::net::IpAddr;

use super::nodes::unicast;
use super::{Check, Claims};
use crate::domain::finding::listed;
use crate::domain::*;

/// What a returning frame is known by, beside its port and VLAN.
#[derive(PartialEq, Eq, Hash)]
enum Sender {
    Mac(Mac),
    Resolved(IpAddr),
    Geneve(IpAddr),
    /// Two bridges on one link would flood each other's frames.
    Transparent,
}

/// A function, or one of its sides.
#[derive(Clone, Copy)]
struct Interface<'a> {
    name: &'a str,
    function: &'a Function,
    side: Option<Side>,
}

/// By node, port, VLAN and sender.
type Senders<'a> = Claims<(&'a str, usize, Option<u16>, Sender), Interface<'a>>;

pub(super) fn check(check: &mut Check) {
    let mut senders = Claims::new();
    for (name, function) in &check.domain.functions {
        let Some(node) = check.domain.nodes.get(&function.node).filter(|node| !node.is_foreign()) else {
            continue;
        };
        let whole = Interface { name, function, side: None };
        if function.port.is_none() && function.sides.is_none() {
            let help = format!("add `port`, with a service port of `{}`", function.node);
            check.error(whole.key("port"), "`port` is missing", help);
        }
        if function.is_transparent() && !matches!(function.speaks, Speaks::Ip | Speaks::Geneve) {
            let message = "sides without `mac` and `address` make a bridge or a wire, which takes plain IP";
            check.error(whole.key("speaks"), message, "write `speaks: ip`, or give each side an `address`");
        }
        for (side, attachment) in function.attachments() {
            let interface = Interface { side, ..whole };
            reachable(check, interface, &attachment);
            let mut port = service_port(check, node, &attachment.port, || interface.key("port"));
            if let Some(((_, port), address)) = port.zip(attachment.address) {
                on_link(check, interface, node, (&attachment.port, port), address);
            }
            if let Some(name) = function.return_port.as_ref().filter(|_| side.is_none()) {
                port = service_port(check, node, name, || interface.key("return-port"));
            }
            if let Some(port) = port {
                distinct(check, &mut senders, interface, &attachment, node, port);
            }
        }
    }
}

fn reachable(check: &mut Check, interface: Interface, attachment: &Attachment) {
    let function = interface.function;
    if let Some(mac) = attachment.return_mac {
        if mac.is_multicast() || mac == Mac::default() {
            let message = format!("{mac} cannot be the source of a frame");
            check.error(
                interface.key("return-mac"),
                message,
                "use the unicast MAC that the function sends from",
            );
        } else if function.is_transparent() {
            let message = "a transparent function returns frames with the MACs that it got";
            check.error(interface.key("return-mac"), message, "remove the key, or give each side a `mac`");
        }
    }
    match (attachment.address, interface.side) {
        (Some(address), _) => unicast(check, address, || interface.key("address")),
        (None, None) if function.speaks == Speaks::Geneve => check.error(
            interface.key("address"),
            "a Geneve appliance needs an `address`",
            "add the address at which its tunnel ends",
        ),
        _ if attachment.mac.is_some() || function.is_transparent() => {}
        (None, None) => {
            let message = "the function has no `mac` or `address` to send to";
            check.error(interface.key("mac"), message, "add one of them");
        }
        (None, Some(side)) => check.error(
            interface.key("mac"),
            format!("the {side} has no `mac` or `address` to send to, and the {} has", side.opposite()),
            "add one of them; for a bridge or a wire, leave both sides without",
        ),
    }
}

fn service_port<'a>(
    check: &mut Check,
    node: &'a Node,
    name: &str,
    key: impl Fn() -> KeyPath,
) -> Option<(usize, &'a Port)> {
    let port = check.find(&node.ports, "port", name, &key)?;
    if port.role != Role::Service {
        let message = format!("port `{name}` has the role `{}`", port.role);
        check.error(key(), message, "attach functions to ports with `role: service`");
        return None;
    }
    Some((node.ports.get_index_of(name)?, port))
}

/// A port without any address is unnumbered on purpose: the node speaks from its endpoint there.
fn on_link(
    check: &mut Check,
    interface: Interface,
    node: &Node,
    (name, port): (&str, &Port),
    address: IpAddr,
) {
    let key = || interface.key("address");
    let help = || format!("correct it, or add an address in its prefix to the `addresses` of `{name}`");
    let is_link_local = matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
    let mut own = port.addresses.iter();
    if interface.function.speaks == Speaks::Geneve
        && !own.any(|own| own.addr().is_ipv4() == address.is_ipv4())
    {
        let version = if address.is_ipv4() { 4 } else { 6 };
        let message = format!("port `{name}` has no IPv{version} address for the Geneve tunnel to start at");
        check.error(key(), message, help());
    } else if port.addresses.iter().any(|own| own.addr() == address) {
        check.warn(
            key(),
            format!("{address} is the node's own address on port `{name}`"),
            "give the function's",
        );
    } else if !(port.addresses.is_empty()
        || is_link_local
        || node.neighbors.contains_key(&address)
        || port.addresses.iter().any(|prefix| prefix.contains(&address)))
    {
        let prefixes = listed(port.addresses.iter(), "and");
        check.warn(
            key(),
            format!("{address} lies in no prefix of port `{name}`, which has {prefixes}"),
            help(),
        );
    }
}

fn distinct<'a>(
    check: &mut Check,
    senders: &mut Senders<'a>,
    interface: Interface<'a>,
    attachment: &Attachment,
    node: &Node,
    (index, port): (usize, &Port),
) {
    let function = interface.function;
    let known =
        |address| node.neighbors.get(&address).map_or(Sender::Resolved(address), |mac| Sender::Mac(*mac));
    let (sender, field) = match (attachment.return_mac, attachment.mac, attachment.address) {
        _ if function.is_transparent() => (Sender::Transparent, "port"),
        (.., Some(address)) if function.speaks == Speaks::Geneve => (Sender::Geneve(address), "address"),
        (Some(mac), ..) => (Sender::Mac(mac), "return-mac"),
        (_, Some(mac), _) => (Sender::Mac(mac), "mac"),
        (.., Some(address)) => (known(address), "address"),
        (None, None, None) => return,
    };
    let (same, help) = match sender {
        Sender::Transparent => ("port and VLAN", "give one of them another `port` or `vlan`"),
        Sender::Geneve(_) => ("port, VLAN and address", "give one of them another `address`"),
        _ if function.sides.is_some() => {
            ("port, VLAN and MAC", "give one of them another `port`, `vlan` or `mac`")
        }
        _ => ("port, VLAN and MAC", "give one of them another `mac`, `vlan` or `return-port`"),
    };
    if let Some(first) =
        senders.claim((&function.node, index, attachment.vlan.or(port.vlan), sender), interface)
    {
        let message = format!("frames from {interface} and {first} cannot be told apart: same {same}");
        check.error(interface.key(field), message, help);
    }
}

impl Interface<'_> {
    fn key(self, field: &str) -> KeyPath {
        let function = KeyPath::entry("functions", self.name);
        self.side.iter().fold(function, |key, side| key.key(side.word())).key(field)
    }
}

impl std::fmt::Display for Interface<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.side {
            Some(side) => write!(f, "the {side} of `{}`", self.name),
            None => write!(f, "`{}`", self.name),
        }
    }
}
