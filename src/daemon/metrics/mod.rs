//! Prometheus metrics, over as much HTTP as a scrape needs.

mod families;
mod page;

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use control::api::{Code, Refusal};
use nix::sys::socket::{Shutdown, shutdown};

use self::families::Snapshot;
use super::control::Control;

const MAX_SCRAPERS: usize = 16;
const MAX_REQUEST_BYTES: usize = 16 << 10;
const PATIENCE: Duration = Duration::from_secs(10);
const TEXT_FORMAT: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Listens nowhere until it is told to.
pub struct Exporter {
    control: Control,
    listening: Option<(SocketAddr, Arc<TcpListener>)>,
}

impl Exporter {
    pub fn new(control: Control) -> Self {
        Self { control, listening: None }
    }

    /// After an error it listens nowhere.
    pub fn listen(&mut self, address: Option<SocketAddr>) -> Result<(), Refusal> {
        if self.listening.as_ref().map(|(address, _)| *address) == address {
            return Ok(());
        }
        if let Some((_, listener)) = self.listening.take() {
            // Frees the address at once, and ends the thread that waits in `accept`.
            let _ = shutdown(listener.as_raw_fd(), Shutdown::Both);
        }
        let Some(address) = address else { return Ok(()) };
        let failed =
            |error| Refusal::new(Code::Failed, format!("cannot serve metrics on {address}: {error}"));
        let listener = Arc::new(TcpListener::bind(address).map_err(failed)?);
        let (accepting, control) = (Arc::clone(&listener), self.control.clone());
        thread::Builder::new()
            .name("metrics".into())
            .spawn(move || accept(&accepting, control))
            .map_err(failed)?;
        self.listening = Some((address, listener));
        tracing::info!("metrics are at http://{address}/metrics");
        Ok(())
    }
}

fn accept(listener: &TcpListener, control: Control) {
    // Each scraper's thread holds a reference, which counts them.
    let control = Arc::new(control);
    loop {
        match listener.accept() {
            Ok((stream, _)) if Arc::strong_count(&control) <= MAX_SCRAPERS => {
                let control = Arc::clone(&control);
                let _ = thread::Builder::new().name("scraper".into()).spawn(move || answer(stream, &control));
            }
            Ok(_one_too_many) => {}
            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    }
}

fn answer(mut stream: TcpStream, control: &Control) -> io::Result<()> {
    let head = read_head(&mut stream)?;
    let mut words = head.split([' ', '?']);
    let (method, path) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
    let scrape = || Snapshot::take(control).ok()?.encode().ok();
    let (status, kind, body) = match (method, path) {
        ("GET" | "HEAD", "/metrics") => match scrape() {
            Some(metrics) => ("200 OK", TEXT_FORMAT, metrics),
            None => ("503 Service Unavailable", "text/plain", "The node is stopping.\n".into()),
        },
        _ => ("404 Not Found", "text/plain", "There is only GET /metrics.\n".into()),
    };
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n"
    );
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.write_all(head.as_bytes())?;
    stream.write_all(if method == "HEAD" { b"" } else { body.as_bytes() })
}

/// Reads up to the empty line, in bounded time and space.
fn read_head(stream: &mut TcpStream) -> io::Result<String> {
    let deadline = Instant::now() + PATIENCE;
    let (mut head, mut chunk) = (String::new(), [0; 1024]);
    while !head.contains("\n\r\n") && !head.contains("\n\n") {
        // A timeout of zero is an error, as it should be here.
        stream.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        let length = stream.read(&mut chunk)?;
        if length == 0 || head.len() > MAX_REQUEST_BYTES {
            return Err(ErrorKind::InvalidData.into());
        }
        head += &String::from_utf8_lossy(&chunk[..length]);
    }
    Ok(head)
}
