//! A YAML document in three flat vectors. Scalars stay text: only the key knows whether `0011` is a number.
//!
//! An alias is the id of its anchor's value, so nothing is copied.

use crate::domain::finding::Extent;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct ValueId(u32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Shape {
    /// Nothing, `~` or `null`.
    #[default]
    Empty,
    Scalar,
    List,
    Mapping,
}

#[derive(Default)]
pub struct Tree {
    values: Vec<Stored>,
    /// A list's items. For a mapping, its keys and values in turn, then the same pairs sorted by key.
    children: Vec<ValueId>,
    scalars: String,
    root: Option<ValueId>,
}

#[derive(Clone, Copy, Default)]
struct Stored {
    shape: Shape,
    extent: Extent,
    /// In `scalars` or `children`.
    content: Extent,
}

#[derive(Clone, Copy)]
pub struct Value<'a> {
    tree: &'a Tree,
    pub id: ValueId,
}

impl Extent {
    /// The limits on a file's size and values keep every offset within 32 bits.
    pub(super) fn between(start: usize, end: usize) -> Self {
        Self { start: start as u32, len: end.saturating_sub(start) as u32 }
    }

    fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + self.len as usize
    }
}

impl Tree {
    pub fn root(&self) -> Value<'_> {
        self.value(self.root.unwrap_or(ValueId(u32::MAX)))
    }

    pub fn value(&self, id: ValueId) -> Value<'_> {
        Value { tree: self, id }
    }

    pub fn set_root(&mut self, root: ValueId) {
        self.root = Some(root);
    }

    pub fn add_scalar(&mut self, shape: Shape, extent: Extent, text: &str) -> ValueId {
        let start = self.scalars.len();
        self.scalars.push_str(text);
        self.add(Stored { shape, extent, content: Extent::between(start, self.scalars.len()) })
    }

    pub fn add_list(&mut self, extent: Extent, items: &[ValueId]) -> ValueId {
        self.add_collection(Shape::List, extent, items.iter())
    }

    /// The keys must differ.
    pub fn add_mapping(&mut self, extent: Extent, entries: &[[ValueId; 2]]) -> ValueId {
        let mut sorted = entries.to_vec();
        sorted.sort_by_key(|[key, _]| self.value(*key).text());
        self.add_collection(Shape::Mapping, extent, entries.iter().chain(&sorted).flatten())
    }

    fn add_collection<'a>(
        &mut self,
        shape: Shape,
        extent: Extent,
        children: impl Iterator<Item = &'a ValueId>,
    ) -> ValueId {
        let start = self.children.len();
        self.children.extend(children);
        self.add(Stored { shape, extent, content: Extent::between(start, self.children.len()) })
    }

    fn add(&mut self, value: Stored) -> ValueId {
        self.values.push(value);
        ValueId(self.values.len() as u32 - 1)
    }
}

impl<'a> Value<'a> {
    pub fn shape(self) -> Shape {
        self.stored().shape
    }

    pub(in crate::domain) fn extent(self) -> Extent {
        self.stored().extent
    }

    /// Empty for a list or a mapping.
    pub fn text(self) -> &'a str {
        match self.shape() {
            Shape::Empty | Shape::Scalar => {
                self.tree.scalars.get(self.stored().content.range()).unwrap_or("")
            }
            Shape::List | Shape::Mapping => "",
        }
    }

    /// A list's items.
    pub fn items(self) -> Items<'a> {
        Items { tree: self.tree, ids: self.children(Shape::List).iter() }
    }

    /// A mapping's keys and values, in the file's order.
    pub fn entries(self) -> impl ExactSizeIterator<Item = (Self, Self)> + Clone {
        self.pairs().0.iter().map(move |pair| self.pair(*pair))
    }

    /// A mapping's key of this name, and its value.
    pub fn entry(self, name: &str) -> Option<(Self, Self)> {
        let sorted = self.pairs().1;
        let index = sorted.binary_search_by_key(&name, |[key, _]| self.tree.value(*key).text()).ok()?;
        sorted.get(index).map(|pair| self.pair(*pair))
    }

    fn pair(self, [key, value]: [ValueId; 2]) -> (Self, Self) {
        (self.tree.value(key), self.tree.value(value))
    }

    fn pairs(self) -> (&'a [[ValueId; 2]], &'a [[ValueId; 2]]) {
        let pairs = self.children(Shape::Mapping).as_chunks().0;
        pairs.split_at(pairs.len() / 2)
    }

    fn children(self, shape: Shape) -> &'a [ValueId] {
        let stored = self.stored();
        self.tree.children.get(stored.content.range()).filter(|_| stored.shape == shape).unwrap_or_default()
    }

    fn stored(self) -> Stored {
        self.tree.values.get(self.id.0 as usize).copied().unwrap_or_default()
    }
}

pub struct Items<'a> {
    tree: &'a Tree,
    ids: std::slice::Iter<'a, ValueId>,
}

impl<'a> Iterator for Items<'a> {
    type Item = Value<'a>;

    fn next(&mut self) -> Option<Value<'a>> {
        self.nth(0)
    }

    /// In constant time, which `Map` does not promise.
    fn nth(&mut self, n: usize) -> Option<Value<'a>> {
        self.ids.nth(n).map(|id| self.tree.value(*id))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ids.size_hint()
    }
}

impl ExactSizeIterator for Items<'_> {}
