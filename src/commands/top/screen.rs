//! Draws the rates.

use control::engine::report::FunctionState;
use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Block, Padding, Paragraph};

use super::rates::Rates;
use crate::output::{Table, age, escape, or_dash};

const BAR_WIDTH: usize = 30;

/// A table, and which of its rows call for attention.
struct Panel {
    title: &'static str,
    table: String,
    alarms: Vec<bool>,
}

impl Panel {
    fn height(&self) -> u16 {
        u16::try_from(self.alarms.len() + 3).unwrap_or(u16::MAX)
    }

    fn draw(&self, frame: &mut Frame, area: Rect) {
        let mut lines = self.table.lines().map(Line::raw);
        let heading = lines.next().unwrap_or_default().bold();
        let rows =
            lines.zip(&self.alarms).map(|(line, &alarm)| if alarm { line.fg(Color::Red) } else { line });
        let lines: Vec<Line> = [heading].into_iter().chain(rows).take(area.height.into()).collect();
        let border = Block::bordered().title(format!(" {} ", self.title)).padding(Padding::horizontal(1));
        frame.render_widget(Paragraph::new(lines).block(border), area);
    }
}

pub fn draw(frame: &mut Frame, rates: &Rates) {
    let [ports, workers, drops, functions] = panels(rates);
    let heights = [1, ports.height(), workers.height(), drops.height()].map(Constraint::Max);
    let [title, areas @ ..] =
        Layout::vertical(heights.into_iter().chain([Constraint::Fill(1)])).areas::<5>(frame.area());
    frame.render_widget(Line::raw("q quits").dim().right_aligned(), title);
    frame.render_widget(headline(rates).bold(), title);
    for (panel, area) in [ports, workers, drops, functions].iter().zip(areas) {
        panel.draw(frame, area);
    }
}

/// The same without a terminal.
pub fn as_text(rates: &Rates) -> String {
    let tables = panels(rates).into_iter().filter(|panel| !panel.alarms.is_empty()).map(|panel| panel.table);
    format!("{}\n\n{}", headline(rates), tables.collect::<Vec<_>>().join("\n"))
}

fn headline(rates: &Rates) -> String {
    format!("chainring {}, up {}", escape(&rates.node), age(rates.uptime_ms))
}

fn panels(rates: &Rates) -> [Panel; 4] {
    let mut ports = Table::new(["PORT", "LINK", "RX PKT/S", "RX BIT/S", "TX PKT/S", "TX BIT/S", "MISSED/S"]);
    for port in &rates.ports {
        let [rx, rx_bits, tx, tx_bits, missed] =
            [port.rx_pps, port.rx_bps, port.tx_pps, port.tx_bps, port.missed_pps].map(scaled);
        ports.row([&port.name, &if port.up { "up" } else { "down" }, &rx, &rx_bits, &tx, &tx_bits, &missed]);
    }
    let mut workers = Table::new(["WORKER", "CPU", "PKT/S", "LOAD", ""]);
    for (index, worker) in rates.workers.iter().enumerate() {
        let bar = "█".repeat((worker.load * BAR_WIDTH as f64).round() as usize);
        let bar = if worker.stuck { "stuck".into() } else { format!("{bar:░<BAR_WIDTH$}") };
        workers.row([
            &index,
            &or_dash(worker.cpu),
            &scaled(worker.pps),
            &format!("{:.0}%", 100.0 * worker.load),
            &bar,
        ]);
    }
    let mut drops = Table::new(["DROP", "PKT/S", "TOTAL"]);
    for drop in &rates.drops {
        drops.row([&drop.reason, &scaled(drop.pps), &drop.total]);
    }
    let mut functions = Table::new(["FUNCTION", "NODE", "STATE", "SENT/S", "RETURNED/S"]);
    for function in &rates.functions {
        let [sent, returned] = [function.sent_pps, function.returned_pps].map(scaled);
        let returned = if function.returns_here { returned } else { "-".into() };
        functions.row([&function.name, &function.node, &function.state, &sent, &returned]);
    }
    [
        panel("Ports", ports, &rates.ports, |port| !port.up || port.missed_pps > 0),
        panel("Workers", workers, &rates.workers, |worker| worker.stuck),
        panel("Drops", drops, &rates.drops, |drop| drop.pps > 0),
        panel("Functions", functions, &rates.functions, |function| {
            matches!(function.state, FunctionState::Down | FunctionState::Unresolved)
        }),
    ]
}

fn panel<T>(title: &'static str, table: impl ToString, rows: &[T], is_alarming: fn(&T) -> bool) -> Panel {
    Panel { title, table: table.to_string(), alarms: rows.iter().map(is_alarming).collect() }
}

/// `950`, `12.3k`, `14.9M`
fn scaled(number: u64) -> String {
    let units = [(1e12, 'T'), (1e9, 'G'), (1e6, 'M'), (1e3, 'k')];
    match units.into_iter().find(|(unit, _)| number as f64 >= *unit) {
        Some((unit, letter)) => format!("{:.1}{letter}", number as f64 / unit),
        None => number.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;

    use super::super::rates::{DropRate, FunctionRate, PortRate, WorkerRate};
    use super::*;

    fn drawn(width: u16, height: u16) -> TestBackend {
        let (name, rx_pps, rx_bps) = ("core".into(), 14_880_952, 7_142_856_960);
        let port = PortRate { name, up: true, rx_pps, rx_bps, tx_pps: 950, tx_bps: 456_000, missed_pps: 0 };
        let (name, node) = ("fw\x1b[2J".into(), "a".into());
        let rates = Rates {
            node: "a".into(),
            uptime_ms: 61_500,
            ports: vec![port],
            workers: vec![WorkerRate { cpu: Some(2), pps: rx_pps, load: 0.5, stuck: false }],
            drops: vec![DropRate { reason: "no-function".into(), pps: 1200, total: 34_567 }],
            functions: vec![FunctionRate {
                name,
                node,
                state: FunctionState::Down,
                sent_pps: 0,
                returned_pps: 0,
                returns_here: true,
            }],
        };
        let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
        terminal.draw(|frame| draw(frame, &rates)).unwrap();
        terminal.backend().clone()
    }

    #[test]
    fn the_screen_shows_rates_and_marks_trouble() {
        let screen = drawn(80, 24);
        let text = screen.to_string();
        for expected in [
            "chainring a, up 1m 1s",
            "core  up       14.9M      7.1G       950    456.0k         0",
            "0    2  14.9M   50%  ███████████████░░░░░░░░░░░░░░░",
            "no-function   1.2k  34567",
            "fw\\u{1b}[2J  a     down",
        ] {
            assert!(text.contains(expected), "{expected}\n{text}");
        }
        assert_eq!([3, 11].map(|row| screen.buffer()[(2, row)].fg), [Color::Reset, Color::Red]);
    }

    #[test]
    fn a_tiny_terminal_shows_what_fits() {
        assert!(drawn(12, 9).to_string().contains("Ports"));
        assert_eq!(drawn(1, 1).buffer().content.len(), 1);
    }
}
