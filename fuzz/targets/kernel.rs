//! What the host says: netlink messages through to linked tables, FRR's databases, and frames from a tap.
#![no_main]

use std::sync::LazyLock;

use chainring_control::domain::Domain;
use chainring_control::engine::Offline;
use chainring_control::kernel::sids::{Igp, add_to};
use chainring_control::kernel::{Event, FileRoutes, Interface, Rib, events};
use chainring_fuzz::support::lab_domain;

static DOMAIN: LazyLock<Domain> = LazyLock::new(|| {
    lab_domain(
        "nodes: {a: {routes-from: kernel, sr: {index: 1}, sids-from: {frr: x}, ports: {core: {tap: twin}}}}",
    )
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut domain, text) = (DOMAIN.clone(), String::from_utf8_lossy(bytes));
    add_to(&mut domain, "a", &Igp::ALL.map(|igp| igp.sids(&text)).concat());

    let (mut rib, name) = (Rib::default(), "twin".into());
    rib.set_taps(["twin".into()].into());
    rib.hear(Event::Link(Interface {
        index: 2,
        name,
        is_up: true,
        has_carrier: true,
        ..Interface::default()
    }));
    events(bytes).for_each(|event| rib.hear(event));

    let file = FileRoutes::of(&domain.nodes["a"]);
    let mut node = Offline::new(domain, "a").expect("no SID can remove the node");
    node.engine().set_routes(rib.take_routes());
    node.engine().take_tables();
    node.engine().receive_from_tap("twin", bytes);
    file.page(&Default::default(), Some(&rib));
});
