//! Frames from outside, and plain routing.

use std::net::IpAddr;

use super::chain::{Chained, How};
use super::{Entropy, Fast, Load, Sent, Window};
use crate::forward::chain::{Beneath, Place};
use crate::forward::route::is_forwardable;
use crate::tables::{Action, Route, Start};
use crate::wire::flow::HashFields;
use crate::wire::ip::IpMut;
use crate::wire::mpls::UNIT_LEN;
use crate::{Neighbor, wire};

impl Fast<'_> {
    #[inline(always)]
    pub fn edge_frame(&self, frame: &mut Window) -> Option<Sent> {
        let (ethertype, at) = self.addressed_to_port(frame)?;
        match frame.announced(ethertype, at)? {
            load @ Load { v6: false, .. } => self.classify(frame, Load { v6: false, ..load }),
            load => self.classify(frame, Load { v6: true, ..load }),
        }
    }

    #[inline(always)]
    fn classify(&self, frame: &mut Window, load: Load) -> Option<Sent> {
        let classifier = &self.compiled.classifier;
        let flow = frame.flow(load).filter(|_| !self.compiled.addresses.may_hold(frame.ends(load).1))?;
        let Some(rule) = classifier.find_by(self.port_id, frame.tos(load), &flow, || frame.ip(load)) else {
            return self.route(frame, load);
        };
        let rule = classifier.rules.get(rule.0 as usize)?;
        let sent = match &rule.action {
            Action::Steer(steering)
                if steering.beneath.is_none() && load.end - load.at.index() <= steering.mtu.into() =>
            {
                let Start::Hop { overlay, spi, hop, group, ttl } = steering.start else { return None };
                let hop = self.hops.get(hop.0 as usize).filter(|hop| hop.group == group)?;
                let chained = Chained {
                    head: load.at - UNIT_LEN,
                    beneath: Beneath::Payload,
                    load,
                    entropy: Entropy::Arrived(None),
                };
                let sent = self.go(
                    frame,
                    chained,
                    hop,
                    Place { overlay, spi, si: hop.si, ttl },
                    How::FromClassifier,
                )?;
                self.count(hop.meter, frame.len);
                sent
            }
            Action::Route => self.route(frame, load)?,
            _ => return None,
        };
        self.count(rule.meter, frame.len);
        Some(sent)
    }

    /// Routes a packet that came out of a chain or a tunnel.
    #[inline(always)]
    pub(super) fn route_payload(&self, frame: &mut Window, load: Load) -> Option<Sent> {
        if frame.is_intact(load) { self.route(frame, load) } else { None }
    }

    /// Out of line, as many stages end here. It works on a copy of the window, so that theirs stays in registers.
    #[inline(always)]
    pub(super) fn route(&self, frame: &mut Window, load: Load) -> Option<Sent> {
        self.route_in(Window { bytes: frame.bytes, ..*frame }, load)
    }

    #[inline(never)]
    fn route_in(&self, mut frame: Window, load: Load) -> Option<Sent> {
        let (src, dst) = frame.ends(load);
        let ttl = frame.byte(load.at, if load.v6 { 7 } else { 8 });
        if ttl <= 1 || !is_forwardable(src, dst) || self.compiled.addresses.may_hold(dst) {
            return None;
        }
        let route = *self.compiled.routes.get(dst)?;
        let (Route::Via(way) | Route::Connected(way)) = route;
        let hash = if way.only().is_some() { 0 } else { frame.hash(load, HashFields::Ports)? };
        let encap = way.pick(&self.tables.encaps, self.compiled.salt, || hash)?;
        let mac = match route {
            Route::Via(_) => encap.bytes.first_chunk().copied().filter(|_| encap.is_resolved),
            Route::Connected(_) => self
                .tables
                .neighbors
                .get(&Neighbor { link: encap.neighbor?.link, address: dst })
                .map(|mac| mac.0),
        }?;
        let exit = super::emit::Exit::bare(encap, load)?;
        IpMut::parse(frame.bytes.get_mut(load.at.index()..)?).ok()?.lower_ttl();
        let sent = exit.emit_bare(&mut frame);
        wire::write(frame.bytes, sent.bounds().start, mac);
        Some(sent)
    }
}

impl Window<'_> {
    /// The source and the destination.
    #[inline(always)]
    fn ends(&self, Load { at, v6, .. }: Load) -> (IpAddr, IpAddr) {
        match v6 {
            false => (self.get::<4>(at, 12).into(), self.get::<4>(at, 16).into()),
            true => (self.get::<16>(at, 8).into(), self.get::<16>(at, 24).into()),
        }
    }
}
