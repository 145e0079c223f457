//! What `verify` reports.

use serde::Serialize;

use super::narrate;
use super::tenants::Passage;
use crate::domain::catalog::{Catalog, Stop};
use crate::domain::{Classifier, Name, Path, Problem};

#[derive(Debug, Serialize)]
pub struct Proof {
    /// No chain fails.
    pub ok: bool,
    /// Every chain was walked and delivers, and BGP can bring no other.
    pub complete: bool,
    /// How many packets were walked through the domain.
    pub walks: usize,
    pub paths: Vec<PathProof>,
    pub rules: Vec<RuleProof>,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

#[derive(Debug, Serialize)]
pub struct PathProof {
    pub name: String,
    pub spi: u32,
    /// Each hop's candidates.
    pub hops: Vec<String>,
    #[serde(flatten)]
    pub outcome: Outcome,
}

#[derive(Debug, Serialize)]
pub struct RuleProof {
    pub name: String,
    pub action: String,
    /// The routing tables that its packets come from and leave by. Empty if there is only the unnamed one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tables: Vec<Passage>,
    #[serde(flatten)]
    pub outcome: Outcome,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Outcome {
    pub status: Status,
    /// The largest packet that gets from end to end in one piece.
    pub mtu: Option<u16>,
    /// The same without the ports where it enters and leaves. The classifier's ICMP names this.
    pub chain_mtu: Option<u16>,
    /// It holds only if the nodes learn routes or SIDs that the file does not give.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub rests_on_learned_routes: bool,
}

/// From the least telling to the most: one failure outweighs any number of deliveries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// No packet reached it.
    #[default]
    Unused,
    Ok,
    /// It leads to something that the files do not describe, or no packet can be put on it.
    Unproven,
    Fails,
}

impl Outcome {
    /// For people.
    pub fn verdict(&self) -> String {
        format!("{}{}", self.status, if self.rests_on_learned_routes { " (learned)" } else { "" })
    }
}

impl PathProof {
    pub(super) fn new(catalog: &Catalog, (name, path): (&Name, &Path), outcome: Outcome) -> Self {
        let hops = catalog.stops(name).iter().map(|stop| candidates(catalog, stop)).collect();
        Self { name: name.clone(), spi: path.spi, hops, outcome }
    }
}

impl RuleProof {
    pub(super) fn new((index, rule): (usize, &Classifier), outcome: Outcome) -> Self {
        Self { name: rule.title(index), action: narrate::action(rule), tables: Vec::new(), outcome }
    }
}

/// `fw1|fw2`, and where a `goto` leads.
fn candidates(catalog: &Catalog, stop: &Stop) -> String {
    const NAMED: usize = 4;
    let functions = &catalog.group(stop).functions;
    let mut parts: Vec<String> = functions.iter().take(NAMED).map(|(name, _)| (*name).into()).collect();
    parts.extend((functions.len() > NAMED).then(|| format!("{} more", functions.len() - NAMED)));
    parts.extend(catalog.goto_targets(stop).map(|to| format!("goto {}:{}", to.path_name, to.hop.si)));
    if parts.is_empty() { "(from BGP)".into() } else { parts.join("|") }
}

impl std::fmt::Display for Status {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Unused => "unused",
            Self::Ok => "ok",
            Self::Unproven => "unproven",
            Self::Fails => "FAILS",
        })
    }
}
