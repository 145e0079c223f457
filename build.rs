//! Makes man pages and shell completions from the command line's definition.
//!
//! They go to `man/` and `completions/` under `CHAINRING_ASSETS_DIR`, or else under Cargo's `OUT_DIR`.

use std::path::PathBuf;
use std::{env, fs, io};

use clap::CommandFactory;
use clap_complete::Shell;

#[allow(dead_code, reason = "only the definitions are read here")]
#[path = "src/cli/mod.rs"]
mod cli;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=src/cli");
    println!("cargo::rerun-if-env-changed=CHAINRING_ASSETS_DIR");
    let assets = env::var_os("CHAINRING_ASSETS_DIR").or_else(|| env::var_os("OUT_DIR"));
    let assets = PathBuf::from(assets.ok_or(io::ErrorKind::NotFound)?);

    let man = assets.join("man");
    fs::create_dir_all(&man)?;
    clap_mangen::generate_to(cli::Cli::command(), &man)?;

    let completions = assets.join("completions");
    fs::create_dir_all(&completions)?;
    for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
        clap_complete::generate_to(shell, &mut cli::Cli::command(), "chainring", &completions)?;
    }
    Ok(())
}
