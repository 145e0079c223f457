//! Byte layouts, both ways.

use chainring_control::bgp::codec::*;
use chainring_control::domain::{FunctionType, Mac};

use crate::bench::*;
use crate::cat;
use crate::figures::*;

pub fn decode(mut bytes: &[u8]) -> Update {
    match Message::decode(&mut bytes, Dialect::INTERNAL) {
        Ok(Some(Message::Update(update))) if bytes.is_empty() => update,
        other => panic!("not one UPDATE: {other:?}"),
    }
}

/// The one route of an UPDATE, which must also be written back to the same bytes.
fn both_ways(bytes: &[u8]) -> (Nlri, Attributes) {
    let [(nlri, attributes)] = decode(bytes).announced.try_into().unwrap();
    let mut written = Vec::new();
    assert!(Update::put_announcement(&mut written, &nlri, &attributes, Dialect::INTERNAL));
    assert_eq!(written, bytes);
    (nlri, (*attributes).clone())
}

#[test]
fn an_sfir_byte_by_byte() {
    #[rustfmt::skip]
    let bytes = cat![
        [0xff; 16], [0, 113], [2], [0, 0], [0, 90],
        [0x80, 14, 23], [0, 31], [9], [4, 192, 0, 2, 1], [0],           // MP_REACH_NLRI
        [0, 1], [0, 10], [0, 1, 192, 0, 2, 1, 0, 7], [0, 33],           // figures 2 and 3
        [0x40, 1, 1, 0], [0x40, 2, 0], [0x40, 5, 4, 0, 0, 0, 100],
        [0xc0, 16, 24], [0, 2, 0xfc, 0, 0, 0, 0, 1],
        [0x0b, 1, 1, 2, 3, 4, 5, 6],                                    // figure 4
        [0x0b, 2, 0x12, 0x34, 0x50, 0xab, 0xcd, 0xe0],                  // figure 5
        [0xc0, 23, 20], [0, 13], [0, 16], [6, 10, 0, 0, 0, 0, 0, 1, 192, 0, 2, 1], [16, 2, 0x40, 0],
    ];
    assert_eq!(
        bytes,
        function("192.0.2.1/7", 33, &cat![pool(0x0102_0304_0506), stacking_labels(0x12345, 0xabcde)])
    );
    let (nlri, attributes) = both_ways(&bytes);
    assert_eq!(nlri, Nlri::Instance { rd: "192.0.2.1:7".parse().unwrap(), kind: FunctionType(33) });
    let target = Community::RouteTarget("64512:1".parse().unwrap());
    let labels = Community::Labels { context: 0x12345, sf: 0xabcde };
    assert_eq!(attributes.communities, [target, Community::Pool(0x0102_0304_0506), labels]);
}

#[test]
fn an_sfp_attribute_byte_by_byte() {
    #[rustfmt::skip]
    let value = cat![
        [1, 0, 12], [1], [0, 1, 198, 51, 100, 1, 0, 106], [0, 0, 20],   // figure 7
        [2, 0, 33], [255],                                              // figure 8
        [3, 0, 26], [0, 41], [0, 1, 192, 0, 2, 1, 0, 1], [0; 8], [0x0b, 1, 0, 0, 0, 0, 0, 9], // figure 9
        [4, 0, 0],
        [2, 0, 14], [250], [3, 0, 10], [0, 1], [1, 2, 3, 254, 0, 0, 0, 0], // section 6.1
        [5, 0, 0],
    ];
    let instances = [Instances::Rd("192.0.2.1:1".parse().unwrap()), Instances::Any, Instances::Pool(9)];
    let sfp = Sfp {
        reverse: Some(Association { rd: "198.51.100.1:106".parse().unwrap(), spi: 20 }),
        hops: vec![
            SfpHop {
                si: 255,
                choices: instances.map(|it| Choice::Function(FunctionType(41), it)).into(),
                stack: true,
            },
            SfpHop {
                si: 250,
                choices: vec![Choice::ChangeSequence { spi: 0x01_0203, si: 254 }],
                stack: false,
            },
        ],
        label_stack: true,
        nsh_over_mpls: false,
    };
    assert_eq!(sfp.encode(), value);
    let (nlri, attributes) = both_ways(&path("198.51.100.1/105", 0xfe_dcba, &value));
    assert_eq!(nlri, Nlri::Path { rd: "198.51.100.1:105".parse().unwrap(), spi: 0xfe_dcba });
    assert_eq!(attributes.sfp(), Some(sfp));
}

#[test]
fn a_long_sfp_attribute_has_an_extended_length() {
    let hops: Bytes = (1..=30).rev().flat_map(|si| hop(si, &sft(33, &ANY))).collect();
    assert_eq!(both_ways(&path("198.51.100.1/1", 16, &hops)).1.sfp().unwrap().hops.len(), 30);
}

#[test]
fn rds_of_all_three_types() {
    for (rd, text) in [
        ([0, 0, 0xfc, 0, 1, 0, 0, 2], "64512:16777218"),
        ([0, 1, 10, 0, 0, 1, 0, 2], "10.0.0.1:2"),
        ([0, 2, 0xfa, 0x56, 0xea, 0, 0, 2], "4200000000:2"),
    ] {
        let update = decode(&withdraw(SFC, &cat![[0, 2, 0, 11], rd, [0, 0, 16]]));
        assert_eq!(update.withdrawn, [Nlri::Path { rd: text.parse().unwrap(), spi: 16 }]);
    }
}

#[test]
fn every_tunnel_sub_tlv() {
    let encapsulation = [1, 12, 0xc0, 1, 2, 3, 2, 0, 0, 0, 0, 9, 0, 0];
    let rest = cat![[7, 1, 0xb8], [8, 2, 0x12, 0x34], label_stack(&[100, 200]), AS_NSH];
    let endpoint = cat![[6, 22], [0; 4], [0, 2], address("2001:db8::1")];
    let value = cat![encapsulation, endpoint, rest];
    let bytes = cat![[0, 8], two(value.len()), value];
    let expected = [TunnelTlv {
        kind: TunnelTlv::VXLAN,
        endpoint: "2001:db8::1".parse().ok(),
        vni: Some(0x01_0203),
        mac: Some(Mac([2, 0, 0, 0, 0, 9])),
        dscp: Some(46),
        udp_port: Some(0x1234),
        labels: vec![100, 200],
        representation: Some(TunnelTlv::AS_NSH),
        ..TunnelTlv::default()
    }];
    assert_eq!(TunnelTlv::decode_all(&bytes).unwrap(), expected);
    assert_eq!(TunnelTlv::encode_all(&expected), bytes);
}

#[test]
fn the_flowspec_examples_of_rfc_8955_and_8956() {
    let examples: [([u8; 3], &[u8], &str); 5] = [
        (FLOW4, &[1, 24, 192, 0, 2, 3, 0x81, 6, 4, 0x81, 25], "ipv4 dst 192.0.2.0/24 protocol 6 port 25"),
        (
            FLOW4,
            &[1, 24, 192, 0, 2, 2, 24, 203, 0, 113, 4, 0x03, 137, 0x45, 139, 0x91, 0x1f, 0x90],
            "ipv4 dst 192.0.2.0/24 src 203.0.113.0/24 port >=137&<=139,8080",
        ),
        (FLOW4, &[1, 32, 192, 0, 2, 1, 12, 0x80, 5], "ipv4 dst 192.0.2.1/32 fragment any:0x5"),
        (
            FLOW6,
            &[1, 32, 0, 0x20, 1, 0x0d, 0xb8, 2, 104, 64, 0x12, 0x34, 0x56, 0x78, 0x9a, 3, 0x81, 6],
            "ipv6 dst 2001:db8::/32 src ::1234:5678:9a00:0/64-104 protocol 6",
        ),
        (
            FLOW6,
            &[1, 32, 0, 0x20, 1, 0x0d, 0xb8, 2, 104, 65, 0x24, 0x68, 0xac, 0xf1, 0x34],
            "ipv6 dst 2001:db8::/32 src ::1234:5678:9a00:0/65-104",
        ),
    ];
    for (family, components, text) in examples {
        let (nlri, attributes) = both_ways(&rule(family, components, &[0x80, 0x0d, 1, 2, 3, 254, 0, 33]));
        assert_eq!(nlri.to_string(), format!("flow {text}"));
        let action = SfcAction { spi: 0x01_0203, si: 254, kind: FunctionType(33) };
        assert_eq!(attributes.sfc_actions().collect::<Vec<_>>(), [action]);
    }
}

#[test]
fn flowspec_lengths_around_240() {
    for terms in [117, 118, 119, 120] {
        both_ways(&rule(FLOW4, &cat![[1, 8, 10], [5], [1, 80].repeat(terms - 1), [0x81, 80]], &[]));
    }
}

#[test]
fn labelled_prefixes_with_their_sids() {
    for (host, text) in [("192.0.2.5", "prefix 192.0.2.5/32"), ("2001:db8::5", "prefix 2001:db8::5/128")] {
        let (nlri, attributes) = both_ways(&sid(host, 16005, 5, Some((16000, 8000))));
        assert_eq!((nlri.to_string().as_str(), attributes.label), (text, Some(16005)));
        assert_eq!(attributes.prefix_sid(), Some(PrefixSid { index: 5, srgb: vec![(16000, 8000)] }));
    }
    let withdrawal = withdraw(LABELED4, &[56, 0x80, 0, 0, 192, 0, 2, 5]);
    let mut written = Vec::new();
    Update::put_withdrawal(&mut written, &decode(&withdrawal).withdrawn[0]);
    assert_eq!(written, withdrawal);
}

#[test]
fn the_open_offers_every_family_and_a_large_asn() {
    let mut bench = Bench::new(&controller_file("", "").replacen("asn: 64512", "asn: 4200000000", 1), "ctl");
    let id = bench.speaker.accept(LEFT.parse().unwrap(), bench.now).unwrap();
    let restarting = graceful_restart(0x8000 + 120, 0x80);
    let capabilities = cat![multiprotocol(&FAMILIES), [2, 0], restarting, four_byte_asn(4_200_000_000)];
    assert_eq!(bench.sent(id), [open(23456, 90, "198.51.100.1", &capabilities)]);
}

#[test]
fn an_open_with_extended_parameter_lengths() {
    let bytes = message(
        1,
        &cat![[4, 0xfc, 0, 0, 90, 10, 0, 0, 1], [255, 255, 0, 9], [2, 0, 6], multiprotocol(&[SFC])],
    );
    let Ok(Some(Message::Open(open))) = Message::decode(&mut &bytes[..], Dialect::INTERNAL) else { panic!() };
    assert_eq!(open.families, [Family::Sfc]);
}
