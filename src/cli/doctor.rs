//! Arguments of `doctor`.

use std::path::PathBuf;

use clap::Args;

use super::Socket;

#[derive(Debug, Args)]
pub struct Doctor {
    /// The domain file to check the host against [default: /etc/chainring/domain.yaml, if it exists]
    pub file: Option<PathBuf>,

    /// Which node of the file this is [default: the only one that can run, else the host name]
    #[arg(long, value_name = "NAME")]
    pub node: Option<String>,

    #[command(flatten)]
    pub socket: Socket,

    /// Read sys, proc, dev, etc and usr beneath this directory
    #[arg(long, value_name = "DIR", default_value = "/")]
    pub root: PathBuf,
}
