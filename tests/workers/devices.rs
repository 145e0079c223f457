use std::collections::HashMap;
use std::sync::Arc;

use dataplane::worker::Settings;
use dataplane::{DropReason, Punt};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;

use crate::support::*;

const SINK: &str = "net_null0,no-rx=1";

fn allowed_cpus() -> Vec<u16> {
    let set = sched_getaffinity(Pid::from_raw(0)).unwrap();
    (0..CpuSet::count()).filter(|&cpu| set.is_set(cpu).unwrap()).map(|cpu| cpu as u16).collect()
}

#[test]
fn frames_are_forwarded_in_order_and_counted() {
    alone(|| {
        let to = |number| if number % 10 == 3 { UNROUTABLE } else { ROUTED };
        let captures = Captures::of((0..500).map(|number| frame(to(number), 1, number, 100)));
        let dataplane = launch(&settings(&captures.source(), &captures.sink()));
        let counters = settled(&dataplane, 500);
        assert_eq!((counters.ports[0].rx_bytes, counters.ports[1].tx_bytes), (50_000, 45_000));
        assert_eq!(counters.drops[DropReason::NoRoute as usize], 50);
        assert_eq!(counters.workers[0].packets, 500);
        eventually(|| (dataplane.counters().pools[0].in_use == 0).then_some(()));
        dataplane.stop();

        let numbers = captures.sent().into_iter().map(|frame| flow_and_number(&frame).1);
        assert!(numbers.eq((0..500).filter(|number| number % 10 != 3)));
    });
}

#[test]
fn a_frame_that_needs_a_chain_of_buffers_is_too_big() {
    alone(|| {
        let captures = Captures::of([60, 5000, 1514].map(|len| frame(ROUTED, 1, 0, len)));
        let dataplane = launch(&settings(&captures.source(), SINK));
        let counters = settled(&dataplane, 3);
        assert_eq!((counters.drops[DropReason::TooBig as usize], counters.ports[1].tx_bytes), (1, 1574));
        eventually(|| (dataplane.counters().pools[0].in_use == 0).then_some(()));
    });
}

#[test]
fn frames_that_a_port_refuses_are_counted_and_freed() {
    alone(|| {
        let captures = Captures::of((0..200).map(|number| frame(ROUTED, 1, number, 60)));
        let unanswered = format!("net_memif0,role=client,socket=/chainring-test-{}", std::process::id());
        let mut dataplane = launch(&settings(&captures.source(), &unanswered));
        assert_eq!(settled(&dataplane, 200).drops[DropReason::TxFull as usize], 200);
        assert_eq!(dataplane.check_ports().iter().map(|port| port.up).collect::<Vec<_>>(), [true, false]);
        eventually(|| (dataplane.counters().pools[0].in_use == 0).then_some(()));
    });
}

#[test]
fn the_control_thread_sends_and_is_woken_by_a_punt() {
    alone(|| {
        // A ring device receives what it sends.
        let mut dataplane = launch(&settings("net_ring0", SINK));
        let sent = frame(OURS, 1, 7, 80);
        dataplane.transmit(IN, &sent);
        assert_eq!(poll(&mut [PollFd::new(dataplane.punt_fd(), PollFlags::POLLIN)], 60_000u16), Ok(1));
        let (punt, packet) = dataplane.next_punt().unwrap();
        assert!(matches!(punt, Punt::Local(_)) && packet == sent[14..]);
        assert_eq!(dataplane.next_punt(), None);
        assert_eq!(poll(&mut [PollFd::new(dataplane.punt_fd(), PollFlags::POLLIN)], 0u8), Ok(0));
    });
}

#[test]
fn a_flood_of_one_kind_of_punt_starves_no_other() {
    alone(|| {
        let mut arp = frame(OURS, 1, 0, 60);
        arp[12..22].copy_from_slice(&[0x08, 0x06, 0, 1, 0x08, 0, 6, 4, 0, 1]);
        let captures = Captures::of(
            (0..1000).map(|number| frame(OURS, 1, number, 60)).chain([arp, frame(ROUTED, 1, 0, 60)]),
        );
        let mut dataplane = launch(&settings(&captures.source(), SINK));
        let counters = eventually(|| Some(dataplane.counters()).filter(|counters| counters.ports[1].tx == 1));
        let punts: Vec<Punt> = std::iter::from_fn(|| dataplane.next_punt()).map(|(punt, _)| punt).collect();
        assert!(punts[..2].iter().any(|punt| matches!(punt, Punt::Discovery(_))));
        assert_eq!((punts.len(), counters.drops[DropReason::ControlBusy as usize]), (513, 488));
    });
}

#[test]
fn two_workers_share_one_queue_and_keep_each_flow_in_order() {
    alone(|| {
        let captures = Captures::of((0..6000).map(|number| frame(ROUTED, number as u16 % 50, number, 60)));
        let cpus = allowed_cpus();
        let cores = vec![cpus[0], cpus[cpus.len() - 1]];
        let dataplane =
            launch(&Settings { cores, distribute: true, ..settings(&captures.source(), &captures.sink()) });
        let counters = settled(&dataplane, 6000);
        assert!(counters.workers.iter().all(|worker| worker.packets >= 1500), "{counters:?}");
        dataplane.stop();

        let (sent, mut last) = (captures.sent(), HashMap::new());
        for (flow, number) in sent.iter().map(|frame| flow_and_number(frame)) {
            assert!(last.insert(flow, number) < Some(number), "flow {flow} was reordered");
        }
        assert_eq!((sent.len() as u64, last.len()), (counters.ports[1].tx, 50));
    });
}

#[test]
fn old_tables_are_let_go_under_load_and_nothing_is_lost() {
    alone(|| {
        // More frames than a pool has by default: the pcap driver keeps them all.
        let captures = Captures::of((0..15_000).map(|number| frame(CHAINED, number as u16, number, 60)));
        let mut dataplane = launch(&settings(&format!("{},infinite_rx=1", captures.source()), SINK));
        let mut old = std::sync::Weak::new();
        for _ in 0..20 {
            let new = tables(1);
            let weak = Arc::downgrade(&new);
            dataplane.publish(new).unwrap();
            assert!(std::mem::replace(&mut old, weak).upgrade().is_none());
        }
        let counters =
            eventually(|| Some(dataplane.counters()).filter(|counters| counters.ports[1].tx > 1000));
        assert_eq!(counters.drops.iter().sum::<u64>(), 0);
    });
}

#[test]
fn the_control_thread_keeps_off_the_workers_cpu() {
    alone(|| {
        let mut cpus = allowed_cpus();
        let dataplane = launch(&Settings { cores: vec![cpus[0]], ..settings("net_ring0", SINK) });
        assert_eq!(dataplane.counters().workers[0].cpu, Some(cpus[0]));
        if cpus.len() > 1 {
            cpus.remove(0);
        }
        assert_eq!(allowed_cpus(), cpus);
    });
}

#[test]
fn a_device_that_cannot_take_the_mac_is_promiscuous() {
    alone(|| {
        let captures = Captures::of([]);
        let mut dataplane = launch(&settings(&captures.source(), SINK));
        let ports = dataplane.check_ports();
        assert_eq!(
            ports.iter().map(|port| (port.mac, port.promiscuous)).collect::<Vec<_>>(),
            [(MAC, true), (MAC, false)]
        );
    });
}
