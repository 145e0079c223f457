//! `chainring top`

mod rates;
mod screen;

use std::io::{self, IsTerminal};
use std::thread;
use std::time::{Duration, Instant};

use control::api::Client;
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use self::rates::{Rates, Sample};
use crate::cli::Top;
use crate::failure::{Context, Outcome};
use crate::output::Output;

/// The screen is given back this soon after a signal.
const SIGNAL_CHECK: Duration = Duration::from_millis(200);

/// Keys do nothing while the node is asked.
const PATIENCE: Duration = Duration::from_secs(20);

pub fn run(arguments: &Top, output: Output) -> Outcome {
    let mut client = Client::connect(&arguments.socket.path)?;
    client.set_timeout(Some(PATIENCE))?;
    let first = Sample::fetch(&mut client)?;
    if arguments.once || output.is_json() || !io::stdout().is_terminal() {
        thread::sleep(arguments.interval);
        return output.print(&Rates::between(&first, &Sample::fetch(&mut client)?), screen::as_text);
    }
    let signals = Signals::new([SIGINT, SIGTERM]).context("cannot catch signals")?;
    let terminal = ratatui::try_init().context("cannot use the terminal")?;
    let watched = watch(terminal, signals, client, first, arguments.interval);
    ratatui::restore();
    watched
}

fn watch(
    mut terminal: DefaultTerminal,
    mut signals: Signals,
    mut client: Client,
    mut last: Sample,
    interval: Duration,
) -> Outcome {
    let mut rates = Rates::between(&last, &last);
    let mut due = Instant::now() + interval;
    while signals.pending().next().is_none() {
        if Instant::now() >= due {
            let sample = Sample::fetch(&mut client)?;
            (rates, due) = (Rates::between(&last, &sample), Instant::now() + interval);
            last = sample;
        }
        terminal.draw(|frame| screen::draw(frame, &rates))?;
        if event::poll(SIGNAL_CHECK.min(due.saturating_duration_since(Instant::now())))?
            && is_quit(&event::read()?)
        {
            break;
        }
    }
    Ok(())
}

fn is_quit(event: &Event) -> bool {
    event.as_key_press_event().is_some_and(|key| match key.code {
        KeyCode::Char('q' | 'Q') | KeyCode::Esc => true,
        KeyCode::Char('c') => key.modifiers.contains(KeyModifiers::CONTROL),
        _ => false,
    })
}
