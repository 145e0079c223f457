//! The ids of the routing tables. Flow state and frames under way hold them, so each stays with its name.

use dataplane::VrfId;
use hashbrown::{HashMap, HashSet};

use crate::domain::Name;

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

    pub fn names(&self) -> HashMap<VrfId, Name> {
        self.current.iter().map(|(name, &id)| (id, name.clone())).collect()
    }
}
