//! The keys of one session at work. OpenSSL's AES-GCM does the cryptography.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::atomic::AtomicCell;
use crossbeam::utils::CachePadded;
use openssl::cipher::CipherRef;
use openssl::cipher_ctx::CipherCtx;
use openssl::error::ErrorStack;

use super::ReplayWindow;
use crate::DropReason;
use crate::wire::dtls::{Header, LAST_SEQUENCE, NONCE_LEN, Parts};

/// What a handshake yields for the records of its client.
pub struct WriteKey<'a> {
    pub cipher: &'a CipherRef,
    pub key: &'a [u8],
    /// The implicit part of each nonce.
    pub salt: [u8; 4],
}

/// One thread's part of a session. The control side makes and frees it.
struct Lane {
    /// Its thread takes it out for each use, so nothing ever waits for it.
    context: AtomicCell<Option<Box<CipherCtx>>>,
    opened: AtomicU64,
    /// The sequence number of the record that it opened last.
    latest: AtomicU64,
}

const _: () = assert!(AtomicCell::<Option<Box<CipherCtx>>>::is_lock_free());

struct Lanes {
    /// By the forwarder's slot.
    lanes: Box<[CachePadded<Lane>]>,
    salt: [u8; 4],
}

impl Lanes {
    fn new(
        threads: usize,
        salt: [u8; 4],
        init: impl Fn(&mut CipherCtx) -> Result<(), ErrorStack>,
    ) -> Result<Self, ErrorStack> {
        let lane = |_| {
            let mut context = CipherCtx::new()?;
            init(&mut context)?;
            let (opened, latest) = Default::default();
            Ok(Lane { context: AtomicCell::new(Some(Box::new(context))), opened, latest }.into())
        };
        Ok(Self { lanes: (0..threads).map(lane).collect::<Result<_, ErrorStack>>()?, salt })
    }

    /// Has `work` use the thread's context, with the whole nonce.
    #[inline]
    fn run(
        &self,
        slot: usize,
        explicit: [u8; NONCE_LEN],
        work: impl FnOnce(&mut CipherCtx, &[u8]) -> Result<(), ErrorStack>,
    ) -> Option<&Lane> {
        let mut nonce = [0; 4 + NONCE_LEN];
        nonce[..4].copy_from_slice(&self.salt);
        nonce[4..].copy_from_slice(&explicit);
        let lane = self.lanes.get(slot)?;
        let mut context = lane.context.take()?;
        let outcome = work(&mut context, &nonce);
        lane.context.store(Some(context));
        outcome.ok().map(|()| &**lane)
    }
}

/// The sending end of a session.
pub struct Sealer {
    lanes: Lanes,
    /// The next sequence number. All threads draw from it, and a nonce follows from its number, so none comes twice.
    next: CachePadded<AtomicU64>,
    first: u64,
    /// A nonce less its sequence number.
    nonce_offset: u64,
}

impl Sealer {
    /// It counts on from the `sequence` and the `nonce` of the last record that the handshake sent under this key.
    pub fn new(key: &WriteKey, (sequence, nonce): (u64, u64), threads: usize) -> Result<Self, ErrorStack> {
        let init = |context: &mut CipherCtx| context.encrypt_init(Some(key.cipher), Some(key.key), None);
        let (lanes, first) = (Lanes::new(threads, key.salt, init)?, sequence + 1);
        Ok(Self {
            lanes,
            next: AtomicU64::new(first).into(),
            first,
            nonce_offset: nonce.wrapping_sub(sequence),
        })
    }

    pub fn records(&self) -> u64 {
        self.next.load(Relaxed) - self.first
    }

    /// Draws the sequence numbers of `count` records at once.
    #[inline]
    pub(super) fn reserve(&self, count: usize) -> Reserved<'_> {
        let first = self.next.fetch_add(count as u64, Relaxed);
        Reserved { sealer: self, numbers: first..(first + count as u64).min(LAST_SEQUENCE + 1) }
    }
}

/// Sequence numbers that one thread alone has.
pub(super) struct Reserved<'a> {
    sealer: &'a Sealer,
    numbers: std::ops::Range<u64>,
}

impl Reserved<'_> {
    #[inline]
    pub fn seal(&mut self, slot: usize, Parts { header, nonce, text, tag }: Parts) -> Result<(), DropReason> {
        let (sequence, len) = (self.numbers.next().ok_or(DropReason::DtlsNoSession)?, text.len());
        *header = Header::of_data(sequence, len);
        *nonce = sequence.wrapping_add(self.sealer.nonce_offset).to_be_bytes();
        let sealed = self.sealer.lanes.run(slot, *nonce, |context, nonce| {
            context.encrypt_init(None, None, Some(nonce))?;
            context.cipher_update(&header.additional_data(len), None)?;
            context.cipher_update_inplace(text, len)?;
            context.cipher_final(&mut [])?;
            context.tag(tag)
        });
        sealed.map(drop).ok_or(DropReason::DtlsNoSession)
    }
}

/// The receiving end of a session.
pub struct Opener {
    lanes: Lanes,
    pub(super) window: ReplayWindow,
}

impl Opener {
    pub fn new(key: &WriteKey, threads: usize) -> Result<Self, ErrorStack> {
        let init = |context: &mut CipherCtx| context.decrypt_init(Some(key.cipher), Some(key.key), None);
        Ok(Self { lanes: Lanes::new(threads, key.salt, init)?, window: ReplayWindow::default() })
    }

    pub fn records(&self) -> u64 {
        self.lanes.lanes.iter().map(|lane| lane.opened.load(Relaxed)).sum()
    }

    /// How far `sequence` lies from where this session stands.
    #[inline]
    pub(super) fn distance(&self, slot: usize, sequence: u64) -> u64 {
        self.lanes.lanes.get(slot).map_or(0, |lane| lane.latest.load(Relaxed)).abs_diff(sequence)
    }

    /// After an error the text is of no use.
    #[inline]
    pub(super) fn open(
        &self,
        slot: usize,
        Parts { header, nonce, text, tag }: &mut Parts,
    ) -> Result<(), DropReason> {
        let len = text.len();
        let opened = self.lanes.run(slot, **nonce, |context, nonce| {
            context.decrypt_init(None, None, Some(nonce))?;
            context.cipher_update(&header.additional_data(len), None)?;
            context.cipher_update_inplace(text, len)?;
            context.set_tag(*tag)?;
            context.cipher_final(&mut []).map(drop)
        });
        let lane = opened.ok_or(DropReason::DtlsBadRecord)?;
        if !self.window.take(header.sequence()) {
            return Err(DropReason::DtlsReplay);
        }
        lane.opened.store(lane.opened.load(Relaxed) + 1, Relaxed);
        lane.latest.store(header.sequence(), Relaxed);
        Ok(())
    }
}
