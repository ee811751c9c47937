//! Where blocks go.

use crate::area_support::{Choices, Fenced, VERSIONS};
use plimem::Error;
use plimem::area::RawArea;
use std::collections::BTreeMap;

const HEADER: usize = RawArea::HEADER_BYTES;
const TAG: usize = RawArea::BLOCK_HEADER_BYTES;

fn with_header(bytes: usize) -> usize {
    TAG + bytes.max(1).next_multiple_of(16)
}

#[test]
fn a_request_gets_the_smallest_gap_that_holds_it() {
    // Nothing is pooled: the first gaps leave no room for lanes, and the others are too large.
    // The last reach far into the trie that has every large size.
    for (seed, (least, bits)) in (0..24).zip([(0, 9), (4112, 14), (4112, 26)].into_iter().cycle()) {
        let mut choices = Choices::new(seed);
        let sizes = Vec::from_iter((0..200).map(|_| with_header(least + choices.size(bits))));
        let memory = Fenced::new(HEADER + sizes.iter().map(|size| size + 32).sum::<usize>());
        let area = memory.init();
        let apart = |&size: &usize| ((area.alloc(size - TAG).unwrap(), size), area.alloc(1)).0;
        let mut gaps = BTreeMap::from_iter(sizes.iter().map(apart));
        assert_eq!(area.available(), Ok(0));
        gaps.keys().for_each(|&gap| area.free(gap).unwrap());
        for _ in 0..1000 {
            let size = with_header(least + choices.size(bits));
            let Some(best) = gaps.values().copied().filter(|&gap| gap >= size).min() else {
                assert_eq!(area.alloc(size - TAG), Err(Error::AreaFull));
                continue;
            };
            let block = area.alloc(size - TAG).unwrap();
            assert_eq!(gaps.get(&block), Some(&best));
            if choices.below(4) != 0 {
                area.free(block).unwrap();
                continue;
            }
            gaps.remove(&block);
            gaps.extend((best - size >= 32).then_some((block + size, best - size)));
            assert_eq!(area.available(), Ok(gaps.values().max().map_or(0, |most| most - TAG)));
        }
        area.check().unwrap();
    }
}

#[test]
fn a_lone_thread_lays_its_blocks_end_to_end_and_fills_an_exact_area() {
    let mut runs_with_lanes = 0;
    for seed in 0..240 {
        let mut choices = Choices::new(seed);
        let (count, bits) = (1 + choices.size(13), 4 + choices.below(12) as u32);
        let sizes = Vec::from_iter((0..count).map(|_| choices.size(bits)));
        let memory = Fenced::new(HEADER + sizes.iter().copied().map(with_header).sum::<usize>());
        let flags = [0, RawArea::PRIVATE, RawArea::ZERO_ON_ALLOC][seed as usize % 3];
        let area = memory.init_as(VERSIONS[usize::from(seed >= 30)], flags);
        let mut end = HEADER;
        for (index, bytes) in sizes.into_iter().enumerate() {
            assert_eq!(area.alloc(bytes), Ok(end + TAG), "block {index} of {count}");
            end += with_header(bytes);
            runs_with_lanes +=
                usize::from(index == 100 && area.check().unwrap().pooled_blocks != 0);
        }
        assert_eq!(area.alloc(1), Err(Error::AreaFull));
        assert_eq!(area.check().map(|census| census.live_blocks), Ok(count));
    }
    assert!(runs_with_lanes > 20, "{runs_with_lanes}");
}
