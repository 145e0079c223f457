//! The ids of the routing tables, and the table of each chain.

use dataplane::VrfId;
use hashbrown::{HashMap, HashSet};

use dataplane::tables::HopKind;

use super::Build;
use crate::domain::Name;

/// Flow state and frames under way hold them, so each stays with its name.
#[derive(Default)]
pub struct VrfIds {
    /// Those that the compilation under way has asked for, and those of the one before.
    current: HashMap<Name, VrfId>,
    earlier: HashMap<Name, VrfId>,
    taken: HashSet<VrfId>,
    last: u16,
}

impl VrfIds {
    /// Before a compilation. Names that the last one did not ask for give their ids back.
    pub fn open(&mut self) {
        self.earlier = std::mem::take(&mut self.current);
        self.taken = self.earlier.values().copied().collect();
    }

    /// Ids go round, so that one which was given back rests for as long as it can.
    pub fn of(&mut self, name: Option<&Name>) -> VrfId {
        let Some(name) = name else { return VrfId::UNNAMED };
        *self.current.entry_ref(name).or_insert_with(|| {
            let mut round = (self.last + 1..VrfId::NONE.0).chain(1..=self.last).map(VrfId);
            let free = || round.find(|&id| self.taken.insert(id)).inspect(|id| self.last = id.0);
            self.earlier.get(name).copied().or_else(free).unwrap_or(VrfId::NONE)
        })
    }
}

impl Build<'_> {
    /// A stacking unit names no path, so a function has the table of the chains that end with its unit. `check` refuses
    /// two, and BGP can bring them. Then it has none, as a packet could be of either.
    pub(super) fn tables_of_stacks(&mut self) {
        if self.ids.vrfs.current.is_empty() {
            return;
        }
        let ends = self.out.hops.iter().filter(|hop| hop.left == 0 && hop.kind == HopKind::Stack);
        let ends: HashSet<_> = ends.map(|hop| (hop.group, hop.vrf)).collect();
        let by_path = ends
            .iter()
            .flat_map(|&(group, vrf)| self.groups.members(group).iter().map(move |id| (id.0 as usize, vrf)));
        let last = self.domain.classifiers.iter().filter_map(|rule| rule.steers_through().last());
        let by_rule =
            last.filter_map(|name| Some((self.domain.functions.get_index_of(name)?, VrfId::UNNAMED)));
        let mut found = HashMap::new();
        for (function, vrf) in by_path.chain(by_rule) {
            let first = *found.entry(function).or_insert(vrf);
            let known = &mut self.out.functions[function].vrf;
            *known = if first == vrf && *known != VrfId::NONE { vrf } else { VrfId::NONE };
        }
    }
}
