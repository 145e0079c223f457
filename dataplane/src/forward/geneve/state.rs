//! What the options cannot hold, in the proxy's table: further units, metadata and NSH context.
//!
//! A flow has two entries. One is for the very chain that a header names, so that a flow on two chains stays apart.
//! The other is its latest at the hop, for a header that is old or of the other direction.

use super::options::{Options, Rest};
use crate::DropReason;
use crate::forward::chain::ChainHeader;
use crate::forward::proxy::ProxyState;
use crate::forward::{Observer, Pass, Stop};
use crate::state::{FlowKey, Identity, Lease, TAIL_LEN};
use crate::tables::{ApplianceHop, Function, HopName};
use crate::wire::flow::{Flow, hash_bytes, rehash};
use crate::wire::ip::Ip;
use crate::wire::mpls::label;

/// An entry for a chain or a datagram is needed only while the appliance works on a packet. If it lasted, an old
/// header would hold a flow to a chain that the file no longer has.
const BRIEF_MS: u64 = 1000;

impl<O: Observer> Pass<'_, O> {
    /// Keeps the head and the tail under the chain's number, and under `latest` if that is given.
    pub(super) fn save_chain(
        &mut self,
        function: &Function,
        hop: HopName,
        head: ChainHeader,
        latest: Option<Identity>,
    ) -> Result<Rest, Stop> {
        self.recording.not_cacheable();
        let saved = self.state_to_save(function, head)?;
        let context = if let ChainHeader::Stack(unit) = head { unit.first.label() } else { 0 };
        let chain = rehash(hash_bytes(self.tail()), context.into()) as u32 & label::MAX;
        let table = self.compiled.proxy.as_ref().ok_or(DropReason::ProxyFull)?;
        let flow = Flow::of(Ip::parse(self.payload_bytes())?)?;
        let save = |identity, lifetime| {
            table.save(&FlowKey::new(identity, &flow), saved, self.tail(), Lease::new(self.now, lifetime))
        };
        save(identity(function, hop, chain), BRIEF_MS)?;
        if let Some(latest) = latest {
            save(latest, if flow.fragment.is_some() { BRIEF_MS } else { self.compiled.proxy_timeout_ms })?;
        }
        Ok(Rest::State(chain))
    }

    /// Puts back the tail of the chain that the options name, or else that under `latest`.
    pub(super) fn restore_chain(
        &mut self,
        function: &Function,
        options: Option<Options>,
        latest: Option<Identity>,
    ) -> Result<Option<ProxyState>, Stop> {
        let named = options.and_then(|options| match options.rest {
            Rest::State(chain) => Some(identity(function, options.hop, chain)),
            Rest::Entropy(_) => None,
        });
        let (flow, mut tail) = (Flow::of(Ip::parse(self.frame.bytes())?)?, [0; TAIL_LEN]);
        let restore = |identity| {
            self.compiled.proxy.as_ref()?.restore(&FlowKey::new(identity, &flow), &mut tail, self.now)
        };
        let Some(saved) = named.into_iter().chain(latest).find_map(restore) else { return Ok(None) };
        self.frame.push(tail.get(..saved.tail_len()).unwrap_or_default())?;
        let state = ProxyState::unpack(saved, function.overlay);
        (self.beneath, self.entropy, self.vrf) = (state.beneath, state.entropy, state.vrf);
        Ok(Some(state))
    }
}

/// Where a flow's latest chain at this hop is kept. A hop that becomes plain leaves that state behind.
pub fn latest(function: &Function, name: HopName, hop: &ApplianceHop) -> Identity {
    identity(function, name, label::MAX + 1 + u32::from(hop.is_plain))
}

fn identity(function: &Function, hop: HopName, chain: u32) -> Identity {
    Identity::derived(rehash(u64::from(hop.0) << 32 | u64::from(chain), function.identity.0.into()))
}
