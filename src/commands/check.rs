//! `chainring check`

use std::io::{self, Write};
use std::path::Path;

use control::domain::{self, Diagnostics, Loaded, Problem};
use control::prove::Deployment;
use serde::Serialize;

use crate::cli::{Check, Files};
use crate::failure::{Failure, Outcome};
use crate::output::{Output, count, print_json};

#[derive(Serialize)]
struct Verdict<'a> {
    valid: bool,
    errors: Vec<&'a Problem>,
    warnings: Vec<&'a Problem>,
}

impl<'a> Verdict<'a> {
    fn new(problems: &'a [Problem]) -> Self {
        let (errors, warnings): (Vec<_>, _) = problems.iter().partition(|problem| problem.is_error());
        Self { valid: errors.is_empty(), errors, warnings }
    }
}

pub fn run(arguments: &Check, output: Output) -> Outcome {
    let Loaded { domain, warnings, .. } = load(&arguments.file, output)?;
    output.print(&Verdict::new(&warnings), |_| {
        tell(&Problem::render_all(&warnings));
        let mut contents = vec![
            count(domain.nodes.len(), "node"),
            count(domain.functions.len(), "function"),
            count(domain.paths.len(), "path"),
            count(domain.classifiers.len(), "classifier rule"),
        ];
        contents.extend((!warnings.is_empty()).then(|| count(warnings.len(), "warning")));
        format!("{} is valid: {}", arguments.file.display(), contents.join(", "))
    })
}

/// Reports an invalid file as `check` does.
pub fn load(file: &Path, output: Output) -> Outcome<Loaded> {
    reported(domain::load(file), output)
}

/// Loads the files of one domain.
pub fn with_deployment(
    Files { files }: &Files,
    output: Output,
    work: impl FnOnce(&Deployment) -> Outcome,
) -> Outcome {
    let files = files.iter().map(|file| load(file, output)).collect::<Outcome<Vec<_>>>()?;
    work(&reported(Deployment::new(&files), output)?)
}

fn reported<T>(result: Result<T, Diagnostics>, output: Output) -> Outcome<T> {
    result.or_else(|refusal| {
        if output.is_json() {
            print_json(&Verdict::new(&refusal.problems))?;
        } else {
            tell(&format!("{refusal}\n"));
        }
        Err(Failure::Reported)
    })
}

/// With standard error gone, the exit status still tells the outcome.
pub fn tell(report: &str) {
    let _ = io::stderr().write_all(report.as_bytes());
}
