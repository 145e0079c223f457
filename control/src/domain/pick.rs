//! Which node of the domain a command is about.

use super::finding::{closest, listed};
use super::{Domain, Name};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoNode {
    #[error("no node in the file has `ports`, so none can run: give this node its ports")]
    NoneRunnable,
    #[error("node `{0}` has no `ports`: it is foreign, and can be sent to but not run")]
    Foreign(Name),
    #[error("the file has no node `{}`: {hint}", name.escape_debug())]
    Unknown { name: String, hint: String },
    #[error("no node is named after this host (`{host}`): pass --node with {choices}")]
    Ambiguous { host: String, choices: String },
}

impl Domain {
    /// The node to run: the one wanted, else the only one with ports, else the one named after this host.
    pub fn pick_node(&self, wanted: Option<&str>) -> Result<&str, NoNode> {
        let host = nix::unistd::gethostname().unwrap_or_default();
        self.pick_node_on(wanted, &host.to_string_lossy())
    }

    /// As [`Self::pick_node`], on the host of this name.
    pub fn pick_node_on(&self, wanted: Option<&str>, host: &str) -> Result<&str, NoNode> {
        let runnable: Vec<&str> =
            self.nodes.iter().filter(|(_, node)| !node.is_foreign()).map(|(name, _)| name.as_str()).collect();
        let find = |wanted: &str| runnable.iter().copied().find(|name| *name == wanted);
        let choices = || listed(runnable.iter(), "or");
        match (wanted, runnable.as_slice()) {
            (Some(name), _) if self.nodes.contains_key(name) => {
                find(name).ok_or_else(|| NoNode::Foreign(name.into()))
            }
            (_, []) => Err(NoNode::NoneRunnable),
            (Some(name), _) => {
                let hint = match closest(name, runnable.iter().copied()) {
                    Some(near) => format!("did you mean `{near}`?"),
                    None => format!("pass --node with {}", choices()),
                };
                Err(NoNode::Unknown { name: name.into(), hint })
            }
            (None, [only]) => Ok(only),
            (None, _) => find(host)
                .or_else(|| find(host.split('.').next()?))
                .ok_or_else(|| NoNode::Ambiguous { host: host.into(), choices: choices() }),
        }
    }
}
