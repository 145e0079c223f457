//! The copies that workers make for passive functions.

use std::net::Ipv4Addr;
use std::sync::Arc;

use control::compile::{Compiler, Live};
use dataplane::worker::{Dataplane, Filter, Replay};
use dataplane::{DropReason, Millis, PortId, Tables, Verdict};

use crate::support::*;

const SPAN: PortId = PortId(2);
const WATCHED: Ipv4Addr = ROUTED;

/// A node that copies all from `in` to `span`, once for each of `hops`, and routes it to `out`.
fn watching(hops: usize) -> Arc<Tables> {
    let hops = vec!["{use: ids}"; hops].join(", ");
    let file = format!(
        "
version: 1
nodes:
  a:
    endpoint: 192.0.2.1
    ports:
      in: {{device: net_null0, role: edge, addresses: 198.51.100.1/24}}
      out: {{device: net_null1, role: core, addresses: 192.0.2.1/24}}
      span: {{device: net_null2, role: service}}
    routes: {{prefix: 203.0.113.0/24, via: 192.0.2.2}}
    neighbors: {{192.0.2.2: '02:00:00:00:02:01'}}
functions: {{ids: {{node: a, port: span, mac: '02:00:00:00:0f:01', speaks: ip, passive: true}}}}
paths: {{web: {{spi: {SPI}, ttl: 255, hops: [{hops}]}}}}
classifiers: {{steer: web}}"
    );
    let domain = control::domain::parse("domain.yaml", file.as_bytes()).unwrap().domain;
    Arc::new(Compiler::new("a", vec![MAC; 3], 1).compile(&domain).unwrap().link(&Live::default()))
}

#[test]
fn a_copy_takes_a_buffer_of_its_own_and_an_empty_pool_loses_only_copies() {
    alone(|| {
        let mut replay = Replay::start(3, watching(2)).unwrap();
        let packet = frame(WATCHED, 1, 1, 200);
        replay.feed(IN, &packet, Millis(0));
        let sent: Vec<_> = std::iter::from_fn(|| replay.next_sent()).collect();
        assert_eq!(sent.iter().map(|(port, _)| *port).collect::<Vec<_>>(), [SPAN, SPAN, OUT]);
        assert!(sent[..2].iter().all(|(_, copy)| copy[12..] == packet[12..]));
        assert_eq!(replay.counters().generated, 2);

        replay.publish(watching(100));
        replay.feed(IN, &packet, Millis(0));
        let counters = replay.counters();
        let lost = counters.drops[DropReason::NoBuffer as usize];
        assert_eq!((counters.generated, counters.ports[2].tx + lost, counters.ports[1].tx), (102, 102, 2));
        assert!(lost > 0 && counters.pools[0].in_use == 0, "{counters:?}");
    });
}

#[test]
fn a_capture_of_the_path_shows_the_copy() {
    alone(|| {
        let mut settings = settings("net_ring0", "net_null0,no-rx=1");
        let mut span = self::settings("net_null1,no-rx=1", "").ports.remove(0);
        span.name = "span".into();
        settings.ports.push(span);
        let mut dataplane = Dataplane::start(&settings).unwrap();
        dataplane.launch(watching(1)).unwrap();
        let mut capture = dataplane.capture(Filter { spis: vec![SPI], ..Filter::default() });
        dataplane.transmit(IN, &frame(WATCHED, 1, 1, 100));
        settled(&dataplane, 1);
        let records = std::iter::from_fn(|| capture.next_record());
        let seen: Vec<_> = records.map(|record| (record.verdict, record.remark)).collect();
        assert_eq!(
            seen,
            [(Verdict::Send(OUT), None), (Verdict::Send(SPAN), Some("a copy for a passive function"))]
        );
    });
}
