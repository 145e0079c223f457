use std::process::Command;

use dataplane::DropReason;

#[test]
fn troubleshooting_covers_exactly_the_drop_reasons() {
    let (_, drops) = include_str!("../../docs/counters.md").split_once("## Drops").unwrap();
    let rows = drops.lines().filter_map(|line| line.strip_prefix("| `")?.split_once('`'));
    let mut listed: Vec<DropReason> = rows.map(|(name, _)| name.parse().unwrap()).collect();
    listed.sort();
    assert_eq!(listed, DropReason::ALL);
}

#[test]
fn every_command_and_topic_is_in_the_manual() {
    let manual = include_str!("../../docs/commands.md");
    for (parent, prefix) in [(None, ""), (Some("show"), "show ")] {
        let help = Command::new(env!("CARGO_BIN_EXE_chainring")).args(parent).arg("-h").output().unwrap();
        let help = String::from_utf8(help.stdout).unwrap();
        let lines = help.split_once("Commands:\n").unwrap().1.lines();
        let names = lines.map_while(|line| line.split_whitespace().next()).filter(|name| *name != "help");
        let names: Vec<&str> = names.collect();
        assert!(names.len() > 10, "{help}");
        for name in names {
            assert!(manual.contains(&format!("| `{prefix}{name}")), "{prefix}{name}");
        }
    }
}
