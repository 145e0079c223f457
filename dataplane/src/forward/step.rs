//! The decisions of a pass, for `trace` and `capture`. They are formatted only when shown.

use std::net::IpAddr;

use crate::Neighbor;
use crate::state::TwinTraffic;
use crate::tables::{FunctionId, OverlayId, Reason, Side};
use crate::wire::mpls::{ServiceIndex, Spi};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// The frame belongs to this function.
    FromFunction(FunctionId),
    TunnelEnded {
        source: IpAddr,
    },
    /// A label that only says "this node", an SFF label, or an entropy label with its indicator.
    Popped {
        label: u32,
    },
    /// The rule at this place in the domain's `classifiers` matched.
    Rule {
        index: usize,
    },
    /// The packet is bound for this hop.
    AtHop {
        overlay: OverlayId,
        spi: Spi,
        si: ServiceIndex,
    },
    /// It took a `goto` to this hop.
    Goto {
        spi: Spi,
        si: ServiceIndex,
    },
    /// The flow's hash picks the parallel path with this [`index`](crate::tables::ParallelPath::index), among so many
    /// that are usable.
    PathChosen {
        index: u16,
        among: u8,
        of: u8,
    },
    /// The function has served this hop.
    Served {
        overlay: OverlayId,
        spi: Spi,
        si: ServiceIndex,
    },
    /// The function returned a unit of its own choosing.
    Reclassified,
    /// The top unit or the NSH has done its work.
    UnitPopped,
    /// Of several candidates, the flow has this one.
    Chosen(FunctionId, Reason),
    /// The packet goes to this function, or to its node.
    ToFunction(FunctionId),
    /// It goes into a function that has two sides by this one.
    Enters(Side),
    CameOutOf(Side),
    /// This passive function got a copy.
    Copied(FunctionId),
    /// The hop has no function that is up, and the packet goes past it.
    Bypassed,
    /// `keeps_state`: the options cannot hold all of the chain.
    GeneveSent {
        keeps_state: bool,
    },
    /// `is_reply`: the header was made for the flow's other direction.
    GeneveReturned {
        is_reply: bool,
    },
    ProxySaved,
    /// `stranger`: the flow had no state, and got the function's only chain.
    ProxyRestored {
        stranger: bool,
    },
    /// A SID or a plain entry.
    Switched {
        label: u32,
    },
    Routed {
        destination: IpAddr,
    },
    /// The route, or that of the tunnel, may come from the kernel.
    LearnedRoute,
    /// The frame is for the port's twin in the kernel.
    ToTwin(TwinTraffic),
    /// The destination MAC is this neighbour's.
    NextHop(Neighbor),
    /// An ICMP error counts as a reply to the packet that it quotes.
    QuoteRead,
    /// A first fragment's ports are kept, or a later fragment gets them.
    Fragment {
        first: bool,
    },
    /// A later fragment waits for its first.
    FragmentWaits,
    /// Its first has not come.
    LoneFragment,
    /// A proxied function answers a flow that it was sent. The answer is routed, or else takes the reverse path.
    Answer {
        routed: bool,
    },
}

pub trait Observer {
    /// If not, steps that take work to find are left out.
    const IS_WATCHING: bool = true;

    fn step(&mut self, step: Step);
}

/// Observes nothing, at no cost.
impl Observer for () {
    const IS_WATCHING: bool = false;

    #[inline(always)]
    fn step(&mut self, _: Step) {}
}

impl Observer for Vec<Step> {
    fn step(&mut self, step: Step) {
        self.push(step);
    }
}
