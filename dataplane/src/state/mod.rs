//! What workers write. It outlives snapshots, and needs neither locks nor allocation.

mod changes;
mod detours;
mod entropy;
mod fragments;
mod meters;
mod proxy;
mod recent;
mod sticky;
mod twin;

pub(crate) use changes::Changes;
pub use detours::Detours;
pub use entropy::EntropyMemory;
pub use fragments::{Datagram, DatagramKey, FragmentTable};
pub use meters::{Meter, MeterId, Meters, Reading};
pub use proxy::{FlowKey, Identity, Lease, ProxyTable, Saved, TAIL_LEN};
pub use recent::{RecentRules, RuleKey};
pub use sticky::{Activity, StickyEntry, StickySlot, StickyTable, Timeouts};
pub use twin::{Twin, TwinTraffic};

use zerocopy::FromZeros;

/// Zeroed memory that the kernel hands out only as it is touched. Without memory, an empty slice.
fn zeroed<T: FromZeros>(len: usize) -> Box<[T]> {
    <[T]>::new_box_zeroed_with_elems(len).unwrap_or_default()
}
