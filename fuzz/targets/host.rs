//! What a neighbour says to a node with virtual routers and authenticated BFD, as time passes.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chainring_fuzz::host::converse(input));
