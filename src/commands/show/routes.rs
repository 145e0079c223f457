//! Routes and SIDs.

use std::io::{self, Write};
use std::net::IpAddr;
use std::path::Path;

use control::api::{Client, Request};
use control::kernel::sids::{Igp, SidRow};
use control::kernel::{NextHopRow, RoutePage, RouteQuery, RouteRow, RouteSummary};
use ipnet::IpNet;

use crate::failure::{Failure, Outcome};
use crate::output::{Output, Table, count, escape, or_dash, write_stdout};

/// Prints each page as it comes, so that a full table takes no memory, and `head` need not wait for its end.
pub fn list(socket: &Path, prefix: Option<&str>, output: Output) -> Outcome {
    let prefix = prefix.map(parse_prefix).transpose()?;
    let mut client = Client::connect(socket)?;
    let mut fetch = |after| client.call::<RoutePage>(&Request::ListRoutes(RouteQuery { prefix, after }));
    let (mut page, mut failure) = (fetch(None)?, None);
    let mut printer = if output.is_json() { Printer::Json { is_first: true } } else { Printer::text(&page) };
    write_stdout(|out| {
        printer.start(out)?;
        loop {
            page.routes.iter().try_for_each(|route| printer.print(out, route))?;
            match page.next.map(|after| fetch(Some(after))) {
                Some(Ok(next)) => page = next,
                Some(Err(error)) => break failure = Some(error),
                None => return printer.end(out),
            }
        }
        Ok(())
    })?;
    failure.map_or(Ok(()), |error| Err(error.into()))
}

fn parse_prefix(text: &str) -> Outcome<IpNet> {
    let prefix = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    prefix.map_err(|_| {
        Failure::Usage(format!("{text:?} is neither an address nor a prefix like 203.0.113.0/24"))
    })
}

enum Printer {
    Json {
        is_first: bool,
    },
    /// The widths of the columns.
    Text([usize; 4]),
}

impl Printer {
    const HEADINGS: [&str; 5] = ["PREFIX", "VRF", "SOURCE", "METRIC", "NEXT HOPS"];
    /// They hold the rows of a full table, which later pages may bring.
    const USUAL_WIDTHS: [usize; 4] = [24, 0, 13, 0];

    fn text(first: &RoutePage) -> Self {
        let mut widths = if first.next.is_some() { Self::USUAL_WIDTHS } else { [0; 4] };
        for row in first.routes.iter().map(cells).chain([Self::HEADINGS.map(String::from)]) {
            widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.len().max(*width));
        }
        Self::Text(widths)
    }

    fn start(&self, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Self::Json { .. } => write!(out, "["),
            Self::Text(widths) => line(out, *widths, &Self::HEADINGS.map(String::from)),
        }
    }

    fn print(&mut self, out: &mut dyn Write, route: &RouteRow) -> io::Result<()> {
        match self {
            Self::Json { is_first } => {
                write!(out, "{}\n  ", if std::mem::take(is_first) { "" } else { "," })?;
                Ok(serde_json::to_writer(out, route)?)
            }
            Self::Text(widths) => line(out, *widths, &cells(route)),
        }
    }

    fn end(&self, out: &mut dyn Write) -> io::Result<()> {
        if let Self::Json { .. } = self { writeln!(out, "\n]") } else { Ok(()) }
    }
}

fn line(
    out: &mut dyn Write,
    [a, b, c, d]: [usize; 4],
    [prefix, vrf, source, metric, hops]: &[String; 5],
) -> io::Result<()> {
    writeln!(out, "{}", escape(&format!("{prefix:a$}  {vrf:b$}  {source:c$}  {metric:>d$}  {hops}")))
}

fn cells(route: &RouteRow) -> [String; 5] {
    let next_hop = |hop: &NextHopRow| {
        let via = hop.via.map(|via| format!("{via} ")).unwrap_or_default();
        let weight = if hop.weight == 1 { String::new() } else { format!(" (weight {})", hop.weight) };
        format!("{via}on {}{weight}", or_dash(hop.port.as_ref()))
    };
    let hops = match &route.next_hops[..] {
        [] => route.kind.clone(),
        hops => hops.iter().map(next_hop).collect::<Vec<_>>().join(", "),
    };
    let source =
        route.protocol.iter().fold(route.source.clone(), |source, protocol| format!("{source} {protocol}"));
    let hops = if route.active { hops } else { hops + " (not in use)" };
    [route.prefix.to_string(), or_dash(route.vrf.as_ref()), source, route.metric.to_string(), hops]
}

pub fn summary(summary: &RouteSummary) -> String {
    let mut table = Table::new(["SOURCE", "PROTOCOL", "ROUTES"]);
    for row in &summary.routes {
        table.row([&row.source, &or_dash(row.protocol.as_ref()), &row.count]);
    }
    match summary.synchronisations {
        0 => table.to_string(),
        times => format!("{table}\nthe kernel's whole table was read {}", count(times as usize, "time")),
    }
}

pub fn sids(rows: &[SidRow]) -> Table<7> {
    let mut table = Table::new(["ENDPOINT", "NODE", "INDEX", "SRGB", "PHP", "FROM", "PROBLEM"]);
    for SidRow { sid, node, problem } in rows {
        let (srgb, php) = (format!("{}-{}", sid.srgb.0, sid.srgb.1), if sid.php { "yes" } else { "no" });
        let igp = if sid.igp == Igp::Ospf { "ospf" } else { "isis" };
        table.row([
            &sid.endpoint,
            &or_dash(node.as_ref()),
            &sid.index,
            &srgb,
            &php,
            &igp,
            &or_dash(problem.as_ref()),
        ]);
    }
    table
}
