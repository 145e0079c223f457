//! A route's attributes in words.

use super::codec::{Attributes, Community, SfcAction, TunnelTlv};
use super::tunnels::tunnel_of;
use crate::domain::FunctionType;

pub fn describe(attributes: &Attributes) -> Vec<String> {
    let mut words: Vec<String> = attributes.tunnels().iter().map(tunnel).collect();
    if let Some(tlv) = attributes.tunnels().first() {
        let extras = tlv.extras.unwrap_or_default();
        words.extend(extras.passive.then(|| "passive".into()));
        words.extend(extras.two_sided.then(|| "two-sided".into()));
        words.extend(tlv.owns.iter().map(|prefix| format!("owns {prefix}")));
    }
    words.extend(attributes.label.map(|label| format!("label {label}")));
    if let Some(sid) = attributes.prefix_sid() {
        words.push(format!("sid index {}", sid.index));
        words.extend(sid.srgb.iter().map(|(first, size)| format!("srgb of {size} from {first}")));
    }
    if let Some(sfp) = attributes.sfp() {
        words.extend(sfp.hops.iter().map(ToString::to_string));
        words.extend(sfp.reverse.map(|reverse| format!("reverse {} spi {}", reverse.rd, reverse.spi)));
        words.extend(sfp.label_stack.then(|| "label stack".into()));
        let extras = attributes.sfp_extras();
        words.extend(extras.sticky.then(|| "sticky".into()));
        words.extend(extras.bypass.iter().map(|si| format!("si {si} may be bypassed")));
        words.extend(attributes.sfp_policy().0.iter().map(|(si, policy)| format!("si {si} {policy}")));
    }
    words.extend(attributes.communities.iter().filter_map(|&community| match community {
        Community::Pool(pool) => Some(format!("pool {pool}")),
        Community::Labels { context, sf } => Some(format!("labels {context} {sf}")),
        Community::Steer(action) => Some(steer(action)),
        _ if community.discards() => Some("drop".into()),
        Community::Other(bytes) => Some(format!("community {:#018x}", u64::from_be_bytes(bytes))),
        Community::RouteTarget(_) => None,
    }));
    words
}

fn tunnel(tlv: &TunnelTlv) -> String {
    let labels: Vec<String> = tlv.labels.iter().map(u32::to_string).collect();
    let words = [
        Some(tunnel_of(tlv).map_or_else(|| format!("tunnel type {}", tlv.kind), |tunnel| tunnel.to_string())),
        tlv.endpoint.map(|endpoint| format!("to {endpoint}")),
        tlv.udp_port.map(|port| format!("port {port}")),
        tlv.vni.map(|vni| format!("vni {vni}")),
        (!labels.is_empty()).then(|| format!("under {}", labels.join("/"))),
        tlv.representation.map(|flags| match flags {
            TunnelTlv::AS_LABELS => "header mpls".into(),
            TunnelTlv::AS_NSH => "header nsh".into(),
            _ => format!("header {flags:#06x}"),
        }),
    ];
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn steer(SfcAction { spi, si, kind }: SfcAction) -> String {
    let si = if si == 0 { String::new() } else { format!(" si {si}") };
    let kind = if kind == FunctionType(0) { String::new() } else { format!(" type {kind}") };
    format!("steer spi {spi}{si}{kind}")
}
