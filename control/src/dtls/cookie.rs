//! Cookies, by which a client shows that it gets what is sent to its address (RFC 6347 section 4.2.1).

use std::net::SocketAddr;
use std::time::Duration;

use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::pkey::{PKey, Private};
use openssl::sign::Signer;

/// A cookie holds in the period that it was made in, and in the next.
const PERIOD: Duration = Duration::from_secs(30);

pub struct Cookies(PKey<Private>);

/// The cookies that hold for one client: that to give it, and that of the period before.
#[derive(Clone)]
pub struct Valid([Vec<u8>; 2]);

impl Cookies {
    pub fn new() -> Result<Self, ErrorStack> {
        let mut secret = zeroize::Zeroizing::new([0; 32]);
        openssl::rand::rand_bytes(&mut *secret)?;
        PKey::hmac(&*secret).map(Self)
    }

    pub fn valid_for(&self, client: SocketAddr, now: Duration) -> Result<Valid, ErrorStack> {
        let period = now.as_secs() / PERIOD.as_secs();
        let cookie = |period: u64| {
            Signer::new(MessageDigest::sha256(), &self.0)?
                .sign_oneshot_to_vec(format!("{period} {client}").as_bytes())
        };
        Ok(Valid([cookie(period)?, cookie(period.wrapping_sub(1))?]))
    }
}

impl Valid {
    pub fn newest(&self) -> &[u8] {
        &self.0[0]
    }

    pub fn contains(&self, cookie: &[u8]) -> bool {
        self.0.iter().any(|valid| valid.len() == cookie.len() && openssl::memcmp::eq(valid, cookie))
    }
}
