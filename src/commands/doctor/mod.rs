//! `chainring doctor`: what on this host would stop a node or slow it down, and how to fix it.

mod cpus;
mod dtls;
mod memory;
mod ports;
mod rights;
mod twins;

use std::fmt::{self, Display};
use std::os::unix::net::UnixStream;

use control::domain::Node;
use dataplane::worker::{self, Machine, PciDevice, Settings};
use serde::Serialize;

use super::check;
use crate::cli::Doctor;
use crate::failure::{Failure, Outcome};
use crate::output::{Output, count, escape};

/// The host, and what is asked of it.
struct Patient {
    machine: Machine,
    settings: Settings,
    /// As the file has it.
    node: Option<Node>,
    /// The node is running, and so holds its memory already.
    running: bool,
}

#[derive(Serialize)]
struct Report {
    node: Option<String>,
    ready: bool,
    checks: Vec<Finding>,
}

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    port: Option<String>,
    message: String,
    fix: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Status {
    Ok,
    /// The node runs, but slower or less safely than it could.
    Warning,
    Error,
}

pub fn run(arguments: &Doctor, output: Output) -> Outcome {
    let machine = Machine::at(&arguments.root);
    let installed = Some(machine.path("etc/chainring/domain.yaml")).filter(|file| file.exists());
    let (node, keys) = match arguments.file.clone().or(installed) {
        Some(file) => {
            let domain = check::load(&file, output)?.domain;
            let name = domain.pick_node(arguments.node.as_deref())?;
            (Some(name.to_owned()), domain.nodes.get(name).cloned())
        }
        None if arguments.node.is_some() => return Err(Failure::Usage("--node needs a FILE".into())),
        None => (None, None),
    };
    let settings = keys.as_ref().map(crate::daemon::settings).unwrap_or_default();
    let patient = Patient {
        machine,
        settings,
        node: keys,
        running: UnixStream::connect(&arguments.socket.path).is_ok(),
    };

    let examinations =
        [memory::examine, ports::examine, cpus::examine, rights::examine, twins::examine, dtls::examine];
    let checks: Vec<Finding> = examinations.iter().flat_map(|examine| examine(&patient)).collect();
    let report = Report { node, ready: checks.iter().all(|finding| finding.status != Status::Error), checks };
    output.print(&report, |report| report)?;
    if report.ready { Ok(()) } else { Err(Failure::Reported) }
}

impl Patient {
    /// The node's NICs that exist, by port name.
    fn nics(&self) -> impl Iterator<Item = (&str, PciDevice)> {
        self.settings.ports.iter().filter_map(|port| {
            Some((port.name.as_str(), self.machine.pci_device(&port.device.pci_address()?).ok()?))
        })
    }
}

impl Finding {
    fn ok(check: &'static str, message: impl Display) -> Self {
        Self { check, status: Status::Ok, port: None, message: message.to_string(), fix: None }
    }

    fn warning(check: &'static str, message: impl Display, fix: impl Display) -> Self {
        Self { status: Status::Warning, fix: Some(fix.to_string()), ..Self::ok(check, message) }
    }

    fn error(check: &'static str, message: impl Display, fix: impl Display) -> Self {
        Self { status: Status::Error, ..Self::warning(check, message, fix) }
    }

    /// What `run` would say.
    fn refusal(check: &'static str, error: &worker::Error) -> Self {
        Self::error(check, error, error.help().unwrap_or_default())
    }

    fn on_port(self, port: &str) -> Self {
        Self { port: Some(port.into()), ..self }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Finding { check, status, port, message, fix } in &self.checks {
            let status = match status {
                Status::Ok => "ok",
                Status::Warning => "warning",
                Status::Error => "ERROR",
            };
            let port = port.as_deref().map(|port| format!("port {}: ", escape(port))).unwrap_or_default();
            writeln!(f, "{status:8} {check:12} {port}{}", escape(message))?;
            fix.iter().try_for_each(|fix| writeln!(f, "{:21} fix: {}", "", escape(fix)))?;
        }
        let [errors, warnings] =
            [(Status::Error, "error"), (Status::Warning, "warning")].map(|(status, noun)| {
                count(self.checks.iter().filter(|finding| finding.status == status).count(), noun)
            });
        let verdict = if self.ready { "ready" } else { "not ready" };
        match &self.node {
            Some(node) => {
                write!(f, "\nThis host is {verdict} for node {}: {errors}, {warnings}.", escape(node))
            }
            None => write!(f, "\n{errors}, {warnings}. Name a domain file to check its ports and cores too."),
        }
    }
}
