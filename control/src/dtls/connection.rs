//! One of OpenSSL's connections, with datagrams in memory in place of a socket.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use dataplane::dtls::{Opener, Sealer, WriteKey};
use dataplane::wire::dtls::Record;
use openssl::cipher::Cipher;
use openssl::error::ErrorStack;
use openssl::nid::Nid;
use openssl::ssl::{ErrorCode, Ssl, SslStream};
use openssl::x509::X509VerifyResult;
use zeroize::Zeroizing;

use super::{Datagram, ffi};

/// OpenSSL sends a flight again after 1, 2 and 4 seconds. After this, a handshake is given up.
const PATIENCE: Duration = Duration::from_secs(8);

pub struct Connection {
    stream: SslStream<Pipe>,
    pub local: SocketAddr,
    pub peer: SocketAddr,
    began: Duration,
    /// The peer has sent something.
    pub is_answered: bool,
}

#[derive(Default)]
struct Pipe {
    incoming: Option<Vec<u8>>,
    outgoing: Vec<Vec<u8>>,
    /// The sequence number and the nonce of the last record that was written under the session's key.
    last_protected: Option<(u64, u64)>,
}

impl Read for Pipe {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        let datagram = self.incoming.take().filter(|datagram| !datagram.is_empty());
        datagram.ok_or(io::ErrorKind::WouldBlock)?.as_slice().read(room)
    }
}

impl Write for Pipe {
    fn write(&mut self, datagram: &[u8]) -> io::Result<usize> {
        let protected =
            Record::all(datagram).filter_map(|record| Some((record.header.sequence(), record.nonce()?)));
        self.last_protected = protected.last().or(self.last_protected);
        self.outgoing.push(datagram.into());
        Ok(datagram.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Connection {
    pub fn new(ssl: Ssl, (local, peer): (SocketAddr, SocketAddr), now: Duration) -> Result<Self, String> {
        let stream = SslStream::new(ssl, Pipe::default()).map_err(|error| reasons(&error))?;
        Ok(Self { stream, local, peer, began: now, is_answered: false })
    }

    /// Gives a new server its ClientHello. Returns whether that has a valid cookie, and else asks for one.
    pub fn listen(&mut self, hello: &[u8], out: &mut Vec<Datagram>) -> bool {
        (self.stream.get_mut().incoming, self.is_answered) = (Some(hello.into()), true);
        let has_cookie = ffi::listen(&mut self.stream);
        self.flush(out);
        has_cookie
    }

    /// Takes the handshake on, with a datagram or for its timer. Returns whether it is complete.
    pub fn advance(
        &mut self,
        datagram: Option<&[u8]>,
        now: Duration,
        out: &mut Vec<Datagram>,
    ) -> Result<bool, String> {
        self.is_answered |= datagram.is_some();
        self.stream.get_mut().incoming = datagram.map(Vec::from);
        let outcome = self.stream.do_handshake();
        self.flush(out);
        match outcome {
            Ok(()) => Ok(true),
            Err(error) if error.code() != ErrorCode::WANT_READ => Err(self.explain(&error)),
            Err(_) if now < self.began + PATIENCE => Ok(false),
            // A record under the wrong key gets no answer.
            Err(_) if self.is_answered => {
                Err("the handshake stalled: packets are lost, or the keys differ".into())
            }
            Err(_) => Err("the peer does not answer".into()),
        }
    }

    /// Gives a complete connection a datagram: the peer's last flight again, or an alert.
    /// Returns whether the peer has closed the session, which only one that holds the keys can do.
    pub fn is_closed_by(&mut self, datagram: &[u8]) -> bool {
        self.stream.get_mut().incoming = Some(datagram.into());
        loop {
            if let Err(error) = self.stream.ssl_read(&mut [0; 2048]) {
                return error.code() == ErrorCode::ZERO_RETURN;
            }
        }
    }

    /// Tells the peer that the session is over.
    pub fn close(&mut self, out: &mut Vec<Datagram>) {
        drop(self.stream.shutdown());
        self.flush(out);
    }

    /// Moves what OpenSSL has written to `out`. Once a client's key is with the workers, they alone may use it.
    /// So what that client writes later, under a nonce that they use too, goes nowhere.
    pub fn flush(&mut self, out: &mut Vec<Datagram>) {
        let is_handed_over = !self.stream.ssl().is_server() && self.stream.ssl().is_init_finished();
        let written =
            std::mem::take(&mut self.stream.get_mut().outgoing).into_iter().filter(|_| !is_handed_over);
        out.extend(written.map(|payload| Datagram { local: self.local, peer: self.peer, payload }));
    }

    pub fn has_client_random(&self, random: &[u8; 32]) -> bool {
        let mut own = [0; 32];
        self.stream.ssl().client_random(&mut own);
        own == *random
    }

    /// OpenSSL's name for the cipher suite.
    pub fn suite(&self) -> &'static str {
        self.stream.ssl().current_cipher().map_or("", |suite| suite.name())
    }

    /// For a client whose handshake is complete.
    pub fn sealer(&self, threads: usize) -> Result<Sealer, String> {
        let last = self.stream.get_ref().last_protected.ok_or("the handshake has sent no Finished")?;
        self.with_client_key(|key| Sealer::new(key, last, threads))
    }

    /// For a server whose handshake is complete.
    pub fn opener(&self, threads: usize) -> Result<Opener, String> {
        self.with_client_key(|key| Opener::new(key, threads))
    }

    /// The key block has both write keys and then both salts, the client's first (RFC 5246 section 6.3).
    fn with_client_key<T>(&self, make: impl FnOnce(&WriteKey) -> Result<T, ErrorStack>) -> Result<T, String> {
        let ssl = self.stream.ssl();
        let (cipher, digest) = match ssl.current_cipher().and_then(|suite| suite.cipher_nid()) {
            Some(Nid::AES_128_GCM) => (Cipher::aes_128_gcm(), c"SHA256"),
            Some(Nid::AES_256_GCM) => (Cipher::aes_256_gcm(), c"SHA384"),
            _ => return Err("the cipher is not AES-GCM".into()),
        };
        let (mut master, mut block) = (Zeroizing::new([0; 48]), Zeroizing::new([0; 2 * 32 + 4]));
        let (mut client, mut server) = ([0; 32], [0; 32]);
        if ssl.session().map(|session| session.master_key(&mut *master)) != Some(master.len()) {
            return Err("the handshake has no master secret".into());
        }
        ssl.client_random(&mut client);
        ssl.server_random(&mut server);
        let (seed, len) = ([&b"key expansion"[..], &server, &client].concat(), cipher.key_length());
        let derived = ffi::prf(digest, &*master, &seed, &mut *block).and_then(|()| {
            make(&WriteKey {
                cipher,
                key: &block[..len],
                salt: std::array::from_fn(|at| block[2 * len + at]),
            })
        });
        derived.map_err(|error| reasons(&error))
    }

    fn explain(&self, error: &openssl::ssl::Error) -> String {
        match (self.stream.ssl().verify_result(), error.ssl_error()) {
            (X509VerifyResult::OK, Some(stack)) => reasons(stack),
            (X509VerifyResult::OK, None) => error.to_string(),
            (refusal, _) => format!("its certificate is refused: {}", refusal.error_string()),
        }
    }
}

/// OpenSSL's words for an error, without its codes and source lines.
pub fn reasons(stack: &ErrorStack) -> String {
    let reasons: indexmap::IndexSet<_> = stack.errors().iter().filter_map(|error| error.reason()).collect();
    reasons.into_iter().collect::<Vec<_>>().join(", ")
}
