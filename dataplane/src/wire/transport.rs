//! The ways in which labels or an NSH travel from one node to another.

use std::fmt;

use super::ip::protocol;
use super::udp::port;

/// What a transport's packets are known by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    /// Their ethertype: there is no tunnel.
    Link,
    /// This IP protocol.
    Ip(u8),
    /// This UDP port, unless the receiver names another.
    Udp(u16),
}

macro_rules! transports {
    ($($(#[$attribute:meta])* $variant:ident $name:literal $carrier:expr,)*) => {
        /// A row here is all that the boundary filter needs, so no transport can be missing from it. The parser,
        /// the headers and BGP match on this type without a wildcard.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        pub enum Transport {
            $($(#[$attribute])* $variant,)*
        }

        impl Transport {
            /// Each with its name in the domain file.
            pub const ALL: &[(&str, Self)] = &[$(($name, Self::$variant),)*];

            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            #[inline(always)]
            pub const fn carrier(self) -> Carrier {
                match self { $(Self::$variant => $carrier,)* }
            }
        }
    };
}

transports! {
    #[default]
    MplsUdp "mpls-udp" Carrier::Udp(port::MPLS),
    Mpls "mpls" Carrier::Link,
    MplsGre "mpls-gre" Carrier::Ip(protocol::GRE),
    MplsIp "mpls-ip" Carrier::Ip(protocol::MPLS),
    Vxlan "vxlan" Carrier::Udp(port::VXLAN),
    VxlanGpe "vxlan-gpe" Carrier::Udp(port::VXLAN_GPE),
    Ethernet "ethernet" Carrier::Link,
    MplsDtls "mpls-dtls" Carrier::Udp(port::MPLS_DTLS),
}

impl Transport {
    #[inline(always)]
    pub fn all() -> impl Iterator<Item = Self> {
        Self::ALL.iter().map(|&(_, transport)| transport)
    }

    /// The tunnel that is known by `carrier`.
    #[inline(always)]
    pub fn carried_by(carrier: Carrier) -> Option<Self> {
        Self::all().find(|transport| transport.carrier() == carrier)
    }

    /// Its well-known port, if it runs over UDP.
    pub const fn udp_port(self) -> Option<u16> {
        match self.carrier() {
            Carrier::Udp(port) => Some(port),
            Carrier::Link | Carrier::Ip(_) => None,
        }
    }

    pub const fn has_vni(self) -> bool {
        match self {
            Self::Vxlan | Self::VxlanGpe => true,
            Self::MplsUdp | Self::MplsDtls | Self::Mpls | Self::MplsGre | Self::MplsIp | Self::Ethernet => {
                false
            }
        }
    }

    /// Whether a node that is reached by it takes an NSH with no SFF label above it.
    pub const fn takes_bare_nsh(self) -> bool {
        match self {
            Self::VxlanGpe | Self::Ethernet => true,
            Self::MplsUdp | Self::MplsDtls | Self::Mpls | Self::MplsGre | Self::MplsIp | Self::Vxlan => false,
        }
    }
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
