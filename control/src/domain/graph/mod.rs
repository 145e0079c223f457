//! The domain as a drawing: a box for each node around its functions, and arrows along each chain.

mod captions;
mod languages;

use indexmap::IndexMap;
use serde::Serialize;

use super::catalog::{Catalog, Stop};
use super::{Action, Classifier, Domain};

/// Chains that share an arrow are named on it up to this number.
const MAX_CAPTIONS: usize = 4;

#[derive(Debug, Serialize)]
pub struct Graph {
    /// The lines of text on each node's box.
    boxes: Vec<Vec<String>>,
    vertices: Vec<Vertex>,
    arrows: Vec<Arrow>,
}

#[derive(Debug, Serialize)]
struct Vertex {
    kind: Kind,
    lines: Vec<String>,
    #[serde(rename = "box")]
    inside: Option<usize>,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Classifier,
    Forwarder,
    Function,
    Path,
    Choice,
    Exit,
}

#[derive(Debug, Serialize)]
struct Arrow {
    from: usize,
    to: usize,
    lines: Vec<String>,
    goto: bool,
    /// The path's place in the file. None where several share the arrow.
    path: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Thing<'a> {
    Classifier(Option<&'a str>),
    Forwarder(&'a str),
    Function(&'a str),
    Path(&'a str),
    /// A hop that is not just one function.
    Choice(usize),
    Exit,
}

impl Graph {
    /// With `only`, the drawing shows just these paths and the rules that lead into them.
    pub fn new(domain: &Domain, only: &[String]) -> Self {
        let shown = |name: &String| only.is_empty() || only.contains(name);
        let catalog = &Catalog::new(domain);
        let mut sketch = Sketch { catalog, things: Default::default(), arrows: Default::default() };
        let mut followed = hashbrown::HashSet::new();
        for (index, rule) in domain.classifiers.iter().enumerate() {
            if only.is_empty() || rule.targets().any(shown) {
                sketch.rule(index, rule);
                followed.extend(rule.targets());
            }
        }
        for name in domain.paths.keys().filter(|name| shown(name) || followed.contains(name)) {
            sketch.path(name, !followed.contains(name));
        }
        if only.is_empty() {
            sketch.things.extend(domain.functions.keys().map(|name| Thing::Function(name)));
            let occupied: hashbrown::HashSet<_> =
                sketch.things.iter().filter_map(|at| sketch.node_of(*at)).collect();
            let bare = domain.nodes.keys().filter(|name| !occupied.contains(name.as_str()));
            sketch.things.extend(bare.map(|name| Thing::Forwarder(name)));
        }
        sketch.finish()
    }
}

struct Sketch<'a> {
    catalog: &'a Catalog<'a>,
    things: indexmap::IndexSet<Thing<'a>>,
    /// With the number of captions left out.
    arrows: IndexMap<(usize, usize, bool), (Arrow, usize)>,
}

impl<'a> Sketch<'a> {
    fn rule(&mut self, index: usize, rule: &'a Classifier) {
        if let Action::Segments(written) = &rule.action {
            // What a number leads to can differ among the rule's nodes. The first stands for all.
            let domain = self.catalog.domain;
            let ingress =
                domain.nodes_of(rule).min_by_key(|(_, node)| !node.has_edge()).map_or("", |(name, _)| name);
            let list = domain.segment_list(ingress, written.iter().map(|text| domain.segment(text)));
            let legs = list.iter().flat_map(|list| &list.legs);
            self.chain(index, rule, &legs.filter_map(|leg| leg.to).collect::<Vec<_>>());
        }
        for steer in rule.chains() {
            self.chain(index, rule, &steer.through.iter().map(String::as_str).collect::<Vec<_>>());
        }
    }

    fn chain(&mut self, index: usize, rule: &'a Classifier, items: &[&'a str]) {
        let domain = self.catalog.domain;
        let mut from: Vec<_> = rule.nodes.iter().map(|node| Thing::Classifier(Some(node))).collect();
        from.extend(rule.nodes.is_empty().then_some(Thing::Classifier(None)));
        let title = rule.title(index);
        let mut caption = format!("{title}: {}", rule.terms);
        for &name in items {
            let (head, tails) = match self.catalog.stops(name).last() {
                _ if matches!(rule.action, Action::Segments(_)) => (Thing::Forwarder(name), None),
                None if domain.functions.contains_key(name) => (Thing::Function(name), None),
                last => (Thing::Path(name), last.map(|last| self.tails(last))),
            };
            self.join(&from, head, std::mem::replace(&mut caption, title.clone()), None, false);
            from = tails.unwrap_or(vec![head]);
        }
        let last = items.last().and_then(|&name| domain.paths.get_index_of(name));
        self.join(&from, Thing::Exit, String::new(), last, false);
    }

    fn path(&mut self, name: &'a str, exits: bool) {
        let catalog = self.catalog;
        let colour = catalog.domain.paths.get_index_of(name);
        let caption = |stop: &Stop| format!("{} SI {}", stop.path_name, stop.hop.si);
        let mut from = vec![Thing::Path(name)];
        for stop in catalog.stops(name) {
            let head = self.head(stop);
            self.join(&from, head, caption(stop) + &captions::hop(catalog, stop), colour, false);
            from = self.tails(stop);
            for &function in from.iter().filter(|tail| **tail != head) {
                self.join(&[head], function, String::new(), colour, false);
            }
            for (goto, target) in stop.hop.gotos().filter_map(|it| Some((it, catalog.goto_target(it)?))) {
                let condition = match (&goto.when, goto.share) {
                    (Some(when), _) => format!(" when {when}"),
                    (None, Some(share)) => format!(" for {share}% of flows"),
                    (None, None) if from.is_empty() => String::new(),
                    (None, None) => " when none is up".into(),
                };
                self.join(
                    &[head],
                    self.head(target),
                    format!("goto {}{condition}", caption(target)),
                    colour,
                    true,
                );
            }
        }
        if exits || catalog.stops(name).iter().any(|stop| stop.hop.goto.is_some()) {
            self.join(&from, Thing::Exit, String::new(), colour, false);
        }
    }

    fn head(&self, stop: &Stop) -> Thing<'a> {
        match self.catalog.group(stop).functions[..] {
            [(only, _)] if stop.hop.goto.is_none() => Thing::Function(only),
            _ => Thing::Choice(stop.id),
        }
    }

    /// Where the chain goes on from after the hop.
    fn tails(&self, stop: &Stop) -> Vec<Thing<'a>> {
        match &self.catalog.group(stop).functions[..] {
            [] if !stop.hop.candidates.is_empty() => vec![Thing::Choice(stop.id)],
            functions => functions.iter().map(|(name, _)| Thing::Function(name)).collect(),
        }
    }

    fn join(&mut self, from: &[Thing<'a>], to: Thing<'a>, caption: String, path: Option<usize>, goto: bool) {
        for &from in from {
            let (from, to) = (self.things.insert_full(from).0, self.things.insert_full(to).0);
            let new = || (Arrow { from, to, lines: Vec::new(), goto, path }, 0);
            let (arrow, left_out) = self.arrows.entry((from, to, goto)).or_insert_with(new);
            arrow.path = arrow.path.filter(|_| arrow.path == path);
            match arrow.lines.len() {
                _ if caption.is_empty() || arrow.lines.contains(&caption) => {}
                MAX_CAPTIONS => *left_out += 1,
                _ => arrow.lines.push(caption.clone()),
            }
        }
    }

    fn node_of(&self, thing: Thing<'a>) -> Option<&'a str> {
        match thing {
            Thing::Classifier(node) => node,
            Thing::Forwarder(node) => Some(node),
            Thing::Function(name) => Some(&self.catalog.domain.functions.get(name)?.node),
            Thing::Path(_) | Thing::Choice(_) | Thing::Exit => None,
        }
    }

    fn describe(&self, thing: Thing) -> (Kind, Vec<String>) {
        let domain = self.catalog.domain;
        let titled = |title: &str, details: Option<Vec<String>>| {
            [title.to_owned()].into_iter().chain(details.into_iter().flatten()).collect()
        };
        match thing {
            Thing::Classifier(node) => {
                (Kind::Classifier, titled(node.map_or("every classifier", |_| "classifier"), None))
            }
            Thing::Forwarder(_) => (Kind::Forwarder, titled("forwarder", None)),
            Thing::Function(name) => {
                (Kind::Function, titled(name, domain.functions.get(name).map(captions::function)))
            }
            Thing::Path(name) => (Kind::Path, titled(name, domain.paths.get(name).map(captions::path))),
            Thing::Choice(id) => (Kind::Choice, vec![format!("SI {}", self.catalog.hops[id].hop.si)]),
            Thing::Exit => (Kind::Exit, titled("exit", None)),
        }
    }

    fn finish(self) -> Graph {
        let mut nodes = indexmap::IndexSet::new();
        let vertex = |thing: &Thing<'a>| {
            let (kind, lines) = self.describe(*thing);
            Vertex { kind, lines, inside: self.node_of(*thing).map(|node| nodes.insert_full(node).0) }
        };
        let vertices = self.things.iter().map(vertex).collect();
        let title = |name: &str| {
            let node = self.catalog.domain.nodes.get(name);
            let endpoint = node.and_then(|node| Some(format!("{}, {}", node.endpoint.first()?, node.tunnel)));
            let foreign = if node.is_some_and(|node| node.is_foreign()) { " (foreign)" } else { "" };
            [format!("{name}{foreign}")].into_iter().chain(endpoint).collect()
        };
        let boxes = nodes.into_iter().map(title).collect();
        let arrows = self.arrows.into_values().map(|(mut arrow, left_out)| {
            arrow.lines.extend((left_out > 0).then(|| format!("and {left_out} more")));
            arrow
        });
        Graph { boxes, vertices, arrows: arrows.collect() }
    }
}
