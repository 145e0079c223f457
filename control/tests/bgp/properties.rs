//! What holds for any input.

use std::cmp::Ordering;

use chainring_control::bgp::codec::*;
use chainring_control::bgp::exercise;
use proptest::collection::{btree_map, btree_set, vec};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::cat;
use crate::codec::decode;
use crate::figures::*;

/// Few values, so that routes often meet: SPI 500 is a context label of the exercised node, 239 a path of its file.
fn spi() -> impl Strategy<Value = u32> {
    select(vec![15, 16, 17, 18, 239, 500, 600])
}

fn distinguisher() -> impl Strategy<Value = String> {
    (2..5, 0..3).prop_map(|(host, number)| format!("192.0.2.{host}/{number}"))
}

fn choice() -> impl Strategy<Value = Bytes> {
    prop_oneof![
        (32..35u16).prop_map(|kind| sft(kind, &ANY)),
        (32..35u16, distinguisher()).prop_map(|(kind, it)| sft(kind, &rd(&it))),
        (32..35u16, 0..2u64).prop_map(|(kind, id)| sft(kind, &pool(id))),
        (spi(), 253..=255u8).prop_map(|(spi, si)| sft(1, &change_sequence(spi, si))),
        Just(tlv(4, &[])),
    ]
}

fn sfp() -> impl Strategy<Value = Bytes> {
    let reverse = proptest::option::of((distinguisher(), spi()));
    let record = (253..=255u8, 1..7u8, spi(), 253..=255u8, components())
        .prop_map(|(si, kind, spi, to, rest)| cat![[si], tlv(kind, &cat![three(spi), [to], flat(&rest)])]);
    let policy = proptest::option::of(vec(record, 0..4).prop_map(|it| tlv(253, &cat![b"ring", it.concat()])));
    (reverse, btree_map(253..=255u8, vec(choice(), 1..4), 1..3), policy).prop_map(
        |(reverse, hops, policy)| {
            let hops: Bytes =
                hops.iter().rev().flat_map(|(&si, choices)| hop(si, &choices.concat())).collect();
            cat![
                reverse.map(|(it, spi)| association(&it, spi)).unwrap_or_default(),
                hops,
                policy.unwrap_or_default()
            ]
        },
    )
}

/// Each component of an IPv4 flow specification as its type and the bytes after it.
fn components() -> impl Strategy<Value = Vec<(u8, Bytes)>> {
    let prefix = (0..=8u8, any::<u8>()).prop_map(|(length, bits)| {
        if length == 0 { vec![0] } else { vec![length, bits >> (8 - length) << (8 - length)] }
    });
    let terms = vec((0..4u8, any::<bool>(), any::<bool>(), 0..3u8), 1..3).prop_map(|terms| {
        let term = |(at, &(test, and, wide, value)): (usize, &(u8, bool, bool, u8))| {
            let flags = u8::from(at + 1 == terms.len()) << 7 | u8::from(and && at > 0) << 6 | test;
            if wide { vec![flags | 0x10, value, 0] } else { vec![flags, value] }
        };
        terms.iter().enumerate().flat_map(term).collect::<Bytes>()
    });
    (btree_set(select(vec![1, 2, 3, 5, 9, 12]), 1..4), vec((prefix, terms), 3)).prop_map(|(kinds, values)| {
        let pick = |(kind, (prefix, terms))| (kind, if kind <= 2 { prefix } else { terms });
        kinds.into_iter().zip(values).map(pick).collect()
    })
}

fn flat(components: &[(u8, Bytes)]) -> Bytes {
    components.iter().flat_map(|(kind, value)| cat![[*kind], value]).collect()
}

fn announcement() -> impl Strategy<Value = Bytes> {
    prop_oneof![
        (distinguisher(), 32..35u16, 0..2u64, spi(), 20..22u32).prop_map(|(it, kind, id, context, sf)| {
            function(&it, kind, &cat![pool(id), stacking_labels(context, sf)])
        }),
        (1..3u32, distinguisher(), spi(), sfp())
            .prop_map(|(overlay, it, spi, sfp)| path_in(overlay, &it, spi, &sfp)),
        (components(), spi(), select(vec![0, 254]), select(vec![0, 33]))
            .prop_map(|(components, spi, si, kind)| rule(FLOW4, &flat(&components), &steer(spi, si, kind))),
        (2..5, select(vec![3, 77, 16002]), 1..4u32).prop_map(|(host, label, index)| sid(
            &format!("192.0.2.{host}"),
            label,
            index,
            None
        )),
    ]
}

pub fn any_update() -> impl Strategy<Value = Bytes> {
    prop_oneof![
        4 => announcement(),
        1 => (distinguisher(), spi()).prop_map(|(it, spi)| withdraw(SFC, &sfpr(&it, spi))),
        1 => (distinguisher(), 32..35u16).prop_map(|(it, kind)| withdraw(SFC, &sfir(&it, kind))),
    ]
}

/// RFC 8955 section 5.1, step by step on the bytes.
fn precedence(a: &[(u8, Bytes)], b: &[(u8, Bytes)]) -> Ordering {
    for ((kind, ours), (other_kind, theirs)) in a.iter().zip(b) {
        let order = if kind != other_kind {
            kind.cmp(other_kind)
        } else if *kind <= 2 {
            let common =
                |prefix: &Bytes| u32::from(*prefix.get(1).unwrap_or(&0)) >> (8 - ours[0].min(theirs[0]));
            common(ours).cmp(&common(theirs)).then(theirs[0].cmp(&ours[0]))
        } else {
            let common = ours.len().min(theirs.len());
            ours[..common].cmp(&theirs[..common]).then(theirs.len().cmp(&ours.len()))
        };
        if order.is_ne() {
            return order;
        }
    }
    b.len().cmp(&a.len())
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn routes_are_written_as_they_were_read(bytes in announcement()) {
        let [(nlri, attributes)] = decode(&bytes).announced.try_into().unwrap();
        let (mut announced, mut withdrawn) = (Vec::new(), Vec::new());
        prop_assert!(Update::put_announcement(&mut announced, &nlri, &attributes, Dialect::INTERNAL));
        prop_assert_eq!(announced, bytes);
        Update::put_withdrawal(&mut withdrawn, &nlri);
        prop_assert_eq!(decode(&withdrawn).withdrawn, [nlri]);
    }

    #[test]
    fn any_community_keeps_its_meaning(bytes: [u8; 8], kind in select(vec![[0, 2], [1, 2], [2, 2], [11, 1], [11, 2], [0x80, 13], [9, 9]])) {
        let community = Community::decode(cat![kind, bytes[2..]].try_into().unwrap());
        prop_assert_eq!(Community::decode(community.encode()), community);
        prop_assert_eq!(&community.encode()[..4], &cat![kind, bytes[2..4]]);
    }

    #[test]
    fn flow_specifications_sort_as_the_rfc_says(a in components(), b in components()) {
        let [ours, theirs] = [&a, &b].map(|it| decode(&withdraw(FLOW4, &flow(&flat(it)))).withdrawn.remove(0));
        prop_assert_eq!(ours.cmp(&theirs), precedence(&a, &b));
    }

    /// `exercise` itself compares the patched domain with one that is imported at once.
    #[test]
    fn only_the_last_word_on_each_route_matters(updates in vec(any_update(), 1..30)) {
        let twice = cat![[0], updates.iter().rev().flatten().copied().collect::<Bytes>(), updates.concat()];
        prop_assert_eq!(exercise(&twice), exercise(&cat![[0], updates.concat()]));
    }

    #[test]
    fn damaged_messages_never_touch_the_files_entries(
        mode: u8,
        updates in vec(any_update(), 1..8),
        damage in vec(any::<(Index, u8)>(), 1..6),
    ) {
        let mut stream = updates.concat();
        for (at, byte) in damage {
            *at.get_mut(&mut stream) = byte;
        }
        let (domain, untouched) = (exercise(&cat![[mode & 11], stream]), exercise(&[0]));
        prop_assert_eq!(&domain.paths[0], &untouched.paths[0]);
        prop_assert_eq!(&domain.functions[0], &untouched.functions[0]);
    }
}
