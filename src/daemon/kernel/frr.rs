//! Asks FRR's daemons for their databases, over the sockets that `vtysh` uses.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use control::kernel::sids::{Igp, Sid};

const PATIENCE: Duration = Duration::from_secs(5);
const LONGEST_ANSWER: usize = 64 << 20;

/// What each daemon said last. That stays while a daemon is away, as its routes decide what can be reached.
#[derive(Default)]
pub struct Frr {
    sids: [Vec<Sid>; Igp::ALL.len()],
    trouble: Option<String>,
}

impl Frr {
    pub fn sids(&mut self, folder: &Path) -> Vec<Sid> {
        let (mut troubles, mut absent) = (Vec::new(), 0);
        for (igp, sids) in Igp::ALL.into_iter().zip(&mut self.sids) {
            let socket = folder.join(igp.socket());
            match ask(&socket, igp.command()) {
                Ok(answer) => *sids = igp.sids(&answer),
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => {
                    absent += 1
                }
                Err(error) => troubles.push(format!("cannot ask FRR at {}: {error}", socket.display())),
            }
        }
        let nobody = || format!("neither ospfd nor isisd listens in {}", folder.display());
        let trouble = troubles.pop().or((absent == Igp::ALL.len()).then(nobody));
        if let Some(new) = trouble.as_ref().filter(|_| trouble != self.trouble) {
            tracing::warn!("{new}");
        }
        self.trouble = trouble;
        self.sids.concat()
    }
}

/// A command ends with a zero byte, and its answer with three of them and a status.
fn ask(socket: &Path, command: &str) -> io::Result<String> {
    let mut daemon = UnixStream::connect(socket)?;
    daemon.set_read_timeout(Some(PATIENCE))?;
    daemon.write_all(format!("{command}\0").as_bytes())?;
    let (mut answer, mut chunk) = (Vec::new(), [0; 16 << 10]);
    loop {
        match answer.split_last_chunk() {
            Some((text, [0, 0, 0, 0])) => return Ok(String::from_utf8_lossy(text).into_owned()),
            Some((text, [0, 0, 0, _])) => return Err(io::Error::other(String::from_utf8_lossy(text).trim())),
            _ if answer.len() > LONGEST_ANSWER => return Err(ErrorKind::FileTooLarge.into()),
            _ => {}
        }
        match daemon.read(&mut chunk)? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            len => answer.extend_from_slice(&chunk[..len]),
        }
    }
}
