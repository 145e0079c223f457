//! Where a function of this node is sent to, and where its frames come back.

use dataplane::wire::flow::hash_bytes;

use crate::domain::{Mac, Side};

/// The node's own MAC on one side of a transparent function. It follows from the names, so a bridge's table stays
/// right across a restart, and functions that share a bridge or a switch do not share a MAC.
pub fn side_mac(node: &str, function: &str, side: Side) -> Mac {
    const LOCAL_UNICAST: u8 = 0x02;
    let [a, b, c, d, e, ..] = hash_bytes(format!("{node}/{function}").as_bytes()).to_be_bytes();
    Mac([LOCAL_UNICAST | (side as u8 + 1) << 2, a, b, c, d, e])
}
