//! `chainring drain` and `undrain`

use std::thread;
use std::time::{Duration, Instant};

use control::api::{Request, Topic};
use control::engine::report::FunctionRow;
use serde_json::json;

use super::change::{ask, call};
use crate::cli::{Drain, Undrain};
use crate::failure::{Failure, Outcome};
use crate::output::{Output, count, escape, spinner};

/// Each look has the node read its whole table of flows.
const LOOK_INTERVAL: Duration = Duration::from_millis(500);

pub fn drain(arguments: &Drain, output: Output) -> Outcome {
    let Drain { function, wait, force, socket } = arguments;
    if wait.is_some() || !force {
        call::<()>(socket, "moving flows", &Request::Drain(function.clone()), output)?;
    }
    let flows = wait_for_flows(arguments, output)?;
    let forced = *force && (wait.is_none() || flows.is_some_and(|flows| flows > 0));
    if forced {
        call::<()>(socket, "moving flows", &Request::ForceDrain(function.clone()), output)?;
    }

    let name = escape(function);
    let Some(flows) = flows else {
        let text = format!("{name} is drained: this node sends it no more flows.");
        return output.print(&json!({"function": function, "drained": true}), |_| text);
    };
    let (left, moved) = if forced { (0, flows) } else { (flows, 0) };
    let result = json!({"function": function, "drained": true, "flows": left, "moved": moved});
    output.print(&result, |_| match (left, moved) {
        (0, 0) => format!("{name} is drained, and has no flows left."),
        (0, _) => format!("{name} is drained by force: other functions get its {}.", count(moved, "flow")),
        _ => format!("{name} is drained: it gets no new flows, and still has {}.", count(left, "flow")),
    })?;
    if wait.is_some() && left > 0 {
        return Err(Failure::new("the time is up: wait again, or move the flows with --force"));
    }
    Ok(())
}

pub fn undrain(Undrain { function, socket }: &Undrain, output: Output) -> Outcome {
    call::<()>(socket, "moving flows", &Request::Undrain(function.clone()), output)?;
    let text = format!("{} is no longer drained.", escape(function));
    output.print(&json!({"function": function, "drained": false}), |_| text)
}

/// The flows that are left in the end. None if the function is on no sticky path.
fn wait_for_flows(Drain { function, wait, socket, .. }: &Drain, output: Output) -> Outcome<Option<usize>> {
    let (deadline, progress) = (Instant::now() + wait.unwrap_or_default(), spinner("counting flows"));
    loop {
        let rows: Vec<FunctionRow> = ask(socket, &Request::Show(Topic::Functions), output)?;
        let flows = rows.iter().find(|row| row.name == *function).and_then(|row| row.flows);
        let (flows, time_left) =
            (flows.map(|it| it as usize), deadline.checked_duration_since(Instant::now()));
        let (Some(left @ 1..), Some(time_left)) = (flows, time_left) else { return Ok(flows) };
        progress.set_message(format!("waiting for {}", count(left, "flow")));
        thread::sleep(time_left.min(LOOK_INTERVAL));
    }
}
