use dataplane::worker::Replay;
use dataplane::{DropReason, Millis, Punt};

use crate::support::*;

#[test]
fn each_frame_is_finished_before_the_next() {
    alone(|| {
        let mut replay = Replay::start(2, tables(1)).unwrap();
        for number in 0..500 {
            replay.feed(IN, &frame(ROUTED, 1, number, 60 + number as usize), Millis(number.into()));
            let (port, sent) = replay.next_sent().unwrap();
            assert_eq!((port, sent.len(), flow_and_number(&sent)), (OUT, 60 + number as usize, (1, number)));
        }
        replay.publish(tables(1));
        replay.transmit(IN, &[7; 60]);
        assert_eq!((replay.next_sent(), replay.next_sent()), (Some((IN, vec![7; 60])), None));
        assert_eq!(replay.counters().pools[0].in_use, 0);
    });
}

#[test]
fn frames_of_any_size_are_accounted_for() {
    alone(|| {
        let mut replay = Replay::start(2, tables(1)).unwrap();
        let large = frame(OURS, 1, 1, 65_000);
        replay.feed(IN, &large, Millis(0));
        assert!(matches!(replay.next_punt(), Some((Punt::Local(_), packet)) if packet == large[14..]));
        replay.feed(IN, &[], Millis(0));
        replay.feed(IN, &vec![0; 70_000], Millis(0));

        let counters = replay.counters();
        let drops = [DropReason::Malformed, DropReason::TooBig].map(|reason| counters.drops[reason as usize]);
        assert_eq!((counters.ports[0].rx, drops, counters.pools[0].in_use), (3, [1, 1], 0));
    });
}
