//! From the domain model to routes.

mod paths;
mod rules;
mod services;

pub use services::services;

use super::Announcement;
use super::identity::assign_function_rds;
use crate::domain::{Domain, Finding, KeyPath};

/// A controller's paths and rules as routes.
#[derive(Debug, Default)]
pub struct Programs {
    pub routes: Vec<Announcement>,
    /// What BGP cannot carry as the file has it.
    pub warnings: Vec<String>,
    /// The same, each with its key. What is not announced at all is an error.
    pub findings: Vec<Finding>,
}

impl Programs {
    fn leave_out(&mut self, key: KeyPath, what: &str, reason: &str) {
        let help = "write it so that BGP can carry it, or put it into the files of the nodes";
        self.note(Finding::error(key, format!("{what} is not announced: {reason}"), help));
    }

    fn note(&mut self, finding: Finding) {
        self.warnings.push(finding.message.clone());
        self.findings.push(finding);
    }
}

/// What `node` announces of its file: nothing, unless it is a controller.
pub fn programs(mut domain: Domain, node: &str) -> Programs {
    assign_function_rds(&mut domain);
    let mut programs = Programs::default();
    if let Some(node) =
        domain.nodes.get(node).filter(|node| node.bgp.as_ref().is_some_and(|bgp| bgp.controller))
    {
        paths::export(&domain, node, &mut programs);
        rules::export(&domain, node, &mut programs);
    }
    programs
}
