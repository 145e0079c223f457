//! Signs a session's packets and verifies its peer's (RFC 5880 section 6.7).

use std::time::Duration;

use dataplane::wire::bfd::Signed;
use hashbrown::HashMap;
use md5::Md5;
use sha1::{Digest, Sha1};
use subtle::ConstantTimeEq;

use crate::domain::BfdAuthentication::*;
use crate::domain::{BfdKey, Domain};
use crate::host::random;
use crate::secret::{BadSecret, Secret};

/// The secrets of one node's BFD keys, by file. The engine opens no file, so they are read for it.
#[derive(Clone, Debug, Default)]
pub struct BfdSecrets(HashMap<String, Secret>);

impl BfdSecrets {
    pub fn read(domain: &Domain, node: &str) -> Result<Self, BadSecret> {
        let mut limits = HashMap::<_, usize>::new();
        for key in domain.bfd_keys_of(node) {
            let limit = limits.entry(&key.secret_file).or_insert(usize::MAX);
            *limit = key.kind.longest_secret().min(*limit);
        }
        let read = |(file, limit): (&String, usize)| Ok((file.clone(), Secret::read(file, limit)?));
        limits.into_iter().map(read).collect::<Result<_, _>>().map(Self)
    }

    /// Keeps those of other files, to which a rollback may return.
    pub fn update(&mut self, newer: Self) {
        self.0.extend(newer.0);
    }

    fn of(&self, key: &BfdKey) -> Option<&[u8]> {
        self.0.get(&key.secret_file).map(Secret::bytes).filter(|it| it.len() <= key.kind.longest_secret())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the peer's packets are not authenticated")]
    Missing,
    #[error("the peer's packets are authenticated, and this node has no key")]
    Unexpected,
    #[error("the peer uses key {id} of type {kind}, which this node does not have")]
    UnknownKey { kind: u8, id: u8 },
    #[error("the peer has another secret")]
    WrongSecret,
    #[error("the peer's sequence number is out of range")]
    Sequence,
}

pub struct Authentication {
    /// Empty where the session has none.
    pub keys: Vec<BfdKey>,
    /// Why the peer's latest packet was refused, if it was.
    pub refusal: Option<Refusal>,
    sent: u32,
    /// The peer's latest sequence number, and when it came.
    heard: Option<(u32, Duration)>,
}

impl Authentication {
    pub fn new(keys: Vec<BfdKey>) -> Self {
        Self { keys, refusal: None, sent: random(), heard: None }
    }

    /// None while the secret is unknown. Every packet gets a new sequence number, which suits all types.
    pub fn sign(&mut self, packet: &[u8], secrets: &BfdSecrets) -> Option<Vec<u8>> {
        let Some(key) = self.keys.first() else { return Some(packet.into()) };
        let secret = secrets.of(key)?;
        if key.kind == Simple {
            return Some(Signed::build(packet, (key.kind as u8, key.id), secret));
        }
        self.sent = self.sent.wrapping_add(1);
        let data = [&[0][..], &self.sent.to_be_bytes(), &vec![0; key.kind.longest_secret()]].concat();
        Some(with_digest(&Signed::build(packet, (key.kind as u8, key.id), &data), key, secret))
    }

    /// A sequence number is forgotten after twice the detection time, as the peer may have restarted.
    pub fn verify(
        &mut self,
        packet: Option<Signed>,
        secrets: &BfdSecrets,
        (misses, detection_time): (u8, Duration),
        now: Duration,
    ) -> Result<(), Refusal> {
        self.heard.take_if(|(_, at)| now >= at.saturating_add(detection_time.saturating_mul(2)));
        let verdict = match packet {
            None if self.keys.is_empty() => Ok(()),
            None => Err(Refusal::Missing),
            Some(_) if self.keys.is_empty() => Err(Refusal::Unexpected),
            Some(packet) => self.verify_signed(packet, secrets, misses, now),
        };
        self.refusal = verdict.err();
        verdict
    }

    fn verify_signed(
        &mut self,
        Signed { bytes, kind, key_id: id, data }: Signed,
        secrets: &BfdSecrets,
        misses: u8,
        now: Duration,
    ) -> Result<(), Refusal> {
        let key = self.keys.iter().find(|key| (key.kind as u8, key.id) == (kind, id));
        let (key, secret) =
            key.zip(key.and_then(|key| secrets.of(key))).ok_or(Refusal::UnknownKey { kind, id })?;
        let equal = |a: &[u8], b: &[u8]| bool::from(a.ct_eq(b)).then_some(()).ok_or(Refusal::WrongSecret);
        if key.kind == Simple {
            return equal(data, secret);
        }
        let fits = |(_, digest): &(&[u8; 5], &[u8])| digest.len() == key.kind.longest_secret();
        let (&[_, sequence @ ..], _) = data.split_first_chunk().filter(fits).ok_or(Refusal::WrongSecret)?;
        equal(bytes, &with_digest(bytes, key, secret))?;

        let sequence = u32::from_be_bytes(sequence);
        let least = u32::from(matches!(key.kind, MeticulousKeyedMd5 | MeticulousKeyedSha1));
        let window = least..=3 * u32::from(misses);
        if self.heard.is_some_and(|(last, _)| !window.contains(&sequence.wrapping_sub(last))) {
            return Err(Refusal::Sequence);
        }
        self.heard = Some((sequence, now));
        Ok(())
    }
}

/// The packet with its last field made anew: a digest of it all, taken with the secret in that place.
fn with_digest(packet: &[u8], key: &BfdKey, secret: &[u8]) -> Vec<u8> {
    let head = &packet[..packet.len().saturating_sub(key.kind.longest_secret())];
    let mut keyed = [head, secret].concat();
    keyed.resize(packet.len(), 0);
    match key.kind {
        KeyedMd5 | MeticulousKeyedMd5 => [head, &Md5::digest(keyed)].concat(),
        _ => [head, &Sha1::digest(keyed)].concat(),
    }
}
