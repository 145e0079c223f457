//! A frame on a core port.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| chainring_fuzz::receive("core", input));
