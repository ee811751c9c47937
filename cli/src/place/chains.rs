//! Greedy merging of items into chains, so that those with an affinity lie close together.

use rustc_hash::FxHashMap;
use std::collections::{BinaryHeap, VecDeque};

/// An affinity between two items.
#[derive(Clone, Copy)]
pub struct Edge {
    pub ends: [u32; 2],
    pub weight: f32,
}

/// All the edges between two chains.
#[derive(Default)]
struct Bond {
    weight: f32,
    /// The score of its one valid entry in the queue.
    queued: f32,
    edges: Vec<Edge>,
}

/// Scores and bonds. Positive floats sort as their bits do.
type Queue = BinaryHeap<(u32, u32)>;

struct Chain {
    items: VecDeque<u32>,
    /// Its bytes, on an axis of its own.
    start: i64,
    end: i64,
    /// For each neighbouring chain, an index into `bonds`.
    neighbours: FxHashMap<u32, usize>,
}

struct Merger<'a> {
    sizes: &'a [u64],
    chains: Vec<Chain>,
    bonds: Vec<Bond>,
    chain_of: Vec<u32>,
    /// Each item's middle, on its chain's axis.
    middles: Vec<i64>,
}

/// A queued score may be this much too high. Without the slack, each merge would queue all of a
/// chain's bonds again.
const SLACK: f32 = 1.05;
/// With this many edges, time counts for more than the exact order of merges.
const MANY_EDGES: usize = 100_000;
const SLACK_WITH_MANY: f32 = 4.0;

/// Every item, in chains with no edge between them.
pub fn merge(sizes: &[u64], edges: impl IntoIterator<Item = Edge>) -> Vec<Vec<u32>> {
    let alone = |(item, &size): (u32, &u64)| Chain {
        items: [item].into(),
        start: 0,
        end: size as i64,
        neighbours: FxHashMap::default(),
    };
    let mut merger = Merger {
        sizes,
        chains: (0..).zip(sizes).map(alone).collect(),
        bonds: Vec::new(),
        chain_of: (0..sizes.len() as u32).collect(),
        middles: sizes.iter().map(|&size| size as i64 / 2).collect(),
    };
    for edge in edges {
        merger.bonds.push(Bond { weight: edge.weight, queued: 0.0, edges: vec![edge] });
        merger.link(edge.ends, merger.bonds.len() - 1);
    }
    let slack = if merger.bonds.len() < MANY_EDGES { SLACK } else { SLACK_WITH_MANY };
    let mut queue = Queue::new();
    (0..merger.bonds.len()).for_each(|bond| merger.raise(bond, &mut queue));
    while let Some((bits, bond)) = queue.pop() {
        let (bond, queued) = (bond as usize, f32::from_bits(bits));
        let Some(score) = merger.score(bond).filter(|_| merger.bonds[bond].queued == queued) else {
            continue;
        };
        if score * slack < queued {
            merger.bonds[bond].queued = 0.0;
            merger.raise(bond, &mut queue);
        } else {
            merger.join(bond).into_iter().for_each(|grown| merger.raise(grown, &mut queue));
        }
    }
    let chains = merger.chains.into_iter().filter(|it| !it.items.is_empty());
    chains.map(|it| it.items.into()).collect()
}

impl Merger<'_> {
    fn chains_of(&self, edge: &Edge) -> [u32; 2] {
        edge.ends.map(|item| self.chain_of[item as usize])
    }

    /// Affinity for each byte of the chain that would result. `None` once the bond is spent.
    fn score(&self, bond: usize) -> Option<f32> {
        let bond = &self.bonds[bond];
        let [a, b] = self.chains_of(bond.edges.first()?).map(|it| &self.chains[it as usize]);
        let (a, b) = ((a.end - a.start) as f32, (b.end - b.start) as f32);
        Some(bond.weight / (a + b))
    }

    /// Queues `bond`, unless it is there already with as high a score.
    fn raise(&mut self, bond: usize, queue: &mut Queue) {
        if let Some(score) = self.score(bond).filter(|&it| it > self.bonds[bond].queued) {
            self.bonds[bond].queued = score;
            queue.push((score.to_bits(), bond as u32));
        }
    }

    /// Makes `bond` that of two chains, or adds it to the one they have, which it returns.
    fn link(&mut self, [a, b]: [u32; 2], bond: usize) -> usize {
        let kept = *self.chains[a as usize].neighbours.entry(b).or_insert(bond);
        if kept == bond {
            self.chains[b as usize].neighbours.insert(a, bond);
        } else {
            let (mut spent, kept) = (std::mem::take(&mut self.bonds[bond]), &mut self.bonds[kept]);
            if spent.edges.len() > kept.edges.len() {
                std::mem::swap(&mut spent.edges, &mut kept.edges);
            }
            kept.weight += spent.weight;
            kept.edges.append(&mut spent.edges);
        }
        kept
    }

    /// Attaches the shorter chain to the longer, at the end and in the direction that keep the
    /// bond's edges shortest. Returns the bonds that may have gained.
    fn join(&mut self, bond: usize) -> Vec<usize> {
        let edges = std::mem::take(&mut self.bonds[bond]).edges;
        let mut pair = self.chains_of(&edges[0]);
        pair.sort_by_key(|&it| self.chains[it as usize].items.len());
        let [short, long] = pair;
        let (guest, host) = (&self.chains[short as usize], &self.chains[long as usize]);
        let length = |&(at_end, start_first): &(bool, bool)| -> f32 {
            let of_edge = |edge: &Edge| {
                let [a, b] = edge.ends.map(|item| self.middles[item as usize]);
                let (inner, outer) = if self.chains_of(edge)[0] == long { (a, b) } else { (b, a) };
                let inner = if at_end { host.end - inner } else { inner - host.start };
                let outer = if start_first { outer - guest.start } else { guest.end - outer };
                edge.weight * (inner + outer) as f32
            };
            edges.iter().map(of_edge).sum()
        };
        let ways = [(true, true), (true, false), (false, true), (false, false)];
        let ways = ways.map(|way| (length(&way).to_bits(), way));
        let (_, (at_end, start_first)) = ways.into_iter().fold(ways[0], std::cmp::min);

        let mut items = std::mem::take(&mut self.chains[short as usize].items);
        let host = &mut self.chains[long as usize];
        while let Some(item) = if start_first { items.pop_front() } else { items.pop_back() } {
            let size = self.sizes[item as usize] as i64;
            self.chain_of[item as usize] = long;
            if at_end {
                host.items.push_back(item);
                host.end += size;
            } else {
                host.items.push_front(item);
                host.start -= size;
            }
            self.middles[item as usize] =
                size / 2 + if at_end { host.end - size } else { host.start };
        }
        let mut grown = Vec::new();
        for (other, bond) in std::mem::take(&mut self.chains[short as usize].neighbours) {
            self.chains[other as usize].neighbours.remove(&short);
            if other != long {
                grown.push(self.link([long, other], bond));
            }
        }
        grown
    }
}
