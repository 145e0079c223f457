//! Serving an appliance for gateway load balancers: it gets IP in Geneve, and returns it with the same options.
//!
//! An appliance may return any header that it saw on the flow, of either direction. So option 1, the cookie and the
//! UDP port are the same both ways, and the packet's own destination says which way it goes.

pub(super) mod options;
mod state;

use self::options::{Options, Rest, digest, is_reply};
use self::state::latest;
use super::cache::{Lookup, TunnelLayout, options_result};
use super::chain::{Beneath, ChainHeader, Place};
use super::payload::Payload;
use super::{End, Observer, Pass, Step, Stop, drop_as};
use crate::tables::{ApplianceHop, Function, FunctionId, HopName};
use crate::wire::flow::Flow;
use crate::wire::geneve::Header;
use crate::wire::ip::{Ip, ecn, protocol};
use crate::wire::mpls::EntropyLabel;
use crate::wire::nsh::{self, Base, MdType};
use crate::wire::udp::{self, port};
use crate::{DropReason, Neighbor, Punt};

impl<'a, O: Observer> Pass<'a, O> {
    /// Leaves the IP packet in the frame, under its Geneve header.
    #[inline(never)]
    pub(super) fn push_geneve(
        &mut self,
        id: FunctionId,
        function: &Function,
        head: ChainHeader,
    ) -> Result<(), Stop> {
        self.expect_ip()?;
        let ip = Ip::parse(self.payload_bytes())?;
        let (ethertype, source) = (ip.ethertype(), digest(ip.src()));
        let options = match head {
            ChainHeader::Swap(place) => self.options_at(function, place, source)?,
            ChainHeader::Stack(unit) => {
                let hop = HopName(unit.second.label());
                let rest = self.save_chain(function, hop, head, None)?;
                self.proxy_save(id, function, head)?;
                Options { hop, reverse: Options::STACKED, source, rest, ttl: 0 }
            }
        };
        self.observer.step(Step::GeneveSent { keeps_state: matches!(options.rest, Rest::State(_)) });
        let hash = self.flow_hash();
        self.recording.fills_geneve = true;
        self.frame.push(&options.header(ethertype, hash as u32).to_bytes())?;
        (self.entropy, self.incoming.source_port) = (Some(EntropyLabel::from_hash(hash)), None);
        Ok(())
    }

    /// Leaves the bare packet in the frame.
    fn options_at(&mut self, function: &Function, place: Place, source: u32) -> Result<Options, Stop> {
        let name = HopName::new(place.spi, place.si);
        let hop = self.appliance_hop(function, name)?;
        let is_bare = match self.beneath {
            Beneath::Payload => true,
            Beneath::Labels => false,
            Beneath::Context(base) => {
                base.with_ttl(0) == Base::new(MdType::Variable, 0, self.next_protocol()?)
            }
        };
        let rest = if hop.is_plain && is_bare {
            Rest::Entropy(self.given_entropy_label())
        } else {
            let rest =
                self.save_chain(function, name, ChainHeader::Swap(place), Some(latest(function, name, hop)))?;
            self.frame.pull(self.tail_len());
            rest
        };
        // An NSH's TTL of 0 is lowered to 63, as 64 is.
        let ttl = if place.ttl == 0 { nsh::MAX_TTL + 1 } else { place.ttl };
        Ok(Options { hop: name, reverse: hop.reverse, source, rest, ttl })
    }

    /// The appliance whose Geneve the frame is. The frame is an IP packet for this node.
    #[inline(always)]
    pub(super) fn appliance_behind(&self, ip: Ip) -> Option<FunctionId> {
        let id =
            *self.compiled.appliances.by_address.get(&Neighbor { link: self.link, address: ip.src() })?;
        let flow = Flow::of(ip).ok().filter(|flow| flow.protocol == protocol::UDP)?;
        flow.ports.is_none_or(|ports| ports.dst == port::GENEVE).then_some(id)
    }

    #[inline(never)]
    pub(super) fn geneve_return(&mut self, id: FunctionId) -> End {
        let (function, header) = (self.function(id)?, self.take_geneve()?);
        let ip = Ip::parse(self.frame.bytes())?;
        if ip.ethertype() != header.ethertype {
            return drop_as(DropReason::Malformed);
        }
        let (src, dst, options) = (ip.src(), ip.dst(), Options::read(&header));
        self.payload = Payload::ip(ip);
        self.frame.truncate(self.payload.len);
        if header.interface == Header::PROBE && self.is_own(dst) {
            return self.punt(Punt::Local(self.link));
        }
        self.observer.step(Step::FromFunction(id));
        self.count_returned(function);
        let is_reply = is_reply(options.source, src, dst);
        let result = options_result(header.interface, header.attachment, is_reply);
        self.recording.looked_up_wide(Lookup::GeneveOptions, result);
        self.observer.step(Step::GeneveReturned { is_reply });
        if options.reverse != Options::STACKED {
            return self.back_from_appliance(id, function, options, is_reply);
        }
        if function.labels.is_none_or(|labels| labels.sf() != options.hop.0) {
            return drop_as(DropReason::NotAllowed);
        }
        self.recording.not_cacheable();
        match self.restore_chain(function, (!is_reply).then_some(options), None)?.map(|state| state.place) {
            Some(None) => self.pop_unit(None),
            Some(Some(_)) => drop_as(DropReason::NotAllowed),
            None => self.proxy_return(id, function),
        }
    }

    /// Takes the IP, UDP and Geneve headers off.
    fn take_geneve(&mut self) -> Result<Header, Stop> {
        let ip = Ip::parse(self.frame.bytes())?;
        let flow = Flow::of(ip)?;
        if flow.fragment.is_some() {
            return drop_as(DropReason::TunnelFragment);
        }
        let upper = ip.bytes.get(flow.upper_layer..).unwrap_or_default();
        let datagram = self.compiled.tunnels.verified_datagram(ip, upper)?;
        let (header, inner) = Header::parse(datagram.get(udp::HEADER_LEN..).unwrap_or_default())?;
        let (end, len, mark) = (flow.upper_layer + datagram.len(), inner.len(), ip.tos() & ecn::MASK);
        self.frame.truncate(end);
        self.frame.pull(end - len);
        self.recording.tunnel =
            Some(TunnelLayout { transport: None, len: end - len, ethertype: header.ethertype });
        if matches!(mark, ecn::ECT_1 | ecn::CE) {
            self.carry_ecn_inward(mark, header.ethertype)?;
        }
        Ok(header)
    }

    fn back_from_appliance(
        &mut self,
        id: FunctionId,
        function: &Function,
        options: Options,
        is_reply: bool,
    ) -> End {
        let name = if is_reply { options.reverse } else { options.hop };
        let served = self.appliance_hop(function, name)?;
        let hop = self.hop(served.at)?;
        if !self.serves(id, hop) {
            return drop_as(DropReason::NotAllowed);
        }
        let ttl = if is_reply { served.ttl } else { options.ttl };
        let named = Place { overlay: function.overlay, spi: name.spi(), si: name.si(), ttl };
        if ttl == 0 {
            return drop_as(DropReason::TtlZero);
        }
        // The file may have changed since the header was made, so it alone cannot say that nothing lay beneath.
        if let (Rest::Entropy(entropy), false, true) = (options.rest, is_reply, served.is_plain) {
            self.entropy = entropy;
            return self.move_on(served.at, hop, named);
        }
        let latest = latest(function, name, served);
        let saved = self.restore_chain(function, (!is_reply).then_some(options), Some(latest))?;
        if is_reply && saved.is_none() {
            self.recording.looked_up(Lookup::LacksState(latest), 0);
        } else {
            self.recording.not_cacheable();
        }
        match saved.map(|state| state.place) {
            Some(Some(place)) if HopName::new(place.spi, place.si) == name => {
                self.move_on(served.at, hop, place)
            }
            None if served.is_plain => self.move_on(served.at, hop, named),
            _ => drop_as(DropReason::NoProxyState),
        }
    }

    fn appliance_hop(&self, function: &Function, name: HopName) -> Result<&'a ApplianceHop, DropReason> {
        self.compiled.appliances.hops.get(&(function.overlay, name)).ok_or(DropReason::NotAllowed)
    }
}
