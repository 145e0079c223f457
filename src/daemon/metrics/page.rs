//! Writes metrics in Prometheus's text format.

use std::fmt::{self, Display, Write};

use control::engine::report::Traffic;
use prometheus_client::encoding::{DescriptorEncoder, EncodeLabelValue, LabelValueEncoder};
use prometheus_client::metrics::MetricType;

pub type Labels<const N: usize> = [(&'static str, Text); N];

pub trait Samples<const N: usize>: IntoIterator<Item = (Labels<N>, u64)> {}

impl<const N: usize, T: IntoIterator<Item = (Labels<N>, u64)>> Samples<N> for T {}

pub struct Page<'a>(pub DescriptorEncoder<'a>);

impl Page<'_> {
    /// The library writes OpenMetrics, where only a counter's samples end in `_total`. Prometheus's own
    /// format, which promtool reads, wants the family named so too. So no sample is encoded as a counter.
    pub fn counter<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl Samples<N>,
    ) -> fmt::Result {
        self.family(&format!("{name}_total"), help, MetricType::Counter, samples)
    }

    pub fn gauge<const N: usize>(&mut self, name: &str, help: &str, samples: impl Samples<N>) -> fmt::Result {
        self.family(name, help, MetricType::Gauge, samples)
    }

    fn family<const N: usize>(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        samples: impl Samples<N>,
    ) -> fmt::Result {
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        samples.into_iter().try_for_each(|(labels, value)| match N {
            0 => family.encode_gauge(&value),
            _ => family.encode_family(&labels)?.encode_gauge(&value),
        })
    }

    pub fn traffic<const N: usize>(
        &mut self,
        name: &str,
        which: &str,
        samples: impl Iterator<Item = (Labels<N>, Traffic)> + Clone,
    ) -> fmt::Result {
        let packets = samples.clone().map(|(labels, traffic)| (labels, traffic.packets));
        self.counter(&format!("{name}_packets"), &format!("Packets {which}."), packets)?;
        let bytes = samples.map(|(labels, traffic)| (labels, traffic.bytes));
        self.counter(&format!("{name}_bytes"), &format!("Bytes {which}."), bytes)
    }
}

pub fn label(key: &'static str, value: impl Display) -> (&'static str, Text) {
    (key, Text(value.to_string()))
}

/// A label's value. The library would write a string without escaping it.
pub struct Text(String);

impl EncodeLabelValue for Text {
    fn encode(&self, encoder: &mut LabelValueEncoder) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '\\' | '"' => write!(encoder, "\\{character}"),
            '\n' => encoder.write_str("\\n"),
            _ => encoder.write_char(character),
        })
    }
}
