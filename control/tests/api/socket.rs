use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::Duration;

use chainring_control::api::*;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tempfile::TempDir;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Ask {
    Echo(String),
    Stay,
    Refuse,
    Count(u32),
}

fn converse(mut connection: Connection) {
    while let Some(ask) = connection.next_request() {
        match ask {
            Ask::Echo(text) => connection.reply(Ok(text)),
            Ask::Refuse => connection.reply::<()>(Err(Refusal::new(Code::Conflict, "not now"))),
            Ask::Count(to) => (0..to).for_each(|n| connection.reply(Ok(n))),
            Ask::Stay => {
                connection.allow_idling();
                connection.reply(Ok(()));
            }
        }
    }
}

fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("s.sock");
    (folder, path)
}

fn serve(path: &Path) -> Server {
    Claim::new(path).unwrap().serve(converse).unwrap()
}

fn echo(path: &Path) -> Result<String, ClientError> {
    Client::connect(path)?.call(&Ask::Echo("hello\n".into()))
}

#[test]
fn results_refusals_and_streams_share_a_connection() {
    let (_folder, path) = place();
    let _server = serve(&path);
    let mut client = Client::connect(&path).unwrap();
    let refused = client.call::<()>(&Ask::Refuse);
    assert!(matches!(refused, Err(ClientError::Refused(Refusal { code: Code::Conflict, .. }))));
    assert_eq!(client.call::<u32>(&Ask::Count(2)).unwrap(), 0);
    assert_eq!(client.receive::<u32>().unwrap(), 1);
    client.call::<()>(&Ask::Stay).unwrap();
}

#[test]
fn bad_lines_are_answered_and_the_connection_goes_on() {
    let (_folder, path) = place();
    let _server = serve(&path);
    let mut stream = BufReader::new(UnixStream::connect(&path).unwrap());
    let mut ask = |line: &[u8]| {
        stream.get_mut().write_all(&[line, b"\n"].concat()).unwrap();
        serde_json::from_str::<Value>(&(&mut stream).lines().next().unwrap().unwrap()).unwrap()
    };
    let nested = "[".repeat(100_000);
    for bad in [
        b"",
        &b"\xff\x00"[..],
        br#"{"version":1,"request":"x"}"#,
        br#"{"request":"stay"}"#,
        nested.as_bytes(),
    ] {
        assert_eq!(ask(bad)["error"]["code"], "bad-request");
    }
    for later in [&br#"{"version":2,"request":"stay"}"#[..], br#"{"version":2,"other":[]}"#] {
        assert_eq!(ask(later)["error"]["code"], "unsupported-version");
    }
    assert_eq!(ask(br#"{"version":1,"request":{"echo":"x"}}"#), json!({"version": 1, "result": "x"}));
}

#[test]
fn an_endless_line_is_cut_off() {
    let (_folder, path) = place();
    let _server = serve(&path);
    let mut stream = UnixStream::connect(&path).unwrap();
    let mebibyte = vec![b' '; 1 << 20];
    let taken = (0..1000).take_while(|_| stream.write_all(&mebibyte).is_ok()).count();
    assert!(taken.abs_diff(MAX_REQUEST_BYTES >> 20) <= 8, "{taken} MiB");
    assert!(BufReader::new(stream).lines().next().unwrap().unwrap().contains("too-large"));
    assert_eq!(echo(&path).unwrap(), "hello\n");
}

#[test]
fn the_socket_is_for_owner_and_group_and_leaves_nothing_behind() {
    let (folder, path) = place();
    let claim = Claim::new(&path).unwrap();
    assert!(matches!(echo(&path), Err(ClientError::NotRunning(_))));
    let server = claim.serve(converse).unwrap();
    assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o660);
    drop(server);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
fn a_second_claim_is_refused_before_and_after_the_socket_appears() {
    let (_folder, path) = place();
    let claim = Claim::new(&path).unwrap();
    assert!(matches!(Claim::new(&path), Err(ClaimError::InUse(_))));
    let _server = claim.serve(converse).unwrap();
    assert!(matches!(Claim::new(&path), Err(ClaimError::InUse(_))));
    assert!(echo(&path).is_ok());
}

#[test]
fn only_a_dead_socket_is_replaced() {
    let (_folder, path) = place();
    fs::write(&path, "precious").unwrap();
    assert!(matches!(Claim::new(&path), Err(ClaimError::NotASocket(_))));
    fs::remove_file(&path).unwrap();

    let other_program = UnixListener::bind(&path).unwrap();
    assert!(matches!(Claim::new(&path), Err(ClaimError::InUse(_))));
    drop(other_program);
    let _server = serve(&path);
    assert!(echo(&path).is_ok());
}

#[test]
fn stalled_clients_give_up_their_seats() {
    let (_folder, path) = place();
    let _server = serve(&path);
    let stall = |n| {
        let mut stream = UnixStream::connect(&path).unwrap();
        let never_read = b"{\"version\":1,\"request\":{\"count\":2000}}\n";
        stream.write_all(if n % 2 == 0 { b"{\"vers" } else { never_read }).unwrap();
        stream
    };
    let _stalled: Vec<_> = (0..MAX_CLIENTS).map(stall).collect();
    assert!((0..30).any(|_| {
        sleep(Duration::from_millis(600));
        echo(&path).is_ok()
    }));
}

#[test]
fn one_client_too_many_is_told_so() {
    let (_folder, path) = place();
    let _server = serve(&path);
    let stay = |_| {
        let mut client = Client::connect(&path).unwrap();
        client.call::<()>(&Ask::Stay).unwrap();
        client
    };
    let _seated: Vec<_> = (0..MAX_CLIENTS).map(stay).collect();
    sleep(Duration::from_millis(700));
    assert!(matches!(echo(&path), Err(ClientError::Refused(Refusal { code: Code::Busy, .. }))));
}
