//! Why a frame was dropped. This one list feeds counters, metrics, traces and the manual.

use std::fmt;
use std::str::FromStr;

macro_rules! drop_reasons {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            /// Every reason, at the index `reason as usize`.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The counter's name.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// One sentence for operators.
            pub const fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}

drop_reasons! {
    Malformed "malformed" "The frame ends inside a header, or has an impossible length or version.",
    BadChecksum "bad-checksum" "An IPv4 header, UDP, GRE or ICMP checksum is wrong, or zero where it may not be.",
    NotForUs "not-for-us" "The frame is for another MAC address, VLAN or multicast group.",
    UnknownFunction "unknown-function" "No function on this service port owns the frame.",
    UnknownProtocol "unknown-protocol" "The node or the function does not speak the frame's protocol.",
    Boundary "boundary" "Labels, an NSH or a tunnel tried to cross the domain's boundary.",
    TunnelFragment "tunnel-fragment" "A tunnel packet arrived in fragments.",
    UnknownVni "unknown-vni" "The VXLAN network identifier is not this node's.",
    Congestion "congestion" "The tunnel packet was marked as congested, and its payload cannot carry the mark.",
    UnknownLabel "unknown-label" "The top label or unit means nothing on this node.",
    StackTooDeep "stack-too-deep" "The stack has more than 64 labels.",
    SffLabelTtl "sff-label-ttl" "The SFF label's TTL is not 1.",
    UnknownPath "unknown-path" "The NSH names a path that this node does not know.",
    Oam "oam" "An OAM packet reached a node that does not forward it.",
    TtlZero "ttl-zero" "The SF TTL was 0 on arrival.",
    TtlExpired "ttl-expired" "The SF TTL, the NSH TTL or a label's TTL ran out.",
    SiInvalid "si-invalid" "The service index lies below the path's last hop, or names a stacking hop.",
    NotAllowed "not-allowed" "A function returned a unit that it may not, or the units beneath do not fit the path.",
    NoFunction "no-function" "The hop has no function that is up.",
    MissingMetadata "missing-metadata" "A proxied function needs metadata that the node does not have.",
    NoProxyState "no-proxy-state" "A proxied function returned a flow that it was never sent.",
    ProxyFull "proxy-full" "The proxy's flow table has no room for a new flow.",
    Policy "policy" "A classifier rule says to drop the packet.",
    NoRoute "no-route" "No route leads to the destination or the next node.",
    NoNeighbor "no-neighbor" "The next hop did not answer ARP or neighbour discovery in time.",
    IpTtlExpired "ip-ttl-expired" "The IP TTL or hop limit ran out.",
    TooBig "too-big" "The frame exceeds a port's MTU, a tunnel's MTU or the packet buffer.",
    ControlBusy "control-busy" "The control thread's queue or rate limit for such frames was exhausted.",
    WorkerBusy "worker-busy" "The queue to the worker that owns the flow was full.",
    NoBuffer "no-buffer" "The packet pool was empty.",
    TxFull "tx-full" "The port did not take the frame: its queue was full or its link down.",
    FromPassive "from-passive" "A passive function sent a frame.",
    Martian "martian" "The source address is one that no host can have.",
    FragmentsFull "fragments-full" "There is no room to keep a first fragment's ports, or to hold a fragment that came early.",
    PortDown "port-down" "The frame came by, or was bound for, a port that is shut down or was removed.",
    OtherTenant "other-tenant" "A proxied function has the same flow from another routing table.",
    BadAuthentication "bad-authentication" "A BFD packet failed its session's authentication.",
    TapLimit "tap-limit" "More frames of one kind came for a port's tap than its rate limit allows.",
    TapTransit "tap-transit" "Linux sent a frame through a tap that is not from the port's own addresses.",
    DtlsNoSession "dtls-no-session" "No DTLS session is up with the node that the packet is for, or comes from.",
    DtlsBadRecord "dtls-bad-record" "A DTLS record is forged or damaged, or its keys are no longer in use.",
    DtlsReplay "dtls-replay" "A DTLS record has been received before, or is too far behind to tell.",
    ClearText "clear-text" "The frame would have crossed a port under `refuse-clear` without DTLS.",
}

impl DropReason {
    pub const COUNT: usize = Self::ALL.len();
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a drop reason")]
pub struct UnknownReason(String);

impl FromStr for DropReason {
    type Err = UnknownReason;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let found = Self::ALL.iter().find(|reason| reason.name().eq_ignore_ascii_case(text));
        found.copied().ok_or_else(|| UnknownReason(text.into()))
    }
}
