//! Which routing table a packet in a chain belongs to: the one by which it will leave. No header says so, but the
//! last unit does.

use super::chain::Beneath;
use super::{Observer, Pass};
use crate::VrfId;
use crate::tables::{Compiled, Function, Meaning, OverlayId, StackingLabels};
use crate::wire::mpls::{Spi, UNIT_LEN, Unit};

impl<O: Observer> Pass<'_, O> {
    /// For a packet whose head is off. `of_head` is the table that the head alone would give.
    pub(super) fn table_of_chain(&self, of_head: VrfId) -> VrfId {
        let tail = if self.beneath == Beneath::Labels { self.tail() } else { &[] };
        let units = (0..tail.len()).step_by(UNIT_LEN).map_while(|at| Unit::read(tail, at).ok());
        units.map_while(|unit| self.compiled.table_of_unit(unit)).last().unwrap_or(of_head)
    }
}

impl Compiled {
    pub(super) fn table_of_path(&self, overlay: OverlayId, spi: Spi) -> Option<VrfId> {
        Some(self.hops.get(self.path(overlay, spi)?.0 as usize)?.vrf)
    }

    /// For a stacking unit that names `function`. Only a global label stands beneath the SPI of its path.
    pub(super) fn table_of_stacked(&self, function: &Function, unit: Unit) -> VrfId {
        let spi =
            matches!(function.labels, Some(StackingLabels::Global(_))).then_some(Spi(unit.first.label()));
        spi.and_then(|spi| self.table_of_path(OverlayId::UNNAMED, spi)).unwrap_or(function.vrf)
    }

    /// None for what is no unit, such as metadata.
    fn table_of_unit(&self, unit: Unit) -> Option<VrfId> {
        match self.labels.meaning(unit.first.label()) {
            Meaning::Path(first) => Some(self.hops.get(first.0 as usize)?.vrf),
            meaning => Some(self.functions.get(self.stacked_function(meaning, unit)?.0 as usize)?.vrf),
        }
    }
}
