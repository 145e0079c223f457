//! `authentication`, in a node's `bfd` and a function's `health`

use super::collections::nested;
use super::numbers::Number;
use super::texts::{ARGUMENT, word};
use super::{Keys, Section};
use crate::domain::{BfdAuthentication, BfdKey};

/// A section that also has the key `authentication`, which the model keeps beside it.
#[derive(Clone)]
struct Authenticated<S>(S, Vec<BfdKey>);

pub(super) fn authenticated<S: Section>(
    keys: &mut impl Keys,
    name: &'static str,
    (section, bfd_keys): (&mut Option<S>, &mut Vec<BfdKey>),
    about: &'static str,
) {
    let mut both = section.take().map(|section| Authenticated(section, std::mem::take(bfd_keys)));
    keys.maybe(name, &mut both, nested(), about);
    if let Some(Authenticated(read, read_keys)) = both {
        (*section, *bfd_keys) = (Some(read), read_keys);
    }
}

impl<S: Section> Section for Authenticated<S> {
    fn blank() -> Self {
        Self(S::blank(), Vec::new())
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        self.0.keys(keys);
        keys.list(
            "authentication",
            &mut self.1,
            nested(),
            "BFD's keys: it sends with the first, and takes any",
        );
        let is_repeated = |(at, key): (usize, &BfdKey)| self.1[..at].iter().any(|other| other.id == key.id);
        if self.1.iter().enumerate().any(is_repeated) {
            keys.refuse("authentication", "two keys have the same `key-id`", "give each its own");
        }
    }
}

impl Section for BfdKey {
    fn blank() -> Self {
        Self { kind: BfdAuthentication::default(), id: 1, secret_file: "/".into() }
    }

    fn keys(&mut self, keys: &mut impl Keys) {
        keys.optional("type", &mut self.kind, word(), "how packets are authenticated (RFC 5880)");
        keys.optional("key-id", &mut self.id, Number::within(0, 255), "the key's number on both ends");
        keys.required("secret-file", &mut self.secret_file, ARGUMENT, "the file on the node with the secret");
        if !self.secret_file.starts_with('/') {
            keys.refuse("secret-file", "the path is not absolute", "write it like /etc/chainring/bfd.key");
        }
    }
}
