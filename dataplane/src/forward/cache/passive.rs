//! The copies that a cached frame leaves for passive functions which take bare IP.

use arrayvec::ArrayVec;

use crate::forward::Copies;
use crate::state::{Meter, MeterId};
use crate::tables::Tables;
use crate::wire::ethernet::{MIN_FRAME_LEN, ethertype};
use crate::{DropReason, Verdict};

pub(in crate::forward) type CopyList = ArrayVec<PassiveCopy, 4>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::forward) struct PassiveCopy {
    /// The index of its Ethernet header.
    pub encap: u32,
    pub sent: MeterId,
    /// Each passive hop counts the frame once more, so a meter that the entry has no room for goes here.
    pub arrived: Option<MeterId>,
}

/// `arrived_len` is that of the frame that `packet` came in.
#[inline(never)]
pub fn make_copies(
    list: &CopyList,
    (packet, arrived_len): (&[u8], usize),
    (tables, meters): (&Tables, &[Meter]),
    copies: &mut Copies,
) {
    let count =
        |id: MeterId, len: usize| _ = meters.get(id.index()).inspect(|meter| meter.add(1, len as u64));
    let kind =
        if packet.first().is_some_and(|first| first >> 4 == 6) { ethertype::IPV6 } else { ethertype::IPV4 };
    for copy in list {
        copy.arrived.into_iter().for_each(|meter| count(meter, arrived_len));
        let Some(encap) = tables.encaps.get(copy.encap as usize) else { continue };
        copies.add(packet, |frame| {
            match encap.push_ethernet(frame, kind).and_then(|()| frame.pad(MIN_FRAME_LEN)) {
                Ok(()) => {
                    count(copy.sent, frame.len());
                    Verdict::Send(encap.port)
                }
                Err(_) => Verdict::Drop(DropReason::TooBig),
            }
        });
    }
}
