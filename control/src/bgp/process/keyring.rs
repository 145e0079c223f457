//! The TCP-AO keys of all peers. They stay with the sockets, so that a change of keys is none to the sessions.

use std::collections::BTreeMap;
use std::error::Error;
use std::net::IpAddr;

use super::tcp_ao::Key;
use super::{StartError, tcp};
use crate::domain::Bgp;

#[derive(Default, PartialEq, Eq)]
pub struct Keyring(BTreeMap<IpAddr, Vec<Key>>);

impl Keyring {
    /// Takes the keys out of `bgp`, reads their secrets, and makes sure that the kernel will have them.
    pub fn take(bgp: &mut Bgp) -> Result<Self, StartError> {
        let mut keyring = Self::default();
        for peer in bgp.peers.iter_mut().filter(|peer| !peer.tcp_ao.is_empty()) {
            let (address, written) = (peer.address, std::mem::take(&mut peer.tcp_ao));
            let usable = || -> Result<_, Box<dyn Error>> {
                let keys = written.iter().map(Key::read).collect::<Result<Vec<_>, _>>()?;
                tcp::try_keys(address, &keys)?;
                Ok(keys)
            };
            keyring
                .0
                .insert(address, usable().map_err(|error| StartError::TcpAo(address, error.to_string()))?);
        }
        Ok(keyring)
    }

    pub fn of(&self, peer: IpAddr) -> &[Key] {
        self.0.get(&peer.to_canonical()).map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, &[Key])> {
        self.0.iter().map(|(&peer, keys)| (peer, keys.as_slice()))
    }
}
