//! A frame on an edge port.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chainring_fuzz::receive("lan", input));
