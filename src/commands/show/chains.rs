//! Paths, and what they are made of, as text.

use control::api::Sourced;
use control::engine::report::{FunctionRow, HopRow, MetadataRow, PathRow, RuleRow, SideRow, Traffic};
use serde::Deserialize;

use crate::output::{Table, age, count, or_dash};

/// A line for each path, and one below it for each hop.
pub fn paths(paths: &[Sourced<PathRow>]) -> Table<8> {
    let mut table = Table::new(["PATH", "SPI", "SI", "ENTERED", "BYTES", "SERVED", "FROM", "STATE"]);
    for Sourced { row: path, origin } in paths {
        let name =
            path.overlay.as_ref().map_or(path.name.clone(), |overlay| format!("{} ({overlay})", path.name));
        let state = path_state(path);
        table.row([&name, &path.spi, &"", &path.traffic.packets, &path.traffic.bytes, &"", origin, &state]);
        for hop in &path.hops {
            table.row([
                &"",
                &"",
                &hop.si,
                &hop.traffic.packets,
                &hop.traffic.bytes,
                &hop.served.packets,
                &"",
                &choices(hop),
            ]);
        }
    }
    table
}

fn path_state(path: &PathRow) -> String {
    if !path.usable {
        return format!("unusable: {}", or_dash(path.reason.as_ref()));
    }
    let open = path.hops.iter().filter(|hop| hop.bypassed).map(|hop| format!(", SI {} is bypassed", hop.si));
    format!("usable{}{}", if path.sticky { ", sticky" } else { "" }, open.collect::<String>())
}

fn choices(hop: &HopRow) -> String {
    let candidates = hop.candidates.iter().map(|function| {
        format!("{} on {}{}", function.name, function.node, if function.up { "" } else { " (down)" })
    });
    let gotos = hop.goto.iter().chain(hop.gotos.iter().skip(1));
    let choices: Vec<String> = candidates.chain(gotos.map(|target| format!("goto {target}"))).collect();
    let bypass = hop.bypass.then(|| format!("bypass {}", if hop.bypassed { "OPEN" } else { "closed" }));
    let enter = hop.enter.as_ref().map(|side| format!("enters {side}"));
    let choices = format!("{}{}", if hop.stack { "stack " } else { "" }, choices.join(", "));
    let parts: Vec<String> =
        [choices].into_iter().filter(|it| !it.is_empty()).chain(enter).chain(bypass).collect();
    parts.join("; ")
}

/// A line for each function, and below it one for each thing that sets it apart.
pub fn functions(functions: &[Sourced<FunctionRow>]) -> Table<10> {
    let mut table = Table::new([
        "FUNCTION", "NODE", "TYPE", "SPEAKS", "WEIGHT", "CHECK", "SENT", "RETURNED", "FROM", "STATE",
    ]);
    for Sourced { row: function, origin } in functions {
        let FunctionRow { name, node, speaks, weight, sent, returned, state, .. } = function;
        let reason = function.reason.as_ref().map(|reason| format!(": {reason}"));
        let rejoins = function.rejoins_in_ms.map(|left| format!(" (rejoins in {})", age(left)));
        let state = format!("{state}{}{}", reason.unwrap_or_default(), rejoins.unwrap_or_default());
        let (kind, check) = (or_dash(function.r#type.as_ref()), or_dash(function.check.as_ref()));
        table.row([
            name,
            node,
            &kind,
            speaks,
            weight,
            &check,
            &sent.packets,
            &or_dash(function.returns_here().then_some(returned.packets)),
            origin,
            &state,
        ]);
        for detail in details(function) {
            table.row(std::array::from_fn(|column| if column == 9 { &detail as _ } else { &"" as _ }));
        }
    }
    table
}

fn details(function: &FunctionRow) -> impl Iterator<Item = String> {
    let side = |SideRow { side, port, vlan, mac, address }: &SideRow| {
        let vlan = vlan.map(|vlan| format!("VLAN {vlan}"));
        let more = [vlan, address.map(|address| address.to_string()), mac.clone()].into_iter().flatten();
        more.fold(format!("{side}: port {port}"), |line, part| format!("{line}, {part}"))
    };
    let mode = Some(function.mode.clone()).filter(|mode| !matches!(mode.as_str(), "" | "one-sided"));
    let owned = function.owns.iter().map(|prefix| format!("owns {prefix}"));
    let flows = function.flows.map(|flows| count(flows as usize, "sticky flow"));
    let flows = if function.forced { Some("drained by force".into()) } else { flows };
    flows
        .into_iter()
        .chain(mode)
        .chain(function.sides.iter().map(side))
        .chain(owned)
        .map(|line| format!("  {line}"))
}

pub fn rules(rules: &[RuleRow]) -> Table<4> {
    let mut table = Table::new(["RULE", "NAME", "PACKETS", "BYTES"]);
    for RuleRow { index, name, traffic: Traffic { packets, bytes }, .. } in rules {
        table.row([index, &or_dash(name.as_ref()), packets, bytes]);
    }
    table
}

/// The keys that the kinds of label have between them.
#[derive(Deserialize)]
pub struct Label {
    label: u32,
    kind: String,
    #[serde(alias = "path", alias = "function", alias = "overlay")]
    to: Option<String>,
    #[serde(default)]
    via: Vec<String>,
    port: Option<String>,
    swap: Option<Vec<u32>>,
}

pub fn labels(labels: &[Label]) -> Table<4> {
    let mut table = Table::new(["LABEL", "KIND", "ACTION", "FOR"]);
    for Label { label, kind, to, via, port, swap } in labels {
        let action = swap.as_deref().map(|swap| match swap {
            [] => "pop".into(),
            labels => labels.iter().fold("swap to".into(), |text, label| format!("{text} {label}")),
        });
        let via =
            (!via.is_empty()).then(|| format!("{}{}", if to.is_some() { "via " } else { "" }, via.join(" ")));
        let parts = [to.clone(), via, port.as_ref().map(|port| format!("by {port}"))];
        let target = parts.into_iter().flatten().reduce(|text, part| format!("{text} {part}"));
        table.row([label, kind, &or_dash(action), &or_dash(target)]);
    }
    table
}

pub fn metadata(entries: &[MetadataRow]) -> Table<5> {
    let mut table = Table::new(["LABEL", "NAME", "TYPE", "LEARNED", "VALUE"]);
    for entry in entries {
        let learned = or_dash(entry.age_ms.map(|since| format!("{} ago", age(since))));
        table.row([&entry.label, &or_dash(entry.name.as_ref()), &entry.r#type, &learned, &entry.value]);
    }
    table
}
