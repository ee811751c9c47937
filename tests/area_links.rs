//! Linked calls and the root, in shared and in private areas.

#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;

use area_support::words::LOG_LEN;
use area_support::{Choices, Fenced, VERSIONS};
use plimem::Error;
use plimem::area::{AreaLink, RawArea};

const NEW: u64 = AreaLink::NEW_BLOCK;

fn link(block: usize, field: u64, expected: u64, value: u64) -> AreaLink {
    AreaLink { block: block as u64, field, expected, value }
}

/// Every call changes three slots, so the largest merges and splits must fit the log beside them.
#[test]
fn contents_and_slots_follow_a_model() {
    for seed in 0..48 {
        let mut choices = Choices::new(seed);
        // The small area never opens subpools, and the large one has to drain them.
        let mut memory = Fenced::new([30 << 10, 200 << 10][seed as usize / 2 % 2]);
        let area =
            memory.init_as(VERSIONS[seed as usize / 24], [0, RawArea::PRIVATE][seed as usize % 2]);
        let anchor = area.alloc_linked(16, &[0; 16], &[]).unwrap();
        let (mut live, mut slots) = (Vec::<(usize, Vec<u8>)>::new(), [0; 3]);
        for step in 1..6000 {
            let links = |value| {
                let [root, first, second] = slots;
                let in_anchor = |field, expected| link(anchor, field, expected, step);
                [AreaLink::root(root, value), in_anchor(0, first), in_anchor(8, second)]
            };
            if live.is_empty() || choices.below(100) < 55 {
                let contents =
                    Vec::from_iter((0..choices.size(12)).map(|at| at as u8 ^ step as u8));
                match area.alloc_linked(contents.len() + choices.size(6), &contents, &links(NEW)) {
                    Ok(block) => {
                        slots = [block as u64, step, step];
                        live.push((block, contents));
                    }
                    Err(cause) => assert_eq!(cause, Error::AreaFull),
                }
            } else {
                let (block, contents) = live.swap_remove(choices.below(live.len()));
                assert_eq!(memory.slice()[block..][..contents.len()], contents);
                area.free_linked(block, &links(step)).unwrap();
                slots = [step; 3];
            }
            assert_eq!(area.root(), Ok(slots[0]));
            assert_eq!(memory.slice()[anchor + 8..][..8], slots[2].to_ne_bytes());
        }
        assert_eq!(area.check().unwrap().live_blocks, live.len() + 1);
    }
}

/// Blocks too large to be pooled, in many sizes and with many of each, make the longest changes.
#[test]
fn the_longest_linked_calls_fit_the_log() {
    for (version, expected) in [(1, [14, 14]), (2, [17, 18])] {
        let (mut choices, mut memory) = (Choices::new(0), Fenced::new(64 << 20));
        let area = memory.init_as(version, 0);
        let anchor = area.alloc_linked(16, &[0; 16], &[]).unwrap();
        let (mut live, mut longest) = (Vec::new(), [0; 2]);
        for step in 0..60_000 {
            let links = [(0, 0), (anchor, 0), (anchor, 8)]
                .map(|(block, field)| link(block, field, step, step + 1));
            let is_free = choices.below([40, 2000][step as usize / 30_000]) < live.len();
            if is_free {
                area.free_linked(live.swap_remove(choices.below(live.len())), &links).unwrap();
            } else {
                let bytes = 4112 + 64 * choices.size(11);
                live.push(area.alloc_linked(bytes, &[7; 16], &links).unwrap());
            }
            let longest = &mut longest[usize::from(is_free)];
            *longest = memory.get(LOG_LEN).max(*longest);
        }
        assert_eq!(area.check().unwrap().live_blocks, live.len() + 1);
        assert_eq!(longest, expected, "version {version}");
    }
}

#[test]
fn refused_links_name_the_cause_and_change_nothing() {
    VERSIONS.into_iter().for_each(refuse_links);
}

fn refuse_links(version: u32) {
    let mut memory = Fenced::new(4096);
    let area = memory.init_as(version, 0);
    let [block, freed, other] = [(); 3].map(|()| area.alloc_linked(32, &[0; 32], &[]).unwrap());
    area.free(freed).unwrap();
    let before = memory.slice()[320..].to_vec();

    let change = |field| link(block, field, 0, 1);
    let cases: [(&[AreaLink], Error); 9] = [
        (&[change(0), AreaLink::root(1, 2)], Error::AreaSlotChanged),
        (&[link(block, 8, 5, 5), link(freed, 0, 0, 1)], Error::AreaSlotChanged),
        (&[link(freed, 8, 0, 1)], Error::AreaBadSlot),
        (&[link(0, 8, 0, 1)], Error::AreaBadSlot),
        (&[change(4)], Error::AreaBadSlot),
        (&[change(32)], Error::AreaBadSlot),
        (&[change(u64::MAX - 7)], Error::AreaBadSlot),
        (&[change(8), change(8)], Error::AreaBadSlot),
        (&[0, 8, 16, 24].map(change), Error::AreaTooManyLinks),
    ];
    for (links, cause) in cases {
        assert_eq!(area.alloc_linked(16, &[7; 16], links), Err(cause));
        assert_eq!(area.free_linked(other, links), Err(cause));
    }
    assert_eq!(area.free_linked(block, &[change(0)]), Err(Error::AreaBadSlot));
    assert_eq!(area.free_linked(0, &[AreaLink::root(0, NEW)]), Err(Error::AreaBadSlot));
    assert_eq!(area.free_linked(freed, &[change(0)]), Err(Error::DoubleFree));
    assert_eq!(area.alloc_linked(4096, &[], &[change(0)]), Err(Error::AreaFull));
    assert_eq!(area.alloc_linked(1, &[1, 2], &[]), Err(Error::AreaContentsTooLong));
    assert_eq!(memory.slice()[320..], before);
}

#[test]
fn a_private_area_acts_as_a_shared_one_and_leaves_lock_and_log_alone() {
    // A private area has one lane. Only where a shared one has no room for more do blocks lie alike.
    compare_private_with_shared(1, 256 << 10);
    compare_private_with_shared(2, 48 << 10);
}

fn compare_private_with_shared(version: u32, size: usize) {
    let mut memories = [(); 2].map(|()| Fenced::new(size));
    let shared = memories[0].init_as(version, 0);
    let private = memories[1].init_as(version, RawArea::PRIVATE);
    let (mut choices, mut live) = (Choices::new(1), Vec::new());
    let mut pooled = 0;
    for step in 0..30_000 {
        if step % 100 == 0 {
            assert_eq!(private.check(), shared.check());
            pooled = pooled.max(private.check().unwrap().pooled_blocks);
        }
        if live.is_empty() || choices.below(100) < 52 {
            let bytes = choices.size(13);
            let block = shared.alloc(bytes);
            assert_eq!(private.alloc(bytes), block);
            live.extend(block);
        } else {
            let block = live.swap_remove(choices.below(live.len()));
            assert_eq!((shared.free(block), private.free(block)), (Ok(()), Ok(())));
            assert_eq!(private.free(block), Err(Error::DoubleFree));
        }
    }
    assert!(pooled > 5 && private.check() == shared.check());
    assert_eq!(memories[1].slice()[32..320], [0; 288]);
    // SAFETY: the memory is the test's own.
    let unknown = unsafe { RawArea::init_with(memories[0].base, 4096, 1 << 31) };
    assert_eq!(unknown.err(), Some(Error::BadFlags));
}
