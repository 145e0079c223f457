//! What a client sends on the control socket, and what a node answers.
#![no_main]

use chainring_control::api::Request;
use chainring_control::domain;

// The codec is private to its crate, and a real socket would slow each run a hundredfold.
#[allow(dead_code)]
#[path = "../../control/src/api/envelope.rs"]
mod envelope;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut stream = bytes;
    while let Ok(Some(line)) = envelope::read_line(&mut stream, 2048) {
        let _ = envelope::decode_reply::<serde_json::Value>(&line);
        match envelope::decode_request::<Request>(&line) {
            Ok(request) => {
                let again = envelope::encode_request(&request).expect("a request can be written");
                let again = envelope::decode_request::<Request>(&again).expect("and read again");
                assert_eq!(format!("{again:?}"), format!("{request:?}"));
            }
            Err(refusal) => {
                let reply = envelope::encode_reply::<()>(Err(&refusal)).expect("a refusal can be written");
                assert_eq!(reply.iter().position(|&byte| byte == b'\n'), Some(reply.len() - 1), "one line");
                assert_eq!(envelope::decode_reply::<()>(&reply).ok(), Some(Err(refusal)));
            }
        }
    }
});
