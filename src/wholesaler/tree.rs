//! Free extents in address order, each node knowing the longest extent beneath it.
//!
//! It is a treap, so every operation is O(log n). The nodes live apart from the extents, whose
//! pages can therefore go back to the system.

use super::Extent;
use core::mem::size_of;

type Link = Option<&'static mut Node>;

struct Node {
    extent: Extent,
    longest: usize,
    left: Link,
    right: Link,
}

pub const NODE_BYTES: usize = size_of::<Node>();

impl Node {
    fn priority(&self) -> usize {
        let mixed = (self as *const Node as usize).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (mixed ^ mixed >> 32).wrapping_mul(0xD6E8_FEB8_6659_FD93)
    }

    fn updated(&'static mut self) -> Link {
        self.longest = self.extent.len.max(longest(&self.left)).max(longest(&self.right));
        Some(self)
    }
}

fn longest(link: &Link) -> usize {
    link.as_ref().map_or(0, |node| node.longest)
}

/// Parts the extents that start below `address` from the rest.
fn split(link: Link, address: usize) -> (Link, Link) {
    let Some(node) = link else { return (None, None) };
    if node.extent.start < address {
        let above;
        (node.right, above) = split(node.right.take(), address);
        (node.updated(), above)
    } else {
        let below;
        (below, node.left) = split(node.left.take(), address);
        (below, node.updated())
    }
}

fn join(below: Link, above: Link) -> Link {
    match (below, above) {
        (None, only) | (only, None) => only,
        (Some(below), Some(above)) if below.priority() > above.priority() => {
            below.right = join(below.right.take(), Some(above));
            below.updated()
        }
        (below, Some(above)) => {
            above.left = join(below, above.left.take());
            above.updated()
        }
    }
}

/// Unused nodes.
pub struct Nodes {
    recycled: Link,
    untouched: Extent,
    count: usize,
}

impl Nodes {
    pub const fn new() -> Self {
        Nodes { recycled: None, untouched: Extent::EMPTY, count: 0 }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// # Safety
    /// `pages` are the pool's for good.
    pub unsafe fn supply(&mut self, pages: Extent) {
        self.count -= self.untouched.len / size_of::<Node>();
        self.untouched = pages;
        self.count += pages.len / size_of::<Node>();
    }

    fn make(&mut self, extent: Extent) -> &'static mut Node {
        self.count = self.count.checked_sub(1).expect("a node was reserved");
        let fresh = Node { extent, longest: extent.len, left: None, right: None };
        if let Some(node) = self.recycled.take() {
            self.recycled = core::mem::replace(node, fresh).left;
            return node;
        }
        let place = self.untouched.cut_front(size_of::<Node>()).start as *mut Node;
        // SAFETY: `supply` gave these bytes for good, and the count says that there were enough.
        unsafe {
            place.write(fresh);
            &mut *place
        }
    }

    fn recycle(&mut self, node: &'static mut Node) {
        node.left = self.recycled.take();
        self.recycled = Some(node);
        self.count += 1;
    }
}

/// Invariant: no two extents touch, and `bytes` is the sum of their lengths.
pub struct Tree {
    root: Link,
    bytes: usize,
}

impl Tree {
    pub const fn new() -> Self {
        Tree { root: None, bytes: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn longest(&self) -> usize {
        longest(&self.root)
    }

    /// The lowest extent of at least `len` bytes.
    pub fn first_fit(&self, len: usize) -> Option<Extent> {
        let mut node = self.root.as_deref().filter(|root| root.longest >= len)?;
        loop {
            node = match node.left.as_deref() {
                Some(left) if left.longest >= len => left,
                _ if node.extent.len >= len => return Some(node.extent),
                _ => node.right.as_deref()?,
            };
        }
    }

    /// The highest extent that starts below `address`.
    pub fn last_below(&self, address: usize) -> Option<Extent> {
        let (mut link, mut found) = (&self.root, None);
        while let Some(node) = link {
            if node.extent.start < address {
                (link, found) = (&node.right, Some(node.extent));
            } else {
                link = &node.left;
            }
        }
        found
    }

    pub fn starting_at(&self, address: usize) -> Option<Extent> {
        self.last_below(address + 1).filter(|extent| extent.start == address)
    }

    /// Adds `extent` and returns what it merged into. It may use one node.
    pub fn insert(&mut self, mut extent: Extent, nodes: &mut Nodes) -> Extent {
        if let Some(below) = self.last_below(extent.start).filter(|it| it.end() == extent.start) {
            self.cut(below, below, nodes);
            extent = Extent::between(below.start, extent.end());
        }
        if let Some(above) = self.starting_at(extent.end()) {
            self.cut(above, above, nodes);
            extent.len += above.len;
        }
        let (below, above) = split(self.root.take(), extent.start);
        self.root = join(join(below, Some(nodes.make(extent))), above);
        self.bytes += extent.len;
        extent
    }

    /// Removes `part` from `whole`, an extent of this tree. A cut from the middle uses one node.
    pub fn cut(&mut self, whole: Extent, part: Extent, nodes: &mut Nodes) {
        let (mut below, rest) = split(self.root.take(), whole.start);
        let (node, above) = split(rest, whole.start + 1);
        nodes.recycle(node.expect("the extent is in the tree"));
        let before = Extent::between(whole.start, part.start);
        for left_over in [before, Extent::between(part.end(), whole.end())] {
            if left_over.len > 0 {
                below = join(below, Some(nodes.make(left_over)));
            }
        }
        self.root = join(below, above);
        self.bytes -= part.len;
    }

    /// Panics unless the invariant holds; shows `visit` each extent in order.
    pub fn audit(&self, visit: &mut dyn FnMut(Extent)) {
        fn walk(link: &Link, visit: &mut dyn FnMut(Extent)) {
            let Some(node) = link else { return };
            let beneath = longest(&node.left).max(longest(&node.right));
            assert_eq!(node.longest, beneath.max(node.extent.len));
            walk(&node.left, visit);
            visit(node.extent);
            walk(&node.right, visit);
        }
        let (mut end, mut bytes) = (0, 0);
        walk(&self.root, &mut |extent| {
            assert!(extent.len > 0 && extent.start > end, "free extents touch or overlap");
            (end, bytes) = (extent.end(), bytes + extent.len);
            visit(extent);
        });
        assert_eq!(bytes, self.bytes);
    }
}
