//! The side by which each hop enters a two-sided function.

use chainring_control::domain::Side::{self, Inside, Outside};

use crate::support::*;

/// The sides of the hops of `web` and of `mail`, which have these keys.
fn sides(web: &str, mail: &str) -> [Vec<Side>; 2] {
    let function = |vlan: u16| {
        format!(
            "{{node: left, speaks: ip, inside: {{port: sf, vlan: {vlan}}}, outside: {{port: sf, vlan: 1{vlan}}}}}"
        )
    };
    let domain = valid(changed(&format!(
        "functions.x: {}, functions.y: {}, paths.web: {{spi: 239, {web}}}, paths.mail: {{spi: 240, {mail}}}",
        function(1),
        function(2)
    )));
    ["web", "mail"].map(|name| {
        let path = &domain.paths[name];
        path.hops.iter().map(|hop| domain.entry_side(path, hop)).collect()
    })
}

#[test]
fn a_path_enters_inside_unless_it_or_its_reverse_says_otherwise() {
    let hops = "hops: {use: x}";
    assert_eq!(sides(hops, &format!("enter: outside, {hops}")), [[Inside], [Outside]]);
    assert_eq!(sides(&format!("reverse: mail, enter: inside, {hops}"), hops), [[Inside], [Outside]]);
    assert_eq!(
        sides(&format!("reverse: mail, {hops}"), &format!("enter: inside, {hops}")),
        [[Outside], [Inside]]
    );
}

#[test]
fn a_hop_turns_its_function_round_for_both_directions() {
    let found = sides(
        "reverse: mail, hops: [{use: x}, {use: y, enter: outside}]",
        "reverse: web, enter: outside, hops: [{use: y}, {use: x}]",
    );
    assert_eq!(found, [[Inside, Outside], [Inside, Outside]]);
}

#[test]
fn of_two_passes_through_one_function_the_first_mirrors_the_last() {
    let found = sides(
        "reverse: mail, enter: inside, hops: [{use: x}, {use: y}, {use: x, enter: outside}]",
        "hops: [{use: x}, {use: y}, {use: x}]",
    );
    assert_eq!(found, [[Inside, Inside, Outside], [Inside, Outside, Outside]]);
}
