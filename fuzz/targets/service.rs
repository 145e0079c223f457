//! A frame on a service port.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chainring_fuzz::receive("sf", input));
