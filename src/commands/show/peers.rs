//! The hosts around the node, as text.

use control::dtls::DtlsRow;
use control::engine::report::{BfdRow, NeighborRow, TunnelRow, VrrpRow};

use crate::output::{Table, age, or_dash};

pub fn neighbors(neighbors: &[NeighborRow]) -> Table<7> {
    let mut table = Table::new(["ADDRESS", "PORT", "VLAN", "MAC", "STATE", "AGE", "HELD"]);
    for NeighborRow { address, port, vlan, mac, state, age_ms, held } in neighbors {
        let (port, mac) = (or_dash(port.as_ref()), or_dash(mac.as_ref()));
        table.row([address, &port, &or_dash(*vlan), &mac, state, &or_dash(age_ms.map(age)), held]);
    }
    table
}

pub fn bfd(sessions: &[BfdRow]) -> Table<8> {
    let mut table =
        Table::new(["WATCHES", "PEER", "STATE", "REMOTE", "FOR", "TX MS", "DETECT MS", "LAST FAILURE"]);
    for session in sessions {
        let BfdRow { kind, name, peer, state, remote_state, tx_interval_ms, detection_time_ms, .. } = session;
        let (watches, failure) = (format!("{kind} {name}"), or_dash(session.diagnostic.as_ref()));
        table.row([
            &watches,
            peer,
            state,
            remote_state,
            &age(session.age_ms),
            tx_interval_ms,
            detection_time_ms,
            &failure,
        ]);
    }
    table
}

pub fn vrrp(routers: &[VrrpRow]) -> Table<9> {
    let mut table =
        Table::new(["PORT", "ID", "ADDRESS", "STATE", "FOR", "PRIORITY", "MASTER", "TAKEOVERS", "NOTE"]);
    for router in routers {
        let VrrpRow { port, id, address, state, priority, takeovers, .. } = router;
        let master =
            router.master.zip(router.master_priority).map(|(at, priority)| format!("{at} ({priority})"));
        let trouble = router.trouble.as_ref().map(|trouble| format!("gives way: {trouble}"));
        let note = or_dash(trouble.as_ref().or(router.mismatch.as_ref()));
        table.row([
            port,
            id,
            address,
            state,
            &age(router.age_ms),
            priority,
            &or_dash(master),
            takeovers,
            &note,
        ]);
    }
    table
}

pub fn tunnels(tunnels: &[TunnelRow]) -> Table<8> {
    let mut table =
        Table::new(["NODE", "ENDPOINT", "TUNNEL", "MTU", "PATH MTU", "TOLD BY", "EXPIRES", "REFUSED"]);
    for TunnelRow { node, endpoint, tunnel, mtu, path_mtu, told_by, expires_in_ms, refused } in tunnels {
        let expires = or_dash(expires_in_ms.map(age));
        table.row([node, endpoint, tunnel, mtu, &or_dash(*path_mtu), &or_dash(*told_by), &expires, refused]);
    }
    table
}

pub fn dtls(tunnels: &[DtlsRow]) -> Table<10> {
    let mut table = Table::new([
        "NODE",
        "PEER",
        "WAY",
        "STATE",
        "SUITE",
        "AGE",
        "RECORDS",
        "HANDSHAKES",
        "FAILED",
        "LAST FAILURE",
    ]);
    for DtlsRow { peer, node, direction, up, suite, age_ms, records, handshakes, failures, last_failure } in
        tunnels
    {
        let [node, suite, failure] = [node, suite, last_failure].map(|text| or_dash(text.as_ref()));
        let (state, age) = (if *up { "up" } else { "down" }, or_dash(age_ms.map(age)));
        table.row([&node, peer, direction, &state, &suite, &age, records, handshakes, failures, &failure]);
    }
    table
}
