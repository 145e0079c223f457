//! `chainring flow`

use control::api::Request;
use control::engine::FlowQuery;
use control::engine::report::{FlowReason, FlowRow};

use super::change::ask;
use super::trace::protocol;
use crate::cli::Flow;
use crate::failure::Outcome;
use crate::output::{Output, Table, or_dash};

pub fn run(arguments: Flow, output: Output) -> Outcome {
    let Flow { src, dst, protocol: named, src_port, dst_port, path, socket } = arguments;
    let query = FlowQuery { src, dst, protocol: protocol(&named)? as u8, src_port, dst_port, path };
    let rows: Vec<FlowRow> = ask(&socket, &Request::Flow(query), output)?;
    output.print(&rows, |rows| text(rows))
}

fn text(rows: &[FlowRow]) -> String {
    let mut table = Table::new(["PATH", "SI", "FUNCTION", "NODE", "WHY"]);
    for row in rows {
        let why = match row.reason {
            FlowReason::Sticky => "the flow already has it".into(),
            FlowReason::Owner => "it owns the destination".into(),
            FlowReason::Hash => "it ranks first for this flow".into(),
            FlowReason::Nearest => "it ranks first among the nearest".into(),
            FlowReason::Next => format!("{} is out", or_dash(row.instead_of.as_ref())),
            FlowReason::Settling => "the pool has just changed".into(),
            FlowReason::NoFunction => "none is up".into(),
        };
        let (function, node) = (or_dash(row.function.as_ref()), or_dash(row.node.as_ref()));
        table.row([&row.path, &row.si, &function, &node, &format!("{}: {why}", row.reason)]);
    }
    let hint = "\nAnother node may pass the flow on from its function. Ask that node to be sure.";
    format!("{table}{}", if rows.iter().any(|row| row.remote) { hint } else { "" })
}
