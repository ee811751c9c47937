//! The free list works its visits out from ranks. A list that is really walked must agree.

use super::list::{FreeList, MOST_SMALL, Search};
use super::pages::Block;
use super::store::Store;
use super::tests::{Call, script};

/// The block that a walk chooses, and its visits. `blocks` are in address order.
fn walk(search: Search, blocks: &[Block], rover: u64, size: u32) -> (Option<Block>, usize) {
    let (extended, dedicated): (Vec<Block>, Vec<Block>) =
        blocks.iter().partition(|it| it.is_extended());
    let fits = |block: &Block| block.len >= size;
    let (search, list) = match search {
        Search::Next => {
            let (passed, ahead) = blocks.split_at(blocks.partition_point(|it| it.start < rover));
            (Search::First, [ahead, passed].concat())
        }
        Search::Standard => (search, [extended, dedicated].concat()),
        Search::TwoLists if dedicated.iter().any(fits) => (Search::Standard, dedicated),
        Search::TwoLists if extended.iter().any(fits) => (Search::First, extended),
        Search::TwoLists => return (None, 0),
        _ => (search, blocks.to_vec()),
    };
    let mut chosen: Option<Block> = None;
    for (index, &block) in list.iter().enumerate().filter(|(_, block)| fits(block)) {
        let is_exact = block.len == size;
        if search == Search::First
            || is_exact && !(search == Search::Standard && block.is_extended())
        {
            return (Some(block), index + 1);
        }
        let is_better = |old: Block| match search {
            Search::BestFirst => block.len < old.len,
            Search::BestLast => block.len <= old.len,
            _ if block.is_extended() => is_exact || old.len != size,
            _ => old.is_extended() || size > MOST_SMALL,
        };
        if chosen.is_none_or(is_better) {
            chosen = Some(block);
        }
    }
    (chosen, list.len())
}

fn walk_to_insert(search: Search, blocks: &[Block], new: Block) -> usize {
    let order = |block: &Block| (search == Search::Standard && !block.is_extended(), block.start);
    let mut list = blocks.to_vec();
    list.retain(|block| search != Search::TwoLists || block.is_extended() == new.is_extended());
    list.sort_by_key(order);
    list.iter().position(|block| order(block) > order(&new)).map_or(list.len(), |index| index + 1)
}

#[test]
fn choices_and_visits_are_those_of_a_walk() {
    use Search::*;
    for search in [First, Next, BestFirst, BestLast, Standard, TwoLists] {
        let (mut list, mut pool) = (FreeList::new(search, 0), super::pages::PagePool::default());
        let (mut live, mut rover, mut longest) = (Vec::new(), 0, 0);
        list.put(super::pages::dedicated(30).unwrap(), &mut 0);
        for call in script(4) {
            let (blocks, mut visits) = (list.blocks(), 0);
            assert!(blocks.is_sorted_by(|low, high| low.end() < high.start));
            assert_eq!(blocks.len() as u64, list.len());
            longest = longest.max(blocks.len());
            match call {
                Call::Request(size) => {
                    let found = list.find(size, &mut visits);
                    assert_eq!(
                        (found, visits as usize),
                        walk(search, &blocks, rover, size),
                        "{search:?}"
                    );
                    let free = found.unwrap_or_else(|| list.put(pool.borrow(size), &mut 0));
                    let part = list.allot(free, size);
                    list.cut(free, part, &mut 0);
                    live.push(part);
                    rover = free.end();
                }
                Call::Release(index) => {
                    let block = live.swap_remove(index);
                    list.put(block, &mut visits);
                    assert_eq!(
                        visits as usize,
                        walk_to_insert(search, &blocks, block),
                        "{search:?}"
                    );
                }
                Call::LogOff => {}
            }
        }
        assert!(longest > 100, "the tree must have grown three levels");
    }
}
