//! The drops that RFC 8595 and RFC 8300 want logged.

use std::time::Duration;

use dataplane::{DropReason, Fault};
use hashbrown::HashMap;
use tracing::warn;

use super::limit::LogLimit;

/// Each reason has its own limit, so that a flood of one hides no other.
#[derive(Default)]
pub struct FaultLog(HashMap<DropReason, LogLimit>);

impl FaultLog {
    pub fn log(&mut self, fault: Fault, now: Duration) {
        // These are what traceroute runs on.
        if matches!(fault, Fault::IpTtlExpired | Fault::LabelTtlExpired) {
            return;
        }
        self.0.entry(fault.reason()).or_default().log(now, |suppressed| match fault {
            Fault::SfTtlExpired { spi, si } => {
                warn!(spi, si, suppressed, "the SF TTL ran out: the path loops, or its `ttl` is too small");
            }
            Fault::SfTtlZero { spi, si } => warn!(spi, si, suppressed, "a unit arrived with SF TTL 0"),
            Fault::FixedContext { spi } => {
                warn!(
                    spi,
                    suppressed, "a proxied function takes NSH of MD type 1 only with `opaque-context`"
                );
            }
            Fault::Unopened(reason) => warn!(%reason, suppressed, "a DTLS record did not open"),
            Fault::NshVersion(version) => warn!(version, suppressed, "an NSH has an unknown version"),
            Fault::TooBig { mtu } => warn!(mtu, suppressed, "a packet was too big for its way"),
            Fault::IpTtlExpired | Fault::LabelTtlExpired | Fault::NoRoute => {}
        });
    }
}
