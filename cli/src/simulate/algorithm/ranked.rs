//! Free blocks in address order, as a B-tree that knows each block's rank.
//!
//! A search of a linked list visits as many items as the rank of the one that it stops at. So the
//! paper's counts come out exactly, in logarithmic time.

use super::pages::Block;

const MOST_ENTRIES: usize = if cfg!(test) { 6 } else { 32 };

/// An entry is a block in a leaf, and elsewhere sums up a child. Only the root may be empty.
#[derive(Default)]
struct Node {
    starts: Vec<u64>,
    longest: Vec<u32>,
    /// These two are empty in a leaf.
    counts: Vec<u32>,
    children: Vec<Node>,
}

impl Node {
    fn is_leaf(&self) -> bool {
        self.children.is_empty()
    }

    fn block(&self, index: usize) -> Block {
        Block { start: self.starts[index], len: self.longest[index] }
    }

    fn blocks_before(&self, index: usize) -> u32 {
        if self.is_leaf() { index as u32 } else { self.counts[..index].iter().sum() }
    }

    fn entries_beneath(&self, address: u64) -> usize {
        self.starts.partition_point(|&start| start < address)
    }

    fn child_holding(&self, address: u64) -> usize {
        self.entries_beneath(address + 1).saturating_sub(1)
    }

    fn sum_up(&mut self, index: usize) {
        let child = &self.children[index];
        self.starts[index] = child.starts[0];
        self.longest[index] = child.longest.iter().fold(0, |most, &len| most.max(len));
        self.counts[index] = child.blocks_before(child.starts.len());
    }

    fn adopt(&mut self, index: usize, child: Node) {
        self.starts.insert(index, 0);
        self.longest.insert(index, 0);
        self.counts.insert(index, 0);
        self.children.insert(index, child);
        self.sum_up(index);
    }

    fn split_if_full(&mut self) -> Option<Node> {
        let half = MOST_ENTRIES / 2;
        (self.starts.len() > MOST_ENTRIES).then(|| Node {
            starts: self.starts.split_off(half),
            longest: self.longest.split_off(half),
            counts: self.counts.split_off(half.min(self.counts.len())),
            children: self.children.split_off(half.min(self.children.len())),
        })
    }

    /// Shows `change` the leaf and the index at which `address` belongs.
    fn edit<T>(&mut self, address: u64, change: impl FnOnce(&mut Node, usize) -> T) -> T {
        if self.is_leaf() {
            return change(self, self.entries_beneath(address));
        }
        let index = self.child_holding(address);
        let result = self.children[index].edit(address, change);
        if self.children[index].starts.is_empty() {
            self.starts.remove(index);
            self.longest.remove(index);
            self.counts.remove(index);
            self.children.remove(index);
            return result;
        }
        if let Some(upper) = self.children[index].split_if_full() {
            self.adopt(index + 1, upper);
        }
        self.sum_up(index);
        result
    }

    fn first_fit(&self, from: u64, size: u32) -> Option<(u32, Block)> {
        let first =
            if self.is_leaf() { self.entries_beneath(from) } else { self.child_holding(from) };
        let mut fitting = (first..self.longest.len()).filter(|&index| self.longest[index] >= size);
        fitting.find_map(|index| match self.children.get(index) {
            None => Some((index as u32, self.block(index))),
            Some(child) => {
                let (rank, block) = child.first_fit(from, size)?;
                Some((self.blocks_before(index) + rank, block))
            }
        })
    }

    fn last_fit(&self, beneath: u64, size: u32) -> Option<Block> {
        let fitting =
            (0..self.entries_beneath(beneath)).filter(|&index| self.longest[index] >= size);
        fitting.rev().find_map(|index| match self.children.get(index) {
            None => Some(self.block(index)),
            Some(child) => child.last_fit(beneath, size),
        })
    }
}

/// Where an address falls in the list.
#[derive(Default)]
pub struct Place {
    /// How many blocks start beneath it.
    pub rank: u32,
    pub previous: Option<Block>,
    pub next_start: Option<u64>,
}

#[derive(Default)]
pub struct RankedList {
    root: Node,
    len: u32,
}

impl RankedList {
    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn place(&self, address: u64) -> Place {
        let (mut node, mut place) = (&self.root, Place::default());
        loop {
            let beneath = node.entries_beneath(address);
            place.next_start = node.starts.get(beneath).copied().or(place.next_start);
            let Some(index) = beneath.checked_sub(1) else { return place };
            place.rank += node.blocks_before(index);
            match node.children.get(index) {
                Some(child) => node = child,
                None => {
                    return Place {
                        rank: place.rank + 1,
                        previous: Some(node.block(index)),
                        ..place
                    };
                }
            }
        }
    }

    /// The first block that starts at or above `from` and holds `size`, with its rank.
    pub fn first_fit(&self, from: u64, size: u32) -> Option<(u32, Block)> {
        self.root.first_fit(from, size)
    }

    /// The last block that starts beneath `beneath` and holds `size`.
    pub fn last_fit(&self, beneath: u64, size: u32) -> Option<Block> {
        self.root.last_fit(beneath, size)
    }

    pub fn insert(&mut self, block: Block) {
        self.len += 1;
        self.root.edit(block.start, |leaf, index| {
            leaf.starts.insert(index, block.start);
            leaf.longest.insert(index, block.len);
        });
        if let Some(upper) = self.root.split_if_full() {
            let lower = std::mem::take(&mut self.root);
            self.root.adopt(0, lower);
            self.root.adopt(1, upper);
        }
    }

    /// Puts `block` in the place of the one at `start`, or removes that. Returns the old block.
    pub fn replace(&mut self, start: u64, block: Option<Block>) -> Block {
        self.len -= u32::from(block.is_none());
        let old = self.root.edit(start, |leaf, index| {
            let old = leaf.block(index);
            if let Some(block) = block {
                (leaf.starts[index], leaf.longest[index]) = (block.start, block.len);
            } else {
                leaf.starts.remove(index);
                leaf.longest.remove(index);
            }
            old
        });
        while self.root.children.len() == 1 {
            self.root = self.root.children.remove(0);
        }
        old
    }
}
