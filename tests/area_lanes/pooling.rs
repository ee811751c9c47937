//! What lanes keep from merging, and that they give it back.

use crate::area_support::words::{TOP, table, use_lane};
use crate::area_support::{Choices, Fenced};
use plimem::area::RawArea;

const SUBPOOL_BYTES: usize = 64 << 10;

#[test]
fn with_no_unused_space_the_table_is_a_block_that_gives_way() {
    for flags in [0, RawArea::PRIVATE] {
        let (mut choices, mut memory) = (Choices::new(0), Fenced::new(256 << 10));
        let area = memory.init_as(2, flags);
        let [small, gap] = [16, 128 << 10].map(|bytes| area.alloc(bytes).unwrap());
        let rest = area.alloc(area.available().unwrap()).unwrap();
        memory.slice()[rest..].fill(0xEE);
        area.free(gap).and(area.free(small)).unwrap();
        let (end, lanes) = table(memory.slice());
        assert!(lanes != 0 && (gap..rest).contains(&end));

        let mut blocks = Vec::from_iter((0..300).map(|_| area.alloc(choices.size(9)).unwrap()));
        choices.shuffle(&mut blocks);
        assert_eq!(area.check().map(|census| census.live_blocks), Ok(301));
        blocks.into_iter().for_each(|block| area.free(block).unwrap());
        assert_eq!((area.count(), table(memory.slice())), (Ok(1), (end, lanes)));

        assert_eq!(area.alloc(rest - 16 - small), Ok(small));
        assert_eq!(area.check().map(|it| (it.live_blocks, it.pooled_blocks)), Ok((2, 0)));
        assert!(memory.slice()[rest..].iter().all(|&byte| byte == 0xEE));
    }
}

#[test]
fn a_burst_of_frees_leaves_at_most_a_subpool_in_its_lane_and_one_in_the_depot() {
    for (seed, bytes) in (0..9).zip([16, 200, 4096].into_iter().flat_map(|it| [it; 3])) {
        let memory = Fenced::new(16 << 20);
        let (area, full) = (memory.init(), SUBPOOL_BYTES.div_ceil(bytes + 16));
        let mut blocks = Vec::from_iter((0..20 * full).map(|_| area.alloc(bytes).unwrap()));
        match seed % 3 {
            0 => Choices::new(seed).shuffle(&mut blocks),
            1 => blocks.reverse(),
            _ => {}
        }
        let mut most = 0;
        for burst in blocks.chunks(full / 3 + 1) {
            burst.iter().for_each(|&block| area.free(block).unwrap());
            most = most.max(area.check().unwrap().pooled_blocks);
        }
        // The lane's reserve is pooled too.
        assert!((full + 1..=2 * full + 1).contains(&most), "{most} blocks of {bytes} bytes");
        assert_eq!(area.count(), Ok(0));
    }
}

#[test]
fn blocks_that_one_lane_frees_serve_another_that_allocates() {
    let mut memory = Fenced::new(64 << 20);
    let (area, mut highest) = (memory.init(), 0);
    for _ in 0..200 {
        use_lane(0);
        let blocks = [(); 1000].map(|()| area.alloc(100).unwrap());
        use_lane(1);
        blocks.into_iter().for_each(|block| area.free(block).unwrap());
        highest = highest.max(memory.get(TOP) as usize);
    }
    assert!(highest < 1000 * 128 + 3 * SUBPOOL_BYTES, "{highest}");
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(0));
}
