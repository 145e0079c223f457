//! What OpenSSL is told for a handshake: the versions and ciphers, who this node is, and whom it expects.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use openssl::asn1::Asn1Time;
use openssl::bn::BigNum;
use openssl::dh::Dh;
use openssl::error::ErrorStack;
use openssl::ex_data::Index;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslMethod, SslOptions, SslSessionCacheMode, SslVerifyMode, SslVersion,
};
use openssl::x509::verify::X509VerifyFlags;

use super::connection::reasons;
use super::cookie::Valid;
use super::secrets::{Identity, Secrets, bad};
use crate::domain::{Cipher, Dtls};
use crate::secret::{BadSecret, Secret};

/// A node's secrets, ready for handshakes.
pub struct Credentials {
    context: SslContext,
    party: Index<Ssl, Party>,
    secrets: Secrets,
    cipher: Option<Cipher>,
}

/// What the callbacks know of one handshake.
struct Party {
    psk: Option<Secret>,
    /// It names both endpoints, so that a key which many nodes share cannot lead a tunnel to the wrong one.
    psk_identity: String,
    cookies: Option<Valid>,
}

/// The end of a tunnel that this node is.
pub enum Role {
    Client,
    Server(Valid),
}

impl Credentials {
    /// Reads the files.
    pub fn load(settings: &Dtls) -> Result<Self, BadSecret> {
        let secrets = Secrets::read(settings)?;
        let file = settings.certificate_file.as_deref().or(settings.files().next().map(|(_, path)| path));
        let refused =
            |error| bad(file.unwrap_or_default(), format!("OpenSSL refuses it: {}", reasons(&error)));
        let (context, party) = context(secrets.identity.as_ref()).map_err(refused)?;
        Ok(Self { context, party, secrets, cipher: settings.cipher })
    }

    /// When the node's certificate runs out, if it has one.
    pub fn expiry(&self) -> Option<SystemTime> {
        let end = Asn1Time::from_unix(0)
            .ok()?
            .diff(self.secrets.identity.as_ref()?.certificate.not_after())
            .ok()?;
        let seconds = i64::from(end.days) * 86_400 + i64::from(end.secs);
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds.try_into().unwrap_or(0)))
    }

    /// Whether the node has a certificate that peers will not take for this endpoint.
    pub fn certificate_omits(&self, endpoint: IpAddr) -> bool {
        let octets = match endpoint {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        self.secrets.identity.as_ref().is_some_and(|identity| {
            let names = identity.certificate.subject_alt_names();
            !names.iter().flatten().any(|name| name.ipaddress() == Some(&octets))
        })
    }

    /// For a handshake between this node's endpoint `local` and `peer`, in datagrams of up to `mtu` bytes.
    pub(super) fn ssl(&self, role: Role, (local, peer): (IpAddr, IpAddr), mtu: u16) -> Result<Ssl, String> {
        let psk = self.secrets.psk(peer).cloned();
        let suites = suites(self.cipher, self.secrets.identity.is_some(), psk.is_some());
        if suites.is_empty() {
            return Err("this node has neither a certificate nor a pre-shared key for that peer".into());
        }
        let make = || {
            let mut ssl = Ssl::new(&self.context)?;
            ssl.set_cipher_list(&suites)?;
            ssl.set_mtu(mtu.into())?;
            ssl.param_mut().set_ip(peer)?;
            let (psk_identity, cookies) = match role {
                Role::Client => (format!("{local}-{peer}"), None),
                Role::Server(cookies) => (format!("{peer}-{local}"), Some(cookies)),
            };
            if cookies.is_some() {
                ssl.set_accept_state()
            } else {
                ssl.set_connect_state()
            }
            ssl.set_ex_data(self.party, Party { psk, psk_identity, cookies });
            Ok(ssl)
        };
        make().map_err(|error| reasons(&error))
    }
}

/// The first that both ends have is taken. Only plain `PSK` lacks forward secrecy: it is all that some peers offer.
fn suites(cipher: Option<Cipher>, has_certificate: bool, has_psk: bool) -> String {
    let exchanges = [
        ("ECDHE-ECDSA", has_certificate),
        ("ECDHE-RSA", has_certificate),
        ("DHE-PSK", has_psk),
        ("PSK", has_psk),
    ];
    let ciphers = [(Cipher::Aes128Gcm, "AES128-GCM-SHA256"), (Cipher::Aes256Gcm, "AES256-GCM-SHA384")];
    let mut suites = Vec::new();
    for (exchange, _) in exchanges.into_iter().filter(|&(_, is_possible)| is_possible) {
        let allowed = ciphers.iter().filter(|(kind, _)| cipher.is_none_or(|only| only == *kind));
        suites.extend(allowed.map(|(_, name)| format!("{exchange}-{name}")));
    }
    suites.join(":")
}

fn context(identity: Option<&Identity>) -> Result<(SslContext, Index<Ssl, Party>), ErrorStack> {
    let mut context = SslContext::builder(SslMethod::dtls())?;
    context.set_min_proto_version(Some(SslVersion::DTLS1_2))?;
    context.set_max_proto_version(Some(SslVersion::DTLS1_2))?;
    context.set_security_level(2);
    // Workers could not follow a renegotiation, and a resumed session would not prove anew who the peer is.
    context.set_options(SslOptions::NO_RENEGOTIATION | SslOptions::NO_TICKET | SslOptions::NO_COMPRESSION);
    context.set_options(SslOptions::NO_QUERY_MTU | SslOptions::CIPHER_SERVER_PREFERENCE);
    context.set_session_cache_mode(SslSessionCacheMode::OFF);
    context.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    let group = Dh::from_pqg(BigNum::get_rfc3526_prime_3072()?, None, BigNum::from_u32(2)?)?;
    context.set_tmp_dh(&group)?;
    if let Some(Identity { certificate, chain, key, trusted }) = identity {
        context.set_certificate(certificate)?;
        chain.iter().try_for_each(|link| context.add_extra_chain_cert(link.clone()))?;
        context.set_private_key(key)?;
        trusted.iter().try_for_each(|anchor| context.cert_store_mut().add_cert(anchor.clone()))?;
        // So that an intermediate authority, or a peer's own certificate, can be what is trusted.
        context.verify_param_mut().set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
    }
    let party = party_index()?;
    set_callbacks(&mut context, party);
    Ok((context.build(), party))
}

/// OpenSSL never takes an index back, so there is one for the process.
fn party_index() -> Result<Index<Ssl, Party>, ErrorStack> {
    static INDEX: std::sync::OnceLock<Result<Index<Ssl, Party>, ErrorStack>> = std::sync::OnceLock::new();
    INDEX.get_or_init(Ssl::new_ex_index).clone()
}

/// To OpenSSL, a key or a cookie of no bytes is a refusal.
fn set_callbacks(context: &mut SslContextBuilder, index: Index<Ssl, Party>) {
    let put = |room: &mut [u8], bytes: &[u8]| {
        room.get_mut(..bytes.len()).map(|room| room.copy_from_slice(bytes)).map(|()| bytes.len())
    };
    context.set_psk_client_callback(move |ssl, _, identity, key| {
        let give = |party: &Party| {
            put(identity, format!("{}\0", party.psk_identity).as_bytes())?;
            put(key, party.psk.as_ref()?.bytes())
        };
        Ok(ssl.ex_data(index).and_then(give).unwrap_or(0))
    });
    context.set_psk_server_callback(move |ssl, identity, key| {
        let party = ssl.ex_data(index).filter(|party| identity == Some(party.psk_identity.as_bytes()));
        Ok(party.and_then(|party| put(key, party.psk.as_ref()?.bytes())).unwrap_or(0))
    });
    context.set_cookie_generate_cb(move |ssl, room| {
        Ok(ssl.ex_data(index).and_then(|party| put(room, party.cookies.as_ref()?.newest())).unwrap_or(0))
    });
    context.set_cookie_verify_cb(move |ssl, cookie| {
        ssl.ex_data(index)
            .and_then(|party| party.cookies.as_ref())
            .is_some_and(|valid| valid.contains(cookie))
    });
}
