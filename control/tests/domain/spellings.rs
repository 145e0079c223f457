//! Files as people save and type them give the same domain as a clean one, or a message that names the cause.

use crate::support::*;

#[test]
fn encodings_and_line_ends() {
    let marked = format!("\u{feff}{BASE}");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let files: [Vec<u8>; 10] = [
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(BASE, u16::to_le_bytes),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        marked.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
        [b"# Z\xfcrich, caf\xe9\n", BASE.as_bytes()].concat(),
        BASE.replace('\n', "\r\n").into(),
        BASE.replace('\n', "\r").into(),
        format!("{}\u{1a}", BASE.trim_end()).into(),
    ];
    for (index, file) in files.iter().enumerate() {
        assert_eq!(valid(file), valid(BASE), "file {index}");
    }
}

#[test]
fn document_markers() {
    for (head, tail) in [("---\n", ""), ("%YAML 1.2\n---\n", "...\n"), ("---\n---\n", "---\n# end\n")] {
        assert_eq!(valid(format!("{head}{BASE}{tail}")), valid(BASE));
    }
    assert_has(&only_error(format!("{BASE}---\nversion: 1\n")), ":34:1: error: a second YAML document");
}

#[test]
fn other_spellings_of_a_value() {
    let spellings = [
        (
            "spi: 239",
            &["spi: \"239\"", "spi: 0xEF", "spi: '0xef'", "spi: 0o357", "spi: +239", "spi:\t239"][..],
        ),
        ("label: 1000", &["label: 1_000", "label: !!int 1000"]),
        ("role: edge", &["role: EDGE", "role: \"Edge\""]),
        ("protocol: tcp", &["protocol: TCP", "protocol: 6", "protocol: [tcp]", "protocol: 06"]),
        ("type: firewall", &["type: Firewall", "type: 33"]),
        ("entropy-label: true", &["entropy-label: yes", "entropy-label: 'True'", "entropy-label: ON  \t"]),
        ("\"02:00:00:00:0f:01\"", &["02:00:00:00:0F:01", "02-00-00-00-0f-01", "0200.0000.0f01"]),
        ("dst: 203.0.113.0/24", &["dst: 203.0.113.9/24"]),
        ("value: \"0011\"", &["value: 0011", "value: 0x0011", "value: '00 11'", "value: 00:11"]),
        ("hops: [{si: 200, use: nat}]", &["hops: {si: 200, use: [nat]}"]),
        (
            "far: {endpoint: 192.0.2.3}",
            &["far: {endpoint: 192.0.2.3, ports: , routes: [], sr: ~, runtime: {}}"],
        ),
    ];
    for (clean, others) in spellings {
        for other in others {
            assert_eq!(valid(retyped(clean, other)), valid(BASE), "{other}");
        }
    }
    assert_eq!(valid(BASE).metadata["tag"].value, [0x00, 0x11]);
}

#[test]
fn empty_sections() {
    let clean = "version: 1\nnodes: {a: {endpoint: 192.0.2.1}}\n";
    for empty in ["", "~", "[]"] {
        let file =
            format!("{clean}functions: {empty}\npaths: {{}}\nclassifiers: {empty}\nmetadata: {empty}\n");
        assert_eq!(valid(file), valid(clean));
    }
    assert_has(&only_error("# nothing yet\n"), ":1:1: error: `version` is missing");
}

#[test]
fn anchors_and_merge_keys() {
    let templates =
        "x-a: &a {node: left, port: core}\nx-b: &b {node: far, mac: '02:00:00:00:0f:02'}\nfunctions:";
    let merged = retyped("functions:", templates)
        .replace("nat: {node: left, port: sf, mac: \"02:00:00:00:0f:02\"}", "nat: {<<: [*a, *b], port: sf}");
    assert_has(&merged, "<<");
    assert_eq!(valid(merged), valid(BASE));
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let cases = [
        ("    entropy-label", "\tentropy-label", "indent with plain spaces"),
        ("version: 1", "```yaml\nversion: 1", "Markdown fence"),
        ("version: 1", "version:\u{a0}1", "no-break space"),
        ("spi: 239", "spi: 0357", "leading zero"),
        ("spi: 239", "spi: 239.5", "is not a number"),
        ("spi: 239", "spi:239", "put a space after the colon"),
        ("spi: 239", "SPI: 239", "did you mean `spi`?"),
        ("entropy-label", "entropy_label", "did you mean `entropy-label`?"),
        ("protocol: tcp", "dst-port: 80, 443", "as a list"),
        ("protocol: tcp", "protocol: ", "`protocol` is empty"),
        ("value: \"0011\"", "value: 011", "two digits for each byte"),
        ("value: \"0011\"", "value: 00, in-band: 10", "a number and its unit"),
        ("198.51.100.1/24", "198.51.100.1", "with a prefix length"),
        ("steer: web", "steer: \"web\u{a0}\"", "`web\\u{a0}` holds a control or invisible character"),
        ("steer: web", "steer: *web", "define the anchor"),
        ("steer: web", "steer: !include web.yaml", "the tag `!include` means nothing here"),
        ("steer: web", "steer: {{ chain }}", "template"),
    ];
    for (clean, other, cause) in cases {
        assert_has(&only_error(retyped(clean, other)), cause);
    }
    let (before, after) = BASE.split_once("eth3").unwrap();
    assert_has(
        &only_error([before.as_bytes(), b"\xe9th3", after.as_bytes()].concat()),
        "save the file as UTF-8",
    );
}
