//! What holds for any frame at all in the lab of a [`Variant`]. The property tests and the fuzzer both check it.

use super::*;

/// Those of MPLS and Ethernet payloads, and of the branch that is not taken.
const TWO_HOPS: &[&[&str]] = &[&["a4"], &["b4"]];

impl Lab {
    /// Sends one frame to one node. It is accounted for, and what it causes is fit for the wire.
    pub fn check_frame(&mut self, arrival: &Arrival) {
        let outcome = self.receive(arrival.node, arrival.port, &arrival.bytes);
        for (port, frame) in &outcome.sent {
            assert!((60..=9018).contains(&frame.len()), "a frame of {} bytes left", frame.len());
            if matches!(*port, "lan" | "wan") {
                check_boundary(arrival, frame);
            }
        }
    }

    /// Follows a frame from outside. Whatever of it leaves the domain has passed a whole chain, or needed none.
    pub fn check_from_outside(&mut self, arrival: Arrival) {
        let entered = peel(&arrival.bytes);
        let rides_whole = entered.labels.first().is_some_and(|&(top, _)| top == CUSTOMER_LABEL)
            || arrival.bytes.get(12..14) == Some(&[0x81, 0])
                && arrival
                    .bytes
                    .get(14..16)
                    .is_some_and(|tag| big_endian(tag) & 0xfff == u64::from(BRIDGED_VLAN));
        let journey = self.walk_alone(arrival.clone());
        if !journey.exits.iter().any(is_transit) {
            return;
        }
        let wanted = if rides_whole { Some(TWO_HOPS) } else { chain_for(&arrival.bytes) };
        let passed =
            |hop: &&[&str]| journey.functions.iter().any(|function| hop.contains(&function.as_str()));
        assert!(
            wanted.is_some_and(|hops| hops.iter().all(passed)),
            "{wanted:?}, but left after {:?}",
            journey.functions
        );
    }
}

/// Labels leave only as the payload of the path made for them, and neither an NSH nor a tunnel to a node does.
fn check_boundary(cause: &Arrival, frame: &[u8]) {
    let (peeled, carrier) = (peel(frame), CARRIER_SPI.to_be_bytes());
    let as_label = |bytes: &[u8]| big_endian(bytes) >> 4 == u64::from(CARRIER_SPI);
    let was_carried = cause.bytes.windows(3).any(|bytes| as_label(bytes) || bytes == &carrier[1..]);
    let is_labelled = matches!(big_endian(&frame[12..14]), 0x8847 | 0x894f);
    assert!(!is_labelled || (was_carried && frame[12] == 0x88), "labelled at the edge: {peeled:?}");
    let to_node =
        NODES.into_iter().any(|node| big_endian(&frame[30..34]) == u64::from(0xc000_0200 | number(node)));
    assert!(!(peeled.tunnelled && frame[12] == 0x08 && to_node), "tunnelled at the edge: {peeled:?}");
}

/// Not made by a node: ARP, neighbour discovery, an ICMP error or the answer to a ping.
fn is_transit(exit: &Arrival) -> bool {
    let frame = &exit.bytes;
    match big_endian(&frame[12..14]) {
        0x0806 => false,
        0x0800 => !(frame[23] == 1 && frame[29] <= 4),
        0x86dd => !(frame[20] == 58 && (big_endian(&frame[30..38]) <= 4 || frame[22] == 0xfe)),
        _ => true,
    }
}

/// A second classifier, for the variants' rules. None for a frame that must not get through.
fn chain_for(frame: &[u8]) -> Option<&'static [&'static [&'static str]]> {
    let start = if frame.get(12..14)? == [0x81, 0] { 18 } else { 14 };
    let packet = frame.get(start..)?;
    let number = |at: usize, len: usize| packet.get(at..at + len).map(|bytes| big_endian(bytes) as usize);
    let (mut protocol, mut at, mut is_later_fragment) = match big_endian(&frame[start - 2..start]) {
        0x0800 => (number(9, 1)?, 4 * (number(0, 1)? & 0xf), number(6, 2)? & 0x1fff != 0),
        0x86dd => (number(6, 1)?, 40, false),
        _ => return None,
    };
    while packet[0] >> 4 == 6 && !is_later_fragment && matches!(protocol, 0 | 43 | 44 | 51 | 60) {
        is_later_fragment = protocol == 44 && number(at + 2, 2)? >> 3 != 0;
        let len = match protocol {
            44 => 8,
            51 => 4 * number(at + 1, 1)? + 8,
            _ => 8 * number(at + 1, 1)? + 8,
        };
        (protocol, at) = (number(at, 1)?, at + len);
    }
    let port = match protocol {
        // Port terms are ignored for it, so the first rule takes it, unless IPv4 says that it can have no ports.
        1 | 6 | 17 | 33 | 132 | 136 if is_later_fragment => 1,
        _ if is_later_fragment && packet[0] >> 4 == 6 => 1,
        6 | 17 | 33 | 132 | 136 => number(at + 2, 2)? as u16,
        _ => 443,
    };
    let (_, hops) = CHAINS.iter().find(|(known, _)| *known == port).unwrap_or(&CHAINS[0]);
    // The branch is taken by UDP alone.
    let hops = if port == 4 && protocol != 17 { TWO_HOPS } else { hops };
    (port != DROPPED_PORT).then_some(hops)
}
