//! A peer's bytes: through the codec, a session and the RIB into a domain, which is then compiled.
#![no_main]

use chainring_control::bgp;
use chainring_control::compile::{Compiler, Live};
use chainring_control::domain::Mac;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let domain = bgp::exercise(bytes);
    let mut compiler = Compiler::new("a", vec![Mac([2, 0, 0, 0, 0, 1]); 3], 1);
    compiler.compile(&domain).expect("no peer can remove the node").link(&Live::default());
});
