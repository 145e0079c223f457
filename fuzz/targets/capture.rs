//! A capture file, as `replay` reads it.
#![no_main]

// The reader is a module of the binary, which has no library to link.
#[allow(dead_code)]
#[path = "../../src/capture_file/mod.rs"]
mod capture_file;

/// What the reader needs of the binary's module of this name.
mod failure {
    pub type Outcome<T> = Result<T, String>;

    pub trait Context<T> {
        fn context(self, doing: String) -> Outcome<T>;
    }

    impl<T, E: std::error::Error> Context<T> for Result<T, E> {
        fn context(self, doing: String) -> Outcome<T> {
            self.map_err(|error| format!("{doing}: {error}"))
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let path = std::env::temp_dir().join(format!("chainring-fuzz-{}.pcap", std::process::id()));
    std::fs::write(&path, bytes).expect("the temporary folder can be written");
    let records = capture_file::read(&path);
    std::fs::remove_file(&path).expect("the file is ours");

    let mac = dataplane::wire::Mac([2, 0, 0, 0, 0, 1]);
    let receiver = capture_file::Receiver { mac, vlan: Some(7), any_mac: true };
    for record in records.into_iter().flatten() {
        assert!(record.into_frame(receiver).len() <= bytes.len() + 18, "a link header is all that is added");
    }
});
