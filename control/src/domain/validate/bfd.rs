//! The keys of BFD sessions.

use super::Check;
use crate::domain::*;

pub(super) fn check(check: &mut Check) {
    for (name, function) in check.domain.functions.iter().filter(|(_, it)| !it.bfd_keys.is_empty()) {
        if let Some(kind) = function.health.map(|it| it.check).filter(|&kind| kind != HealthCheck::Bfd) {
            let key = KeyPath::entry("functions", name).key("health").key("authentication");
            check.error(key, format!("a `{kind}` check has no authentication"), "check by `bfd`");
        }
    }
    let mut nodes = check.domain.nodes.iter().filter(|(_, node)| node.bfd.is_some() && !node.is_foreign());
    let Some((first_name, first)) = nodes.next() else { return };
    for (name, _) in nodes.filter(|(_, node)| !(takes(node, first) && takes(first, node))) {
        let message =
            format!("`{name}` and `{first_name}` lack each other's key, so their session stays down");
        let help = "give each the `type` and `key-id` that the other sends with";
        check.warn(KeyPath::entry("nodes", name).key("bfd"), message, help);
    }
}

fn takes(receiver: &Node, sender: &Node) -> bool {
    let Some(sent) = sender.bfd_keys.first() else { return receiver.bfd_keys.is_empty() };
    receiver.bfd_keys.iter().any(|key| (key.kind, key.id) == (sent.kind, sent.id))
}
