//! What a drawing says of a function, a path and a hop, beside its name.

use crate::domain::catalog::{Catalog, Stop};
use crate::domain::{Function, Path, Payload};

/// A function's prefixes are named up to this number.
const MAX_PREFIXES: usize = 3;

pub fn function(function: &Function) -> Vec<String> {
    let kind = function.kind.map(|kind| format!("type {kind}, ")).unwrap_or_default();
    let mut lines = vec![format!("{kind}speaks {}", function.speaks)];
    lines.extend((function.passive || function.sides.is_some()).then(|| function.mode().into()));
    lines.extend(function.owns.iter().take(MAX_PREFIXES).map(|prefix| format!("owns {prefix}")));
    let left_out = function.owns.len().saturating_sub(MAX_PREFIXES);
    lines.extend((left_out > 0).then(|| format!("and {left_out} more")));
    lines
}

pub fn path(path: &Path) -> Vec<String> {
    let payload =
        if path.payload == Payload::Ip { String::new() } else { format!(", carries {}", path.payload) };
    vec![format!("SPI {}{payload}{}", path.spi, if path.sticky { ", sticky" } else { "" })]
}

/// What follows the SI on the arrow to a hop.
pub fn hop(catalog: &Catalog, stop: &Stop) -> String {
    let side = catalog.group(stop).two_sided.map(|_| catalog.domain.entry_side(stop.path, stop.hop));
    let side = side.map(|side| format!(", enters {side}")).unwrap_or_default();
    side + if stop.hop.bypass { ", may be bypassed" } else { "" }
}
