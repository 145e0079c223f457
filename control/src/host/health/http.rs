//! The request of an `http` check, and the status of its answer.

use std::net::{IpAddr, SocketAddr};

use super::Failure;

pub const DEFAULT_PORT: u16 = 80;
/// More than any answer has before the end of its status code.
const MAX_START: usize = 64;

pub struct Exchange {
    request: String,
    start: Vec<u8>,
}

impl Exchange {
    pub fn new(address: IpAddr, port: u16, path: &str) -> Self {
        let host = SocketAddr::new(address, port);
        let request = format!(
            "GET {path} HTTP/1.1\r\nHost: {host}\r\nUser-Agent: chainring\r\nConnection: close\r\n\r\n"
        );
        Self { request, start: Vec::new() }
    }

    pub fn request(&self) -> &[u8] {
        self.request.as_bytes()
    }

    /// Takes the next bytes of the answer. Returns the verdict as soon as they hold the status.
    pub fn read(&mut self, bytes: &[u8]) -> Option<Result<(), Failure>> {
        self.start.extend(bytes.iter().take(MAX_START - self.start.len()));
        let mut response = httparse::Response::new(&mut []);
        let is_sound = response.parse(&self.start).is_ok();
        match response.code {
            Some(200..400) => Some(Ok(())),
            Some(status) => Some(Err(Failure::Status(status))),
            None if is_sound && self.start.len() < MAX_START => None,
            None => Some(Err(Failure::NotHttp)),
        }
    }
}
