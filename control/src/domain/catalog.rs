//! Which functions serve each hop, and where each `goto` leads: worked out once, in linear time.

use std::fmt;

use hashbrown::HashMap;
use indexmap::IndexMap;

use super::{Candidates, Domain, Function, FunctionType, Goto, Header, Hop, KeyPath, Node, Path, Speaks};

pub(crate) struct Catalog<'a> {
    pub domain: &'a Domain,
    /// The hops of all paths, one path after the other.
    pub hops: Vec<Stop<'a>>,
    /// Where each path's hops start in `hops`.
    starts: Vec<usize>,
    groups: Vec<Group<'a>>,
    by_type: HashMap<FunctionType, Vec<usize>>,
    by_pool: IndexMap<&'a str, Vec<usize>>,
}

/// A hop in its path.
#[derive(Clone, Copy)]
pub(crate) struct Stop<'a> {
    /// Its place in [`Catalog::hops`].
    pub id: usize,
    pub path_name: &'a str,
    pub path: &'a Path,
    pub index: usize,
    pub hop: &'a Hop,
    /// Equal for hops with the same candidates.
    pub group: usize,
}

/// The candidates of a hop.
pub(crate) struct Group<'a> {
    pub functions: Vec<(&'a str, &'a Function)>,
    pub nodes: Vec<(&'a str, &'a Node)>,
    pub sees_labels: Option<Party<'a>>,
    /// One that sees an NSH, or a named overlay. Neither has room for further units.
    pub unstackable: Option<Party<'a>>,
    pub proxied: Option<&'a str>,
    pub stripping: Option<&'a str>,
    pub two_sided: Option<&'a str>,
    pub passive: Option<&'a str>,
    /// One that is not passive.
    pub inline: Option<&'a str>,
    pub unlabelled: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Party<'a> {
    Function(&'a str),
    Node(&'a str),
    Overlay(&'a str),
}

impl<'a> Catalog<'a> {
    pub fn new(domain: &'a Domain) -> Self {
        let (hops, starts, groups, by_type, by_pool) = Default::default();
        let mut catalog = Self { domain, hops, starts, groups, by_type, by_pool };
        for (index, function) in domain.functions.values().enumerate() {
            if let Some(kind) = function.kind {
                catalog.by_type.entry(kind).or_default().push(index);
            }
            for pool in &function.pools {
                catalog.by_pool.entry(pool).or_default().push(index);
            }
        }
        let (mut by_wording, mut by_members) = (HashMap::new(), HashMap::new());
        for (path_name, path) in &domain.paths {
            catalog.starts.push(catalog.hops.len());
            for (index, hop) in path.hops.iter().enumerate() {
                let group = *by_wording.entry((&hop.candidates, &path.overlay)).or_insert_with(|| {
                    *by_members.entry(catalog.members(&hop.candidates, path)).or_insert_with_key(|members| {
                        catalog.groups.push(Group::of(domain, members));
                        catalog.groups.len() - 1
                    })
                });
                catalog.hops.push(Stop { id: catalog.hops.len(), path_name, path, index, hop, group });
            }
        }
        catalog
    }

    fn members(&self, candidates: &Candidates, path: &Path) -> Vec<usize> {
        let functions = &self.domain.functions;
        let typed = candidates.types.iter().filter_map(|kind| self.by_type.get(kind));
        let pooled = candidates.pools.iter().filter_map(|pool| self.by_pool.get(pool.as_str()));
        let named = candidates.named.iter().filter_map(|name| functions.get_index_of(name));
        let mut members: Vec<usize> = named.chain(typed.chain(pooled).flatten().copied()).collect();
        members.retain(|index| functions[*index].overlay == path.overlay);
        members.sort_unstable();
        members.dedup();
        members
    }

    /// None for a name that is no path.
    pub fn stops(&self, path: &str) -> &[Stop<'a>] {
        let Some((index, _, path)) = self.domain.paths.get_full(path) else { return &[] };
        &self.hops[self.starts[index]..][..path.hops.len()]
    }

    pub fn group(&self, stop: &Stop) -> &Group<'a> {
        &self.groups[stop.group]
    }

    /// The stops of a path from the hop with this SI on; by default all.
    pub fn stops_from(&self, path: &str, si: Option<u8>) -> &[Stop<'a>] {
        let stops = self.stops(path);
        let start = stops.iter().position(|stop| si.is_none_or(|si| si == stop.hop.si));
        &stops[start.unwrap_or(stops.len())..]
    }

    pub fn goto_target(&self, goto: &Goto) -> Option<&Stop<'a>> {
        self.stops_from(&goto.path, goto.si).first()
    }

    pub fn goto_targets<'c>(&'c self, stop: &Stop<'a>) -> impl Iterator<Item = &'c Stop<'a>> + use<'c, 'a> {
        stop.hop.gotos().filter_map(|goto| self.goto_target(goto))
    }

    /// The hop that follows once a function has served this one.
    pub fn next(&self, stop: &Stop) -> Option<&Stop<'a>> {
        self.hops.get(stop.id + 1).filter(|next| next.index > 0 && !stop.hop.candidates.is_empty())
    }

    /// Whether packets go past the hop while it has no function.
    pub fn may_bypass(&self, stop: &Stop) -> bool {
        stop.hop.bypass || self.group(stop).functions.first().is_some_and(|(_, function)| function.passive)
    }

    pub fn has_type(&self, kind: FunctionType) -> bool {
        self.by_type.contains_key(&kind)
    }

    pub fn pools(&self) -> impl Iterator<Item = &'a str> + Clone {
        self.by_pool.keys().copied()
    }

    pub fn has_pool(&self, pool: &str) -> bool {
        self.by_pool.contains_key(pool)
    }
}

impl Stop<'_> {
    /// See [`Path::stacks`].
    pub fn stacks(&self) -> bool {
        self.path.stacks(self.hop)
    }

    pub fn key(&self) -> KeyPath {
        KeyPath::hop(self.path_name, self.index)
    }

    /// The key of its `goto` at this place in their list.
    pub fn goto_key(&self, index: usize) -> KeyPath {
        let key = self.key().key("goto");
        if self.hop.other_gotos.is_empty() { key } else { key.index(index) }
    }
}

impl<'a> Group<'a> {
    pub fn of(domain: &'a Domain, members: &[usize]) -> Self {
        let functions = members.iter().filter_map(|index| domain.functions.get_index(*index));
        let functions: Vec<_> = functions.map(|(name, function)| (name.as_str(), function)).collect();
        let nodes = functions.iter().filter_map(|(_, function)| domain.nodes.get_key_value(&function.node));
        let mut nodes: Vec<_> = nodes.map(|(name, node)| (name.as_str(), node)).collect();
        nodes.sort_unstable_by_key(|(name, _)| *name);
        nodes.dedup_by_key(|(name, _)| *name);

        let first = |test: &dyn Fn(&Function) -> bool| {
            functions.iter().find(|(_, function)| test(function)).map(|(name, _)| *name)
        };
        let in_overlay = functions.iter().find_map(|(_, function)| function.overlay.as_deref());
        let asking = |speaks, header| {
            let node = nodes.iter().find(|(_, node)| node.header_in(in_overlay) == header);
            let function = first(&|function| function.speaks == speaks);
            function.map(Party::Function).or(node.map(|(name, _)| Party::Node(name)))
        };
        Self {
            sees_labels: asking(Speaks::Mpls, Header::Mpls),
            unstackable: in_overlay.map(Party::Overlay).or(asking(Speaks::Nsh, Header::Nsh)),
            proxied: first(&|function| function.speaks == Speaks::Ip),
            stripping: first(&|function| function.strip_unit),
            two_sided: first(&|function| function.sides.is_some()),
            passive: first(&|function| function.passive),
            inline: first(&|function| !function.passive),
            unlabelled: first(&|function| function.labels.is_none()),
            functions,
            nodes,
        }
    }
}

impl fmt::Display for Party<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Function(name) => write!(f, "function `{name}`"),
            Self::Node(name) => write!(f, "node `{name}`"),
            Self::Overlay(name) => write!(f, "overlay `{name}`"),
        }
    }
}
