//! Finishing checksums and segmenting, checked against packets built whole by independent code.

use chainring_dataplane::DropReason;
use chainring_dataplane::offload::Unfinished;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const TCP: u8 = 6;
const UDP: u8 = 17;
const ACK: u8 = 0x10;
const FIN_PSH: u8 = 0x09;
const CWR: u8 = 0x80;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Family {
    V4,
    V4WithOptions,
    V6,
}
use Family::*;

fn sum(bytes: &[u8]) -> u16 {
    let total: u64 =
        bytes.chunks(2).map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0))).sum();
    ((total + 0xfffe) % 0xffff + 1) as u16
}

fn addresses(family: Family) -> Vec<u8> {
    if family == V6 { (1..=32).collect() } else { vec![192, 0, 2, 1, 192, 0, 2, 2] }
}

fn pseudo_header(family: Family, protocol: u8, len: usize) -> Vec<u8> {
    [addresses(family), vec![0, protocol], (len as u16).to_be_bytes().into()].concat()
}

/// An IP packet around `segment`, whose checksum is filled in.
fn ip(family: Family, id: u16, protocol: u8, mut segment: Vec<u8>) -> Vec<u8> {
    let checksum = !sum(&[pseudo_header(family, protocol, segment.len()), segment.clone()].concat());
    let (at, checksum) =
        if protocol == TCP { (16, checksum) } else { (6, if checksum == 0 { !0 } else { checksum }) };
    segment[at..at + 2].copy_from_slice(&checksum.to_be_bytes());
    if family == V6 {
        let len = (segment.len() as u16).to_be_bytes();
        return [&[0x60, 0, 0, 0][..], &len, &[protocol, 64], &addresses(V6), &segment].concat();
    }
    let options: &[u8] = if family == V4WithOptions { &[1, 1, 1, 0] } else { &[] };
    let len = ((20 + options.len() + segment.len()) as u16).to_be_bytes();
    let first = [0x45 + options.len() as u8 / 4, 0];
    let mut header =
        [&first[..], &len, &id.to_be_bytes(), &[0x40, 0, 64, protocol, 0, 0], &addresses(V4), options]
            .concat();
    let checksum = !sum(&header);
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
    [header, segment].concat()
}

fn tcp(sequence: u32, flags: u8, payload: &[u8]) -> Vec<u8> {
    let timestamps = [1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2];
    [
        &[0x9c, 0x40, 0, 80][..],
        &sequence.to_be_bytes(),
        &[0, 0, 0, 1, 0x80, flags, 1, 0, 0, 0, 0, 0],
        &timestamps,
        payload,
    ]
    .concat()
}

fn udp(payload: &[u8]) -> Vec<u8> {
    [&[0x9c, 0x40, 0x12, 0xb6][..], &(8 + payload.len() as u16).to_be_bytes(), &[0, 0], payload].concat()
}

fn ethernet(family: Family, packet: &[u8]) -> Vec<u8> {
    [&[2; 12][..], if family == V6 { &[0x86, 0xdd] } else { &[0x08, 0] }, packet].concat()
}

fn vxlan_gpe(family: Family, id: u16, packet: &[u8]) -> Vec<u8> {
    ethernet(family, &ip(family, id, UDP, udp(&[&[0x0c, 0, 0, 1, 0, 0, 7, 0], packet].concat())))
}

fn header(gso_type: u8, gso_size: usize, checksum_start: usize, checksum_field: usize) -> [u8; 10] {
    let [size, start, field] =
        [gso_size, checksum_start, checksum_field].map(|value| (value as u16).to_le_bytes());
    [1, gso_type, 0, 0, size[0], size[1], start[0], start[1], field[0], field[1]]
}

fn finish(header: [u8; 10], frame: &[u8]) -> Result<Vec<Vec<u8>>, DropReason> {
    let frames = Unfinished::parse(&header, frame)?;
    let write = |index, len| {
        let mut out = vec![0xee; len];
        frames.write(index, &mut out).map(|()| out)
    };
    (0..).map_while(|index| Some(write(index, frames.wire_len(index)?))).collect()
}

fn data(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at * 7 + at / 251) as u8).collect()
}

/// Checks that one large TCP segment, wrapped by `wrap`, comes out as those that a NIC would send.
fn check_tcp(family: Family, wrap: impl Fn(u16, &[u8]) -> Vec<u8>) {
    let (payload, size, first) = (data(64_001), 1400, u32::MAX - 2000);
    let whole = wrap(0xfffe, &ip(family, 0xfffe, TCP, tcp(first, ACK | FIN_PSH | CWR, &payload)));
    let segment = |(index, chunk): (usize, &[u8])| {
        let flags = ACK | if index == 0 { CWR } else { 0 } | if chunk.len() < size { FIN_PSH } else { 0 };
        let id = 0xfffe_u16.wrapping_add(index as u16);
        wrap(id, &ip(family, id, TCP, tcp(first.wrapping_add((index * size) as u32), flags, chunk)))
    };
    let gso_type = 0x80 | if family == V6 { 4 } else { 1 };
    let finished = finish(header(gso_type, size, whole.len() - payload.len() - 32, 16), &whole);
    assert!(finished == Ok(payload.chunks(size).enumerate().map(segment).collect()), "{family:?}");
}

#[test]
fn tcp_is_segmented() {
    for family in [V4, V4WithOptions, V6] {
        check_tcp(family, |_, packet| ethernet(family, packet));
    }
}

#[test]
fn tcp_inside_a_tunnel_is_segmented() {
    for (outer, inner) in [(V4, V4), (V4, V6), (V6, V4WithOptions), (V6, V6)] {
        check_tcp(inner, |id, packet| vxlan_gpe(outer, id, packet));
    }
}

#[test]
fn udp_is_segmented() {
    let payload = data(3001);
    for family in [V4, V6] {
        let datagram =
            |(index, chunk): (usize, &[u8])| ethernet(family, &ip(family, index as u16, UDP, udp(chunk)));
        let whole = datagram((0, &payload));
        let finished = finish(header(5, 1000, whole.len() - payload.len() - 8, 6), &whole);
        assert_eq!(finished, Ok(payload.chunks(1000).enumerate().map(datagram).collect()));
    }
}

#[test]
fn a_partial_checksum_is_finished() {
    for family in [V4, V6] {
        let segment = tcp(1, ACK, &data(333));
        let whole = ethernet(family, &ip(family, 1, TCP, segment.clone()));
        let (start, mut partial) = (whole.len() - segment.len(), whole.clone());
        partial[start + 16..start + 18]
            .copy_from_slice(&sum(&pseudo_header(family, TCP, segment.len())).to_be_bytes());
        assert_eq!(finish(header(0, 0, start, 16), &partial), Ok(vec![whole]));
    }
}

#[test]
fn only_udp_avoids_a_checksum_of_zero() {
    let sums_to_zero = [&[0xff; 2][..], &[0; 30]].concat();
    for (field, expected) in [(16, [0, 0]), (6, [0xff, 0xff])] {
        assert_eq!(finish(header(0, 0, 0, field), &sums_to_zero).unwrap()[0][field..field + 2], expected);
    }
}

#[test]
fn sctp_gets_its_crc() {
    // RFC 3720 appendix B.4: 32 bytes of zeros.
    let finished = finish(header(0, 0, 34, 8), &[0; 66]).unwrap();
    assert_eq!(finished[0][42..46], [0xaa, 0x36, 0x91, 0x8a]);
}

#[test]
fn a_finished_frame_is_untouched() {
    assert_eq!(finish([0; 10], &data(61)), Ok(vec![data(61)]));
}

#[test]
fn impossible_requests_are_refused() {
    let frame = ethernet(V4, &ip(V4, 1, TCP, tcp(1, ACK, &data(100))));
    assert_eq!(finish(header(0, 0, frame.len() - 17, 16), &frame), Err(DropReason::Malformed));
    assert_eq!(finish(header(1, 0, 34, 16), &frame), Err(DropReason::Malformed));
    assert_eq!(finish(header(3, 50, 34, 6), &frame), Err(DropReason::TooBig));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn damage_causes_no_panic_and_no_growth(
        (gso_type, size, start, field) in (0..6u8, 0..200usize, 0..140usize, 0..20usize),
        damage in prop::collection::vec((0..120usize, any::<u8>()), 0..4),
        len in 0..400usize,
    ) {
        let mut frame = vxlan_gpe(V4, 1, &ip(V6, 1, TCP, tcp(1, ACK, &data(150))));
        damage.into_iter().for_each(|(at, byte)| frame[at] = byte);
        frame.truncate(len);
        for finished in finish(header(gso_type, size, start, field), &frame).unwrap_or_default() {
            prop_assert!(finished.len() <= frame.len());
        }
    }
}
