//! Progress on standard error. It shows only on a terminal, and leaves nothing behind when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// For work of unknown length.
pub fn spinner(doing: &'static str) -> ProgressBar {
    let spinner = styled(ProgressBar::new_spinner(), doing, "{spinner} {msg} {elapsed}");
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(120));
    }
    spinner
}

pub fn progress_bar(doing: &'static str, steps: u64) -> ProgressBar {
    styled(ProgressBar::new(steps), doing, "{msg} {wide_bar} {percent}% {eta}")
}

fn styled(bar: ProgressBar, doing: &'static str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    bar.with_style(style).with_message(doing).with_finish(ProgressFinish::AndClear)
}
