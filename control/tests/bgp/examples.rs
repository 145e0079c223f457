//! Every example of RFC 9015 section 8, from UPDATE bytes to the packet that leaves.

use crate::cat;
use crate::figures::*;
use crate::network::*;

const LABELS: Underlay = Underlay { ipv6: false, nsh: false };
const NSH: Underlay = Underlay { ipv6: false, nsh: true };
/// Section 8.10 repeats the first four examples over IPv6.
const ALL: [Underlay; 4] = [NSH, Underlay { ipv6: true, ..NSH }, LABELS, Underlay { ipv6: true, ..LABELS }];

const FIGURE_11: [(&str, u16); 8] = [
    ("192.0.2.1/1", 41),
    ("192.0.2.1/2", 42),
    ("192.0.2.2/1", 41),
    ("192.0.2.2/2", 43),
    ("192.0.2.3/7", 42),
    ("192.0.2.3/8", 44),
    ("192.0.2.4/5", 43),
    ("192.0.2.4/6", 44),
];

/// The RFC numbers its paths from 1, their RDs from 101 and their SPIs from 15.
fn sfp(number: u32, reverse: Option<u32>, hops: &[u8]) -> Bytes {
    let distinguisher = |number| format!("198.51.100.1/{}", 100 + number);
    let association = reverse.map(|other| association(&distinguisher(other), 14 + other));
    path(&distinguisher(number), 14 + number, &cat![association.unwrap_or_default(), hops])
}

fn at(si: u8, kind: u16, distinguishers: &[&str]) -> Bytes {
    hop(si, &sft(kind, &distinguishers.iter().flat_map(|it| rd(it)).collect::<Bytes>()))
}

/// Runs SFP1 to SFP4, which differ only in their second hop.
fn assert_second_hop(underlays: &[Underlay], number: u32, second: &[u8], choices: &[&str]) {
    for &underlay in underlays {
        let (mut network, spi) = (Network::new(underlay, &FIGURE_11), 14 + number);
        network.hear(&sfp(number, None, &cat![at(255, 41, &["192.0.2.1/1"]), second]));
        let (first, seconds) =
            (format!("192.0.2.1/1 {spi}/255"), choices.iter().map(|it| format!("{it} {spi}/250")));
        let seconds: Vec<String> = seconds.collect();
        let expected: Vec<[&str; 2]> = seconds.iter().map(|second| [first.as_str(), second]).collect();
        assert_journeys(&network.journeys(spi), &expected.iter().map(|it| &it[..]).collect::<Vec<_>>());
    }
}

#[test]
fn sfp1_has_no_choices() {
    assert_second_hop(&ALL[..2], 1, &at(250, 43, &["192.0.2.2/2"]), &["192.0.2.2/2"]);
}

#[test]
fn sfp1_cannot_travel_as_labels_since_15_is_reserved() {
    let mut network = Network::new(LABELS, &FIGURE_11);
    network.hear(&sfp(1, None, &at(255, 41, &["192.0.2.1/1"])));
    assert_journeys(&network.journeys(15), &[&["not-allowed"]]);
    network.classifier().assert_problem("SPI 15 cannot be a label");
}

#[test]
fn sfp2_has_a_choice_of_instances() {
    let choices = ["192.0.2.2/2", "192.0.2.4/5"];
    assert_second_hop(&ALL, 2, &at(250, 43, &choices), &choices);
}

#[test]
fn sfp3_has_an_open_choice() {
    assert_second_hop(&ALL, 3, &hop(250, &sft(44, &ANY)), &["192.0.2.3/8", "192.0.2.4/6"]);
}

#[test]
fn sfp4_has_a_choice_of_types() {
    let second = hop(250, &cat![sft(43, &rd("192.0.2.2/2")), sft(44, &rd("192.0.2.3/8"))]);
    assert_second_hop(&ALL, 4, &second, &["192.0.2.2/2", "192.0.2.3/8"]);
}

#[test]
fn sfp5_to_sfp8_are_pairs_and_each_works_before_its_partner_comes() {
    for (there, back, (kind, first_back)) in [(5, 6, (43, "192.0.2.2/2")), (7, 8, (44, "192.0.2.4/6"))] {
        let (mut network, [spi, spi_back]) = (Network::new(LABELS, &FIGURE_11), [14 + there, 14 + back]);
        let reverse_of =
            |network: &Network, spi| network.classifier().domain.paths[&format!("bgp:{spi}")].reverse.clone();
        network.hear(&sfp(
            there,
            Some(back),
            &cat![at(255, 41, &["192.0.2.1/1"]), at(250, 43, &["192.0.2.2/2"])],
        ));
        let expected = [&format!("192.0.2.1/1 {spi}/255")[..], &format!("192.0.2.2/2 {spi}/250")];
        assert_journeys(&network.journeys(spi), &[&expected]);
        assert_eq!(reverse_of(&network, spi), None);

        network.hear(&sfp(
            back,
            Some(there),
            &cat![at(254, kind, &[first_back]), at(249, 41, &["192.0.2.1/1"])],
        ));
        let expected = [&format!("{first_back} {spi_back}/254")[..], &format!("192.0.2.1/1 {spi_back}/249")];
        assert_journeys(&network.journeys_back(spi_back), &[&expected]);
        assert_eq!(reverse_of(&network, spi), Some(format!("bgp:{spi_back}")));
    }
}

#[test]
fn sfp9_loops_while_its_last_function_is_gone() {
    let last = hop(245, &cat![sft(1, &change_sequence(23, 255)), sft(42, &rd("192.0.2.3/7"))]);
    let sfp9 = |second| sfp(9, None, &cat![at(255, 41, &["192.0.2.1/1"]), at(250, 44, &[second]), last]);
    let mut network = Network::new(LABELS, &FIGURE_11);
    // As printed, it asks under type 44 for an RD that has type 43.
    network.hear(&sfp9("192.0.2.4/5"));
    assert_journeys(&network.journeys(23), &[&["192.0.2.1/1 23/255", "no-function"]]);
    network.classifier().assert_problem("no function is known for si 250");

    network.hear(&sfp9("192.0.2.4/6"));
    let round = ["192.0.2.1/1 23/255", "192.0.2.4/6 23/250"];
    assert_journeys(&network.journeys(23), &[&[round[0], round[1], "192.0.2.3/7 23/245"]]);
    network.hear(&withdraw(SFC, &sfir("192.0.2.3/7", 42)));
    let until_the_ttl_ends: Vec<&str> = round.into_iter().cycle().take(63).chain(["ttl-expired"]).collect();
    assert_journeys(&network.journeys(23), &[&until_the_ttl_ends]);
}

#[test]
fn sfp11_branches_into_sfp10() {
    for underlay in [LABELS, NSH] {
        let mut network = Network::new(underlay, &FIGURE_11);
        network.hear(&sfp(
            11,
            None,
            &cat![at(255, 41, &["192.0.2.1/1"]), hop(250, &sft(1, &change_sequence(24, 254)))],
        ));
        network.hear(&sfp(10, None, &cat![at(254, 42, &["192.0.2.3/7"]), at(249, 43, &["192.0.2.2/2"])]));
        assert_journeys(&network.journeys(24), &[&["192.0.2.3/7 24/254", "192.0.2.2/2 24/249"]]);
        assert_journeys(
            &network.journeys(25),
            &[&["192.0.2.1/1 25/255", "192.0.2.3/7 24/254", "192.0.2.2/2 24/249"]],
        );
    }
}

const FIRST: (&str, u16) = ("192.0.2.1/11", 41);
const LAST: (&str, u16) = ("192.0.2.3/11", 43);
const ON_ONE_SFF: [&str; 3] = ["192.0.2.2/11", "192.0.2.2/12", "192.0.2.2/13"];
const ON_THREE_SFFS: [&str; 3] = ["192.0.2.5/11", "192.0.2.6/11", "192.0.2.7/11"];

fn line_through(middle: [&'static str; 3]) -> Network {
    Network::new(LABELS, &[[FIRST, LAST].as_slice(), &middle.map(|it| (it, 42))].concat())
}

fn three_hops(first: (&str, u16), middle: &[&str], last: (&str, u16)) -> Bytes {
    cat![at(255, first.1, &[first.0]), at(254, 42, middle), at(253, last.1, &[last.0])]
}

/// These functions, at SIs that fall from 255.
#[track_caller]
fn assert_passes(journeys: &[Journey], spi: u32, functions: &[&str]) {
    let steps: Vec<String> =
        functions.iter().zip((0..=255).rev()).map(|(it, si)| format!("{it} {spi}/{si}")).collect();
    assert_journeys(journeys, &[&steps.iter().map(String::as_str).collect::<Vec<_>>()]);
}

#[test]
fn sfp12_and_sfp13_choose_alike_in_both_directions() {
    let mut network = line_through(ON_ONE_SFF);
    network.hear(&sfp(12, Some(13), &three_hops(FIRST, &ON_ONE_SFF, LAST)));
    network.hear(&sfp(13, Some(12), &three_hops(LAST, &ON_ONE_SFF, FIRST)));
    let (there, back) = (network.journeys(26), network.journeys_back(27));
    for (there, back) in there.iter().zip(&back) {
        let middle = there[1].replace(" 26/", " 27/");
        assert_eq!((&there[0][..], &there[2][..]), ("192.0.2.1/11 26/255", "192.0.2.3/11 26/253"));
        assert_eq!(*back, ["192.0.2.3/11 27/255", &middle, "192.0.2.1/11 27/253"]);
    }
    assert!(ON_ONE_SFF.iter().all(|function| there.iter().any(|journey| journey[1].starts_with(function))));
}

#[test]
fn sfp14_to_sfp25_each_keep_to_one_instance() {
    for (first_number, middles) in [(14, ON_ONE_SFF), (20, ON_THREE_SFFS)] {
        let mut network = line_through(middles);
        for (number, middle) in (first_number..).zip(middles) {
            network.hear(&sfp(number, Some(number + 3), &three_hops(FIRST, &[middle], LAST)));
            network.hear(&sfp(number + 3, Some(number), &three_hops(LAST, &[middle], FIRST)));
        }
        for (spi, middle) in (14 + first_number..).zip(middles) {
            assert_passes(&network.journeys(spi), spi, &[FIRST.0, middle, LAST.0]);
            assert_passes(&network.journeys_back(spi + 3), spi + 3, &[LAST.0, middle, FIRST.0]);
        }
    }
}

#[test]
fn sfp26_to_sfp32_join_fragments() {
    let ends = [FIRST, ("192.0.2.2/11", 42), ("192.0.2.3/11", 44)];
    let mut network = Network::new(LABELS, &[ends, ON_THREE_SFFS.map(|it| (it, 43))].concat());
    let tails: Bytes = (40..=42).flat_map(|spi| change_sequence(spi, 255)).collect();
    network.hear(&sfp(
        29,
        None,
        &cat![at(255, 41, &[FIRST.0]), at(254, 42, &[ends[1].0]), hop(253, &sft(1, &tails))],
    ));
    for (number, middle) in (26..).zip(ON_THREE_SFFS) {
        network.hear(&sfp(
            number,
            Some(number + 4),
            &cat![at(255, 43, &[middle]), at(254, 44, &[ends[2].0])],
        ));
    }
    let mut tails: Vec<[String; 2]> = (40..)
        .zip(ON_THREE_SFFS)
        .map(|(spi, middle)| [format!("{middle} {spi}/255"), format!("192.0.2.3/11 {spi}/254")])
        .collect();
    for (spi, middle) in (40..).zip(ON_THREE_SFFS) {
        let back = |first| {
            let hops = cat![
                at(255, 44, &[first]),
                at(254, 43, &[middle]),
                at(253, 42, &[ends[1].0]),
                at(252, 41, &[FIRST.0])
            ];
            sfp(spi - 10, Some(spi - 14), &hops)
        };
        // As printed, the reverse paths start at an RD that nobody announces.
        network.hear(&back("192.0.2.4/11"));
        assert_journeys(&network.journeys_back(spi + 4), &[&["no-function"]]);
        network.hear(&back(ends[2].0));
        assert_passes(&network.journeys_back(spi + 4), spi + 4, &[ends[2].0, middle, ends[1].0, FIRST.0]);

        let expected: Vec<[&str; 4]> = tails
            .iter()
            .map(|tail| ["192.0.2.1/11 43/255", "192.0.2.2/11 43/254", &tail[0], &tail[1]])
            .collect();
        assert_journeys(&network.journeys(43), &expected.iter().map(|it| &it[..]).collect::<Vec<_>>());
        // The other tails take its flows.
        tails.remove(0);
        network.hear(&withdraw(SFC, &sfir(middle, 43)));
    }
}
