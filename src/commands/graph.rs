//! `chainring graph`

use control::domain::Graph;

use super::check::load;
use crate::cli::{self, GraphFormat};
use crate::failure::{Failure, Outcome};
use crate::output::Output;

pub fn run(arguments: &cli::Graph, output: Output) -> Outcome {
    let domain = load(&arguments.file, output)?.domain;
    if let Some(name) = arguments.paths.iter().find(|name| !domain.paths.contains_key(*name)) {
        return Err(Failure::new(format!("{} has no path `{name}`", arguments.file.display())));
    }
    output.print(&Graph::new(&domain, &arguments.paths), |graph| match arguments.format {
        GraphFormat::Dot => graph.to_dot(),
        GraphFormat::Mermaid => graph.to_mermaid(),
    })
}
