//! `chainring apply`, `diff`, `confirm` and `rollback`

use std::path::Path;

use control::api::{Changes, Client, ClientError, FileText, Refusal, Request, Status};
use control::domain::{Impact, Problem};
use serde::de::DeserializeOwned;
use serde_json::json;

use super::check::tell;
use crate::cli::{Apply, Diff, Socket};
use crate::daemon::read_file;
use crate::failure::{Failure, Outcome};
use crate::output::{Output, count, escape, print_json, spinner};

pub fn apply(arguments: &Apply, output: Output) -> Outcome {
    let file = read(&arguments.file, output)?;
    let confirm_ms = arguments.confirm.map(|time| time.as_millis() as u64);
    let applied: Changes = call(&arguments.socket, "applying", &Request::Apply { file, confirm_ms }, output)?;
    let trial = arguments.confirm.map(|time| {
        format!(
            "\nRun `chainring confirm` within {}, or the node rolls back.",
            humantime::format_duration(time)
        )
    });
    let summary = format!("Applied {}: {}.", arguments.file.display(), summary(&applied));
    print(&applied, &(summary + &trial.unwrap_or_default()), output)
}

pub fn diff(arguments: &Diff, output: Output) -> Outcome {
    let file = read(&arguments.file, output)?;
    let found: Changes = call(&arguments.socket, "comparing", &Request::Diff { file }, output)?;
    print(&found, &format!("{} would make {}.", arguments.file.display(), summary(&found)), output)
}

pub fn rollback(socket: &Socket, output: Output) -> Outcome {
    let undone: Changes = call(socket, "rolling back", &Request::Rollback, output)?;
    print(&undone, &format!("Rolled back: {}.", summary(&undone)), output)
}

pub fn confirm(socket: &Socket, output: Output) -> Outcome {
    let status: Status = call(socket, "confirming", &Request::Confirm, output)?;
    output.print(&status, |status| format!("Confirmed {}.", status.file))
}

fn read(path: &Path, output: Output) -> Outcome<FileText> {
    read_file(path).or_else(|diagnostics| refused(diagnostics.into(), output))
}

pub(super) fn call<T: DeserializeOwned>(
    socket: &Socket,
    doing: &'static str,
    request: &Request,
    output: Output,
) -> Outcome<T> {
    let progress = spinner(doing);
    let reply = Client::connect(&socket.path)?.call(request);
    drop(progress);
    outcome(reply, output)
}

/// As [`call`], for what takes no time.
pub(super) fn ask<T: DeserializeOwned>(socket: &Socket, request: &Request, output: Output) -> Outcome<T> {
    outcome(Client::connect(&socket.path)?.call(request), output)
}

fn outcome<T>(reply: Result<T, ClientError>, output: Output) -> Outcome<T> {
    match reply {
        Err(ClientError::Refused(refusal)) => refused(refusal, output),
        reply => Ok(reply?),
    }
}

fn refused<T>(refusal: Refusal, output: Output) -> Outcome<T> {
    if output.is_json() {
        print_json(&json!({"error": refusal}))?;
    }
    Err(if refusal.problems.is_empty() { refusal.into() } else { Failure::Report(refusal.message) })
}

fn print(result: &Changes, summary: &str, output: Output) -> Outcome {
    output.print(result, |result| {
        tell(&Problem::render_all(&result.warnings));
        let changes = result.changes.iter().map(|change| format!("{}\n", escape(&change.to_string())));
        changes.collect::<String>() + summary
    })
}

fn summary(Changes { changes, .. }: &Changes) -> String {
    if changes.is_empty() {
        return "no changes".into();
    }
    let mut parts = vec![count(changes.len(), "change")];
    for (impact, effect) in [(Impact::Disturbs, "disturbing traffic"), (Impact::Restart, "needing a restart")]
    {
        let number = changes.iter().filter(|change| change.impact == impact).count();
        parts.extend((number > 0).then(|| format!("{number} {effect}")));
    }
    parts.join(", ")
}
