//! Keeps Linux from receiving on an interface that is a port.
//!
//! The kernel would answer there in a twin's place, and forward what is meant for a chain. Packet sockets get each
//! frame before traffic control does, so a filter that drops all leaves the interface to the node.

use std::io;

use netlink_packet_core::{DefaultNla, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::RouteNetlinkMessage::{DelTrafficFilter, NewQueueDiscipline, NewTrafficFilter};
use netlink_packet_route::tc::{TcAttribute, TcHandle, TcMessage, TcOption};
use nix::libc;

use super::netlink::Netlink;

/// From `linux/pkt_cls.h`. The library has no attributes for classic BPF.
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TCA_BPF_FLAGS: u16 = 8;
const TCA_BPF_FLAG_ACT_DIRECT: u32 = 1;
const TC_ACT_SHOT: u32 = 2;
const FIRST_PRIORITY: u32 = 1;

/// It outlasts a crash of the node, so that Linux does not take over then.
pub fn raise(netlink: &mut Netlink, interface: u32) -> io::Result<()> {
    let mut hook = TcMessage::with_index(interface.cast_signed());
    (hook.header.handle, hook.header.parent) = (TcHandle { major: u16::MAX, minor: 0 }, TcHandle::CLSACT);
    hook.attributes.push(TcAttribute::Kind("clsact".into()));
    match netlink.change(NewQueueDiscipline(hook), NLM_F_CREATE | NLM_F_EXCL) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
        added => added?,
    }
    let opcode = (libc::BPF_RET | libc::BPF_K) as u16;
    let drop_all = [&opcode.to_ne_bytes()[..], &[0, 0], &TC_ACT_SHOT.to_ne_bytes()].concat();
    let options = [
        (TCA_BPF_OPS_LEN, 1_u16.to_ne_bytes().into()),
        (TCA_BPF_OPS, drop_all),
        (TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT.to_ne_bytes().into()),
    ];
    let mut filter = filter(interface);
    let options = options.map(|(kind, value)| TcOption::Other(DefaultNla::new(kind, value)));
    filter.attributes.push(TcAttribute::Options(options.into()));
    netlink.change(NewTrafficFilter(filter), NLM_F_CREATE | NLM_F_REPLACE)
}

pub fn lower(netlink: &mut Netlink, interface: u32) -> io::Result<()> {
    netlink.change(DelTrafficFilter(filter(interface)), 0)
}

fn filter(interface: u32) -> TcMessage {
    let mut filter = TcMessage::with_index(interface.cast_signed());
    filter.header.handle = TcHandle { major: 0, minor: 1 };
    filter.header.parent = TcHandle { major: u16::MAX, minor: TcHandle::MIN_INGRESS };
    filter.header.info = FIRST_PRIORITY << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
    filter.attributes.push(TcAttribute::Kind("bpf".into()));
    filter
}
