//! Frames from outside, and plain routing.

use super::chain::{Chained, Head, How};
use super::{Entropy, Fast, Load, Sent, View};
use crate::Neighbor;
use crate::cpu::Isa;
use crate::forward::chain::{Beneath, Place};
use crate::forward::route::is_forwardable;
use crate::tables::{Action, Route, Start};
use crate::wire::flow::HashFields;
use crate::wire::ip::{Ip, IpMut};
use crate::wire::mpls::UNIT_LEN;
use crate::wire::write;

impl<I: Isa> Fast<'_, I> {
    #[inline(always)]
    pub(super) fn edge_frame(&mut self, mut view: View) -> Option<Sent> {
        let (ethertype, _) = self.addressed_to_port(view.again())?;
        let view = view.skip(self.link_len.get() - UNIT_LEN)?.announced(UNIT_LEN, ethertype)?;
        by_version!(UNIT_LEN, self.classify(view))
    }

    /// The view starts where a head would be.
    #[inline(always)]
    fn classify<const V6: bool>(&mut self, view: View) -> Option<Sent> {
        let (classifier, chained) = (&self.compiled.classifier, Chained::bare(Entropy::NONE));
        let load = chained.load::<V6>(&view)?.intact()?;
        if self.addresses.may_hold(load.ends().1) {
            return None;
        }
        let packet = || Ip::parse(view.from(UNIT_LEN)?).ok();
        let found = load.with_flow(
            #[inline(always)]
            |flow| classifier.find_by(self.port, load.tos(), flow, packet),
        )?;
        let Some(rule) = found else {
            return self.route_payload(view.skip(UNIT_LEN)?);
        };
        let rule = classifier.rules.get(rule.0 as usize)?;
        let sent = match &rule.action {
            Action::Steer(steering) if steering.beneath.is_none() && load.len() <= steering.mtu.into() => {
                let Start::Hop { overlay, spi, hop, group, ttl } = steering.start else { return None };
                let hop = self.hops.get(hop.0 as usize).filter(|hop| hop.group == group)?;
                let head = Head { place: Place { overlay, spi, si: hop.si, ttl }, beneath: Beneath::Payload };
                let sent = self.go::<V6>(view, chained, head, hop, How::FromClassifier)?;
                self.count(hop.meter, self.arrived);
                sent
            }
            Action::Route => self.route_payload(view.skip(UNIT_LEN)?)?,
            _ => return None,
        };
        self.count(rule.meter, self.arrived);
        Some(sent)
    }

    /// The view is at the IP packet.
    #[inline(always)]
    pub(super) fn route_payload(&mut self, view: View) -> Option<Sent> {
        by_version!(0, self.route(view))
    }

    #[inline(always)]
    fn route<const V6: bool>(&mut self, view: View) -> Option<Sent> {
        let load = Load::<V6>::new(view.from(0)?)?.intact()?;
        let ((src, dst), len) = (load.ends(), load.len());
        if load.ttl() <= 1 || !is_forwardable(src, dst) || self.addresses.may_hold(dst) {
            return None;
        }
        let route = *self.compiled.routes.get(dst)?;
        let (Route::Via(way) | Route::Connected(way)) = route;
        let hash = if way.only().is_some() { 0 } else { load.hash(HashFields::Ports)? };
        let encap = way.pick(&self.tables.encaps, self.compiled.salt, || hash)?;
        let mac = match route {
            Route::Via(_) => *encap.bytes.first_chunk().filter(|_| encap.is_resolved)?,
            Route::Connected(_) => {
                self.tables.neighbors.get(&Neighbor { link: encap.neighbor?.link, address: dst })?.0
            }
        };
        let mut view = view.cut(len)?;
        let sent = self.emit_bare::<V6>(view.again(), encap)?;
        let (room, packet) = view.split()?;
        write(room, View::ROOM - usize::from(encap.len), mac);
        if let Ok(ip) = IpMut::parse(packet) {
            ip.lower_ttl();
        }
        Some(sent)
    }
}
