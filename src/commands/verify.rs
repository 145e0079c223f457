//! `chainring verify`

use control::domain::Problem;
use control::prove::{Proof, Status};

use super::check::with_deployment;
use crate::cli::Files;
use crate::failure::{Failure, Outcome};
use crate::output::{Output, Table, count, or_dash, progress_bar};

pub fn run(files: &Files, output: Output) -> Outcome {
    with_deployment(files, output, |deployment| {
        let progress = progress_bar("verifying", deployment.chains() as u64);
        let proof = deployment.verify(|| progress.inc(1));
        drop(progress);
        output.print(&proof, text)?;
        if proof.ok { Ok(()) } else { Err(Failure::Reported) }
    })
}

/// Errors come last, where the eye is.
fn text(proof: &Proof) -> String {
    let mut paths = Table::new(["PATH", "SPI", "STATUS", "MTU", "CHAIN MTU", "HOPS"]);
    for path in &proof.paths {
        let (outcome, hops) = (path.outcome, path.hops.join(" > "));
        paths.row([
            &path.name,
            &path.spi,
            &outcome.verdict(),
            &or_dash(outcome.mtu),
            &or_dash(outcome.chain_mtu),
            &hops,
        ]);
    }
    let mut rules = Table::new(["RULE", "STATUS", "MTU", "CHAIN MTU", "ACTION"]);
    for rule in &proof.rules {
        let outcome = rule.outcome;
        rules.row([
            &rule.name,
            &outcome.verdict(),
            &or_dash(outcome.mtu),
            &or_dash(outcome.chain_mtu),
            &rule.action,
        ]);
    }
    let mut parts = Vec::new();
    parts.extend((!proof.paths.is_empty()).then(|| paths.to_string()));
    parts.extend((!proof.rules.is_empty()).then(|| rules.to_string()));
    let mut tables = Table::new(["RULE", "VRF"]);
    let passages = proof.rules.iter().flat_map(|rule| rule.tables.iter().map(move |passage| (rule, passage)));
    passages.clone().for_each(|(rule, passage)| tables.row([&rule.name, passage]));
    parts.extend(passages.take(1).map(|_| tables.to_string()));
    parts.extend(
        (!proof.warnings.is_empty()).then(|| proof.warnings.iter().map(|line| format!("{line}\n")).collect()),
    );
    parts.push(Problem::render_all(&proof.errors) + &summary(proof));
    parts.join("\n")
}

fn summary(proof: &Proof) -> String {
    let outcomes =
        proof.paths.iter().map(|path| path.outcome).chain(proof.rules.iter().map(|rule| rule.outcome));
    let learned = match outcomes.clone().filter(|outcome| outcome.rests_on_learned_routes).count() {
        0 => String::new(),
        some => format!(
            "{} marked (learned): that takes routes or SIDs which the nodes must learn\n",
            count(some, "result")
        ),
    };
    let verdict = match (proof.ok, outcomes.filter(|outcome| outcome.status == Status::Unproven).count()) {
        (false, _) => format!("not every chain delivers: {}", count(proof.errors.len(), "error")),
        _ if proof.complete => "every chain delivers".into(),
        _ if proof.walks == 0 => {
            "nothing is proved: no chain can be entered. For BGP, name the files of the nodes and the controller together".into()
        }
        (true, 0) => "the chains above deliver; what else BGP brings is not proved".into(),
        (true, unproven) => format!("no chain fails, {unproven} unproven"),
    };
    format!(
        "{learned}{verdict} ({} walked, {})",
        count(proof.walks, "packet"),
        count(proof.warnings.len(), "warning")
    )
}
