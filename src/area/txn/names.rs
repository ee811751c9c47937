//! The directory of names: a binary tree on the bits of their hashes, whose nodes are records.
//!
//! A name's record is the block just before the named one, so one commit makes or frees both.
//!
//! ```text
//! record  | header | children | the size asked for | the name, and at least one zero |
//! ```

use crate::area::journal::Plan;
use crate::area::layout::format::*;
use crate::area::layout::marks::{NAME, NAMED};
use crate::area::layout::{Block, View};
use crate::area::space::free_block::Link;
use crate::sys::identity::digest;
use crate::{Error, Result};

pub const MOST_NAME_BYTES: usize = 255;
const SIZE_FIELD: usize = BLOCK_HEADER_BYTES + WORD;
const TEXT: usize = BLOCK_HEADER_BYTES + GRANULE;
/// Names whose hashes are equal go on down the first side.
const MOST_DEPTH: usize = 80;

/// A name, and zeros after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Name([u8; MOST_NAME_BYTES + 1]);

impl Name {
    pub fn new(text: &[u8]) -> Result<Name> {
        let mut name = Name([0; MOST_NAME_BYTES + 1]);
        if !(1..=MOST_NAME_BYTES).contains(&text.len()) || text.contains(&0) {
            return Err(Error::BadName);
        }
        name.0[..text.len()].copy_from_slice(text);
        Ok(name)
    }

    /// The name in `record`, whose words `read` gives.
    pub fn in_record(record: Block, read: impl Fn(usize) -> Option<u64>) -> Option<Name> {
        let mut bytes = [0; MOST_NAME_BYTES + 1];
        for (word, offset) in bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip((record.offset + TEXT..record.end()).step_by(WORD))
        {
            *word = read(offset)?.to_ne_bytes();
        }
        Name::new(Name(bytes).text()).ok()
    }

    /// The text in the bytes of a whole record.
    pub fn text_in(record: &[u8]) -> &[u8] {
        record[TEXT..].split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn text(&self) -> &[u8] {
        self.0.split(|&byte| byte == 0).next().unwrap_or_default()
    }

    pub fn record_size(&self) -> usize {
        TEXT + (self.text().len() + 1).next_multiple_of(GRANULE)
    }

    fn words(&self) -> impl Iterator<Item = u64> {
        self.0[..self.record_size() - TEXT]
            .as_chunks()
            .0
            .iter()
            .map(|&word| u64::from_ne_bytes(word))
    }

    /// The words of its text in a record at `offset`.
    pub fn stores(&self, offset: usize) -> impl Iterator<Item = (usize, u64)> {
        (offset + TEXT..).step_by(WORD).zip(self.words())
    }

    /// The sides to take from the root on.
    fn path(&self) -> impl Iterator<Item = usize> + use<> {
        let hash = digest(self.words().fold(0, digest), 0);
        (0..MOST_DEPTH as u32).map(move |depth| (hash.checked_shr(depth).unwrap_or(0) & 1) as usize)
    }
}

/// A name's record, and its block.
#[derive(Clone, Copy)]
pub struct Node {
    pub record: Block,
    pub block: Block,
    /// The size that was asked for.
    pub bytes: usize,
}

impl Node {
    fn at(view: &View, offset: usize) -> Result<Node> {
        let marked = |offset: usize, mark| {
            let found = view
                .may_probe(offset + BLOCK_HEADER_BYTES)
                .then(|| Block::at(view, offset).ok())
                .flatten();
            found.map(|it| it.0).filter(|it| it.marks(view) & mark != 0).ok_or(Error::AreaBadChain)
        };
        let record = marked(offset, NAME)?;
        let (block, bytes) =
            (marked(record.end(), NAMED)?, view.get(offset + SIZE_FIELD)? as usize);
        if bytes <= block.end() - block.data() {
            Ok(Node { record, block, bytes })
        } else {
            Err(Error::AreaBadChain)
        }
    }

    pub fn name(self, view: &View) -> Result<Name> {
        Name::in_record(self.record, |offset| view.get(offset).ok()).ok_or(Error::AreaBadChain)
    }

    fn child(self, side: usize) -> Link {
        Link::at(self.record.data(), side)
    }
}

/// The word of a record that holds the size that was asked for.
pub fn size_field(record: Block) -> usize {
    record.offset + SIZE_FIELD
}

fn root() -> Link {
    Link::of_stratum(0)
}

pub fn is_empty(view: &View) -> bool {
    !view.is_upgraded || root().get(&Plan::new(*view)) == Ok(0)
}

/// The link that leads to the node of `name`, or that would, and that node.
pub fn find(plan: &Plan, name: &Name) -> Result<(Link, Option<Node>)> {
    search(plan, name, |node| Ok(node.name(&plan.view)? == *name))
}

fn search(
    plan: &Plan,
    name: &Name,
    is_it: impl Fn(Node) -> Result<bool>,
) -> Result<(Link, Option<Node>)> {
    let mut link = root();
    for side in name.path() {
        let node = match link.get(plan)? {
            0 => return Ok((link, None)),
            offset => Node::at(&plan.view, offset)?,
        };
        if is_it(node)? {
            return Ok((link, Some(node)));
        }
        link = node.child(side);
    }
    Err(Error::AreaBadChain)
}

/// Plans to put a record in the tree.
pub fn insert(plan: &mut Plan, record: Block, name: &Name) -> Result<()> {
    let (link, _) = search(plan, name, |_| Ok(false))?;
    plan.set(record.data(), 0)?;
    link.set(plan, record.offset)
}

/// Plans to take out the node that `link` leads to. Any leaf below it can take its place.
pub fn remove(plan: &mut Plan, link: Link, node: Node) -> Result<()> {
    let (mut last, mut leaf) = (link, node);
    for _ in 0..MOST_DEPTH {
        let Some(side) = (0..2).find(|&side| leaf.child(side).get(plan) != Ok(0)) else {
            last.set(plan, 0)?;
            if leaf.record.offset == node.record.offset {
                return Ok(());
            }
            plan.set(leaf.record.data(), plan.get(node.record.data())?)?;
            return link.set(plan, leaf.record.offset);
        };
        last = leaf.child(side);
        leaf = Node::at(&plan.view, last.get(plan)?)?;
    }
    Err(Error::AreaBadChain)
}

/// Shows `visit` every node and its name, and checks that each lies on its own path.
pub fn walk(plan: &Plan, mut visit: impl FnMut(Node, &Name)) -> Result<()> {
    let mut waiting = [(root().get(plan)?, 0, 0u128); MOST_DEPTH + 1];
    let mut len = usize::from(plan.view.is_upgraded && waiting[0].0 != 0);
    // The paths keep a node from being met twice at one depth, so the walk ends.
    while let Some(last) = len.checked_sub(1) {
        let (offset, depth, path) = waiting[last];
        let node = Node::at(&plan.view, offset)?;
        let name = node.name(&plan.view)?;
        if depth == MOST_DEPTH
            || name.path().take(depth).fold(0, |path, side| path << 1 | side as u128) != path
        {
            return Err(Error::AreaBadChain);
        }
        visit(node, &name);
        len = last;
        for side in 0..2 {
            if let child @ 1.. = node.child(side).get(plan)? {
                waiting[len] = (child, depth + 1, path << 1 | side as u128);
                len += 1;
            }
        }
    }
    Ok(())
}

/// How many records of names a walk over the blocks has met, and how many blocks that have one.
#[derive(Clone, Copy, Default)]
pub struct Marked {
    records: usize,
    blocks: usize,
}

impl Marked {
    pub fn add(&mut self, marks: u64) {
        self.records += usize::from(marks & NAME != 0);
        self.blocks += usize::from(marks & NAMED != 0);
    }

    /// Checks the tree, and that it accounts for them all.
    pub fn check(self, view: &View) -> Result<()> {
        let mut nodes = 0;
        walk(&Plan::new(*view), |_, _| nodes += 1)?;
        if [self.records, self.blocks] == [nodes; 2] { Ok(()) } else { Err(Error::AreaBadChain) }
    }
}
