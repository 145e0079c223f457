//! What every message has, whatever it asks or answers: one line, with the protocol's version.

use std::fmt::Display;
use std::io::{self, BufRead, Read};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use crate::domain::{Diagnostics, MAX_FILE_SIZE, Problem};

const VERSION: u32 = 1;

/// Room for the largest domain file, and for JSON's escapes in it.
pub const MAX_REQUEST_BYTES: usize = MAX_FILE_SIZE + MAX_FILE_SIZE / 4;

/// Why a request was not carried out. Unless its code says otherwise, nothing has changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub code: Code,
    pub message: String,
    /// Of a domain file that is not valid.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
}

impl Refusal {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string(), problems: Vec::new() }
    }
}

impl From<Diagnostics> for Refusal {
    fn from(diagnostics: Diagnostics) -> Self {
        Self { code: Code::Invalid, message: diagnostics.to_string(), problems: diagnostics.problems }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Code {
    BadRequest,
    UnsupportedVersion,
    TooLarge,
    Busy,
    /// The domain file has errors.
    Invalid,
    NeedsRestart,
    NotFound,
    /// The request does not fit the state that the node is in.
    Conflict,
    /// The change is made, but a worker has not taken it up yet.
    WorkerStuck,
    /// Also stands for the codes of later releases.
    #[serde(other)]
    Failed,
}

#[derive(Serialize, Deserialize)]
struct RequestLine<R> {
    version: u32,
    request: R,
}

#[derive(Serialize)]
struct ReplyLine<'a, T> {
    version: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<&'a T>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a Refusal>,
}

pub(super) fn encode_request(request: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    line(&RequestLine { version: VERSION, request })
}

pub(super) fn decode_request<R: DeserializeOwned>(line: &[u8]) -> Result<R, Refusal> {
    let unsupported = |version| {
        let message = format!("this program speaks version {VERSION} of the protocol, not {version}");
        Refusal::new(Code::UnsupportedVersion, message)
    };
    match serde_json::from_slice(line) {
        Ok(RequestLine { version: VERSION, request }) => Ok(request),
        Ok(RequestLine { version, .. }) => Err(unsupported(version)),
        // Another version's requests need not look like ours.
        Err(error) => match serde_json::from_slice::<RequestLine<Option<IgnoredAny>>>(line) {
            Ok(RequestLine { version, .. }) if version != VERSION => Err(unsupported(version)),
            _ => Err(Refusal::new(
                Code::BadRequest,
                format!("cannot read the request: {:.400}", error.to_string()),
            )),
        },
    }
}

pub(super) fn encode_reply<T: Serialize>(reply: Result<&T, &Refusal>) -> serde_json::Result<Vec<u8>> {
    line(&ReplyLine { version: VERSION, result: reply.ok(), error: reply.err() })
}

pub(super) fn decode_reply<T: DeserializeOwned>(line: &[u8]) -> serde_json::Result<Result<T, Refusal>> {
    #[derive(Deserialize)]
    struct Done<T> {
        result: T,
    }
    #[derive(Deserialize)]
    struct Refused {
        error: Option<Refusal>,
    }
    match serde_json::from_slice(line)? {
        Refused { error: Some(refusal) } => Ok(Err(refusal)),
        Refused { error: None } => serde_json::from_slice(line).map(|Done { result }| Ok(result)),
    }
}

fn line(message: &impl Serialize) -> serde_json::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(line)
}

/// The next line, or `None` at the end of the stream. One beyond `limit` is `FileTooLarge`.
pub(super) fn read_line(stream: &mut impl BufRead, limit: usize) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    match stream.take(limit as u64 + 1).read_until(b'\n', &mut line)? {
        0 => Ok(None),
        length if length > limit => Err(io::ErrorKind::FileTooLarge.into()),
        _ => Ok(Some(line)),
    }
}

pub(super) fn too_large() -> Refusal {
    Refusal::new(Code::TooLarge, format!("a request may have at most {} MiB", MAX_REQUEST_BYTES >> 20))
}
