//! Stephenson's better-fit and leftmost-fit.
//!
//! The free blocks form a cartesian tree: in address order from left to right, and no son longer
//! than its father. A father holds its sons' lengths, so to compare them is not to visit them.
//! Nothing here recurses, since such a tree can be as deep as it is large.

use super::pages::Block;
use super::store::Store;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Descent {
    Better,
    Leftmost,
}

/// Node 0 has no length and stands for no node. Its left son is the root.
const NONE: u32 = 0;
const LEFT: usize = 0;
const RIGHT: usize = 1;
/// A father and a side.
type Link = (u32, usize);
const ANCHOR: Link = (NONE, LEFT);

#[derive(Clone, Copy, Default)]
struct Node {
    block: Block,
    sons: [u32; 2],
}

pub struct Tree {
    descent: Descent,
    nodes: Vec<Node>,
    spare: Vec<u32>,
    /// Room for the path of a release.
    path: Vec<u32>,
    steps: u64,
}

impl Tree {
    pub fn new(descent: Descent) -> Tree {
        Tree { descent, nodes: vec![Node::default()], spare: vec![], path: vec![], steps: 0 }
    }

    fn block(&self, node: u32) -> Block {
        self.nodes[node as usize].block
    }

    fn son(&self, (father, side): Link) -> u32 {
        self.nodes[father as usize].sons[side]
    }

    fn attach(&mut self, (father, side): Link, son: u32) {
        self.nodes[father as usize].sons[side] = son;
    }

    /// The link by which a search for `address` leaves `node`.
    fn toward(&self, node: u32, address: u64) -> Link {
        (node, usize::from(address > self.block(node).start))
    }

    fn visit(&mut self, visits: &mut u64) {
        *visits += 1;
        self.steps += 1;
    }

    /// Shortens the node at `link` to `rest`, or removes it, and promotes its longer descendants.
    fn demote(&mut self, mut link: Link, rest: Option<Block>, visits: &mut u64) {
        let node = self.son(link);
        let (mut sons, block) = (self.nodes[node as usize].sons, rest.unwrap_or_default());
        loop {
            if rest.is_none() && sons.contains(&NONE) {
                self.spare.push(node);
                return self.attach(link, sons[LEFT].max(sons[RIGHT]));
            }
            let side = usize::from(self.block(sons[RIGHT]).len > self.block(sons[LEFT]).len);
            if self.block(sons[side]).len <= block.len {
                self.nodes[node as usize] = Node { block, sons };
                return self.attach(link, node);
            }
            self.visit(visits);
            self.attach(link, sons[side]);
            link = (sons[side], 1 - side);
            sons[side] = self.son(link);
        }
    }

    /// Puts `free` at `link`, and parts the nodes of `path`, which was there, to either side of it.
    /// Those that `free` has swallowed are dropped.
    fn insert(&mut self, link: Link, free: Block, path: &[u32]) {
        let node = self.spare.pop().unwrap_or_else(|| {
            self.nodes.push(Node::default());
            self.nodes.len() as u32 - 1
        });
        self.nodes[node as usize].block = free;
        self.attach(link, node);
        let mut hooks = [Some((node, LEFT)), Some((node, RIGHT))];
        for &old in path {
            let block = self.block(old);
            let side = usize::from(block.start > free.start);
            let Some(hook) = hooks[side] else { continue };
            if (free.start..free.end()).contains(&block.start) {
                self.attach(hook, self.son((old, side)));
                self.spare.push(old);
                hooks[side] = None;
            } else {
                self.attach(hook, old);
                hooks[side] = Some((old, 1 - side));
            }
        }
        hooks.into_iter().flatten().for_each(|hook| self.attach(hook, NONE));
    }
}

impl Store for Tree {
    fn find(&mut self, size: u32, visits: &mut u64) -> Option<Block> {
        let (mut chosen, mut sons) = (None, [self.son(ANCHOR), NONE]);
        loop {
            let sons_to_try = if self.descent == Descent::Better { &sons[..] } else { &sons[..1] };
            let fitting = sons_to_try.iter().filter(|&&son| self.block(son).len >= size);
            let Some(&son) = fitting.min_by_key(|&&son| self.block(son).len) else { return chosen };
            self.visit(visits);
            (chosen, sons) = (Some(self.block(son)), self.nodes[son as usize].sons);
        }
    }

    fn cut(&mut self, free: Block, part: Block, visits: &mut u64) {
        // The search that found the block has counted this descent.
        let mut link = ANCHOR;
        while self.block(self.son(link)).start != free.start {
            link = self.toward(self.son(link), free.start);
        }
        let [beneath, above] = free.without(part);
        self.demote(link, beneath.or(above), visits);
        if let Some(above) = beneath.and(above) {
            self.put(above, visits);
        }
    }

    /// One descent finds both neighbours, and is the path along which the tree is parted.
    fn put(&mut self, block: Block, visits: &mut u64) -> Block {
        let (mut path, mut free) = (std::mem::take(&mut self.path), block);
        let mut node = self.son(ANCHOR);
        while node != NONE {
            self.visit(visits);
            path.push(node);
            let other = self.block(node);
            if other.end() == block.start || other.start == block.end() {
                free = Block { start: free.start.min(other.start), len: free.len + other.len };
            }
            node = self.son(self.toward(node, block.start));
        }
        let above = path.partition_point(|&node| self.block(node).len > free.len);
        let link = path[..above].last().map_or(ANCHOR, |&father| self.toward(father, block.start));
        self.insert(link, free, &path[above..]);
        path.clear();
        self.path = path;
        free
    }

    fn len(&self) -> u64 {
        (self.nodes.len() - 1 - self.spare.len()) as u64
    }

    fn steps(&self) -> u64 {
        self.steps
    }

    #[cfg(test)]
    fn blocks(&self) -> Vec<Block> {
        fn walk(tree: &Tree, node: u32, most: u32, blocks: &mut Vec<Block>) {
            if node != NONE {
                let block = tree.block(node);
                assert!(block.len <= most, "a son is longer than its father");
                walk(tree, tree.son((node, LEFT)), block.len, blocks);
                blocks.push(block);
                walk(tree, tree.son((node, RIGHT)), block.len, blocks);
            }
        }
        let mut blocks = Vec::new();
        walk(self, self.son(ANCHOR), u32::MAX, &mut blocks);
        assert!(blocks.is_sorted_by(|low, high| low.end() < high.start));
        assert_eq!(blocks.len() as u64, self.len());
        blocks
    }
}
