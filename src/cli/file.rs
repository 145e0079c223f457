//! The commands that work on a domain file alone.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

#[derive(Debug, Args)]
pub struct Check {
    /// The domain file
    pub file: PathBuf,
}

#[derive(Debug, Args)]
pub struct Graph {
    /// The domain file
    pub file: PathBuf,

    /// The language of the drawing
    #[arg(long, default_value = "dot", ignore_case = true)]
    pub format: GraphFormat,

    /// Draw only this path, and the rules that lead into it; may be repeated
    #[arg(long = "path", value_name = "NAME")]
    pub paths: Vec<String>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
pub enum GraphFormat {
    /// For Graphviz: pipe it into `dot -Tsvg`
    #[value(alias = "graphviz")]
    Dot,
    /// For a `mermaid` block in Markdown
    Mermaid,
}
