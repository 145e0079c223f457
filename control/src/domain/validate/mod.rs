//! What must hold between the parts of a domain. Whether its nodes can reach each other is for `verify`.

mod attachments;
mod bfd;
mod choices;
mod classifiers;
mod dtls;
mod functions;
mod gotos;
mod kernel;
mod labels;
mod nodes;
mod paths;
mod ports;
mod shadows;
mod sides;
mod stacking;
mod tenants;
mod terms;
mod tunnels;
mod vrrp;

use super::catalog::Catalog;
use super::finding::Findings;
use super::{Domain, Finding, KeyPath, Named};

/// How the names of entries from BGP start.
const LEARNED: &str = "bgp:";

pub(super) fn validate(domain: &Domain) -> Vec<Finding> {
    let catalog = &Catalog::new(domain);
    let has_bgp = domain.nodes.values().any(|node| node.bgp.is_some());
    let mut check = Check { domain, catalog, has_bgp, findings: Findings::default() };
    names(&mut check);
    nodes::check(&mut check);
    dtls::check(&mut check);
    kernel::check(&mut check);
    vrrp::check(&mut check);
    bfd::check(&mut check);
    functions::check(&mut check);
    attachments::check(&mut check);
    labels::check(&mut check);
    paths::check(&mut check);
    choices::check(&mut check);
    sides::check(&mut check);
    gotos::check(&mut check);
    classifiers::check(&mut check);
    stacking::check(&mut check);
    tenants::check(&mut check);
    shadows::check(&mut check);
    check.findings.into_vec()
}

fn names(check: &mut Check) {
    let Domain { nodes, functions, paths, .. } = check.domain;
    let nodes = nodes.keys().map(|name| ("nodes", name));
    let functions = functions.keys().map(|name| ("functions", name));
    for (section, name) in nodes.chain(functions).chain(paths.keys().map(|name| ("paths", name))) {
        if name.starts_with(LEARNED) {
            let message = format!("names that start with `{LEARNED}` are kept for what BGP brings");
            check.error(KeyPath::entry(section, name), message, "choose another name");
        }
    }
}

struct Check<'a> {
    domain: &'a Domain,
    catalog: &'a Catalog<'a>,
    /// BGP may bring functions that the file does not have.
    has_bgp: bool,
    findings: Findings,
}

impl Check<'_> {
    fn error(&mut self, key: KeyPath, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Finding::error(key, message, help));
    }

    fn warn(&mut self, key: KeyPath, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Finding::warning(key, message, help));
    }

    /// Follows a reference, and reports one to nothing.
    fn find<'d, T>(
        &mut self,
        among: &'d Named<T>,
        what: &str,
        name: &str,
        key: impl FnOnce() -> KeyPath,
    ) -> Option<&'d T> {
        let found = among.get(name);
        if found.is_none() {
            self.unknown(key(), what, name, among.keys().map(String::as_str));
        }
        found
    }

    fn unknown<'n>(
        &mut self,
        key: KeyPath,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'n str> + Clone,
    ) {
        let help = self.findings.suggest(name, known, "define it, or correct the name");
        self.error(key, format!("there is no {what} `{name}`"), help);
    }
}

/// Remembers who had a thing first.
struct Claims<K, V>(hashbrown::HashMap<K, V>);

impl<K: std::hash::Hash + Eq, V: Copy> Claims<K, V> {
    fn new() -> Self {
        Self(Default::default())
    }

    /// The earlier claimant, if there is one.
    fn claim(&mut self, thing: K, claimant: V) -> Option<V> {
        self.0.try_insert(thing, claimant).err().map(|taken| *taken.entry.get())
    }
}
