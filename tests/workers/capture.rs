use dataplane::worker::{Capture, Filter, Record};
use dataplane::{DropReason, Verdict};

use crate::support::*;

fn records(capture: &mut Capture) -> Vec<Record> {
    std::iter::from_fn(|| capture.next_record()).collect()
}

#[test]
fn each_tap_gets_the_frames_of_its_filter() {
    alone(|| {
        let mut dataplane = launch(&settings("net_ring0", "net_null0,no-rx=1"));
        let mut leaving = dataplane.capture(Filter { ports: vec![OUT], ..Filter::default() });
        let mut chained = dataplane.capture(Filter { spis: vec![SPI], ..Filter::default() });
        let mut dropped = dataplane.capture(Filter { drops: vec![DropReason::NoRoute], ..Filter::default() });
        let frames = [ROUTED, CHAINED, UNROUTABLE].map(|to| frame(to, 1, 1, 100));
        frames.iter().for_each(|frame| dataplane.transmit(IN, frame));
        settled(&dataplane, 3);

        let leaving = records(&mut leaving);
        assert!(leaving.iter().map(|record| &record.before).eq(&frames[..2]));
        let [record] = &records(&mut chained)[..] else { panic!("one frame took the path") };
        assert_eq!((record.port, record.verdict, record.spi), (IN, Verdict::Send(OUT), Some(SPI)));
        assert_eq!((&record.before, record.after.len()), (&frames[1], 100 + 20 + 8 + 8));
        let [record] = &records(&mut dropped)[..] else { panic!("one frame had no route") };
        assert_eq!((&record.before, record.verdict), (&frames[2], Verdict::Drop(DropReason::NoRoute)));
    });
}

#[test]
fn a_reader_that_stalls_loses_records_and_no_frames() {
    alone(|| {
        let captures = Captures::of([frame(ROUTED, 1, 1, 60)]);
        let mut dataplane =
            launch(&settings(&format!("{},infinite_rx=1", captures.source()), "net_null0,no-rx=1"));
        let mut capture = dataplane.capture(Filter::default());
        eventually(|| (capture.lost() > 1000).then_some(()));
        assert!(capture.next_record().is_some());

        drop(capture);
        dataplane.check_ports();
        let sent = dataplane.counters().ports[1].tx;
        let counters =
            eventually(|| Some(dataplane.counters()).filter(|counters| counters.ports[1].tx > sent));
        assert_eq!(counters.drops.iter().sum::<u64>(), 0);
    });
}
