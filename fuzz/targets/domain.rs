//! A domain file: read, and if it is valid, written back, drawn, compiled and linked for each node.
#![no_main]

use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::{self, Domain, Mac};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match domain::parse("fuzz.yaml", bytes) {
        Ok(loaded) => exercise(loaded.domain),
        Err(diagnostics) => {
            assert!(diagnostics.to_string().contains("fuzz.yaml"), "a refusal names the file")
        }
    }
});

fn exercise(mut domain: Domain) {
    // Passwords are never written out.
    let peers = domain.nodes.values_mut().flat_map(|node| &mut node.bgp).flat_map(|bgp| &mut bgp.peers);
    peers.for_each(|peer| peer.password = None);
    let written = serde_json::to_vec(&domain).expect("a valid domain can be written");
    let reread = domain::parse("written.json", &written).unwrap_or_else(|refusal| panic!("{refusal}"));
    assert_eq!(reread.domain, domain, "what `show config` prints is the same domain");

    // Mapping the largest flow table takes longer than all the rest.
    domain.nodes.values_mut().for_each(|node| node.proxy.flows = 16);
    for (name, node) in domain.nodes.iter().filter(|(_, node)| !node.is_foreign()) {
        let macs = vec![Mac([2, 0, 0, 0, 0, 1]); node.ports.len()];
        let program = Compiler::new(name, macs, 1).compile(&domain).expect("the node is in the domain");
        program.link(&Live::default());
        assert!(program.labels(&domain).is_sorted_by(|a, b| a.label < b.label), "a label has one meaning");
    }
}
