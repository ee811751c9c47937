use crate::support::{Store, confined, delete, free};
use plimem::task::Task;
use plimem::{ALIGN, Error};
use std::sync::atomic::Ordering::Relaxed;

const MIB: usize = 1 << 20;

fn allocate(task: &mut Task, bytes: usize, count: usize) -> Vec<usize> {
    (0..count).map(|_| task.allocate(bytes, ALIGN).unwrap()).collect()
}

fn exhaust(task: &mut Task, bytes: usize) -> Vec<usize> {
    std::iter::from_fn(|| task.allocate(bytes, ALIGN).ok()).collect()
}

fn reallocate(task: &mut Task, block: usize, bytes: usize) -> usize {
    // SAFETY: the tests pass live blocks.
    unsafe { task.reallocate(block, usize::MAX, bytes) }.unwrap()
}

#[test]
fn the_plain_ring_resumes_where_it_stopped() {
    let (task, _) = confined(MIB, false);
    let blocks = allocate(task, 1000, 7);
    let holes = [blocks[1], blocks[3], blocks[5]];
    holes.iter().for_each(|&hole| free(task, hole));
    // First-fit would cut all of these from one hole.
    assert_eq!(allocate(task, 96, 3), holes);
    assert_eq!(allocate(task, 96, 3), holes.map(|hole| hole + 112));
}

#[test]
fn a_remainder_under_the_minimum_fragment_stays_with_the_block() {
    let (task, _) = confined(MIB, false);
    let hole = allocate(task, 256, 2)[0];
    for (bytes, usable) in [(224, 256), (208, 208)] {
        free(task, hole);
        assert_eq!(task.allocate(bytes, ALIGN), Ok(hole));
        // SAFETY: it is live.
        assert_eq!(unsafe { task.usable_size(hole) }, Ok(usable));
    }
}

#[test]
fn a_confined_heap_is_cut_from_the_top_of_the_stack() {
    let (task, _) = confined(8192, true);
    let room = task.stack.room();
    assert_eq!(task.allocate_frame(1000, ALIGN), Ok(room.start));
    assert_eq!(task.allocate(2048, ALIGN), Ok(room.end() - 2048));
    let left = room.len - 1008 - 2048 - 16;
    assert_eq!(task.allocate_frame(left + 1, ALIGN), Err(Error::RegionFull));
    assert!(task.allocate_frame(left, ALIGN).is_ok());
    assert_eq!(task.allocate(1, ALIGN), Err(Error::RegionFull));
}

#[test]
fn no_request_walks_the_whole_ring_unless_subpools_are_off() {
    let visits = |subpools| {
        let store = Store::new();
        let task = store.task(subpools);
        allocate(task, 5200, 4000).into_iter().step_by(2).for_each(|block| free(task, block));
        let before = store.heap.stats().ring_visits;
        allocate(task, 6000, 300);
        store.heap.stats().ring_visits - before
    };
    assert!(visits(true) <= 300 * 6, "{}", visits(true));
    assert!(visits(false) > 100_000, "{}", visits(false));
}

#[test]
fn memory_freed_at_one_size_serves_any_other_and_the_stack() {
    let store = Store::new();
    store.wholesaler.set_limit(16 * MIB);
    let task = store.task(true);
    for bytes in [16, 1000, 48, 3000, 50_000, 200, 512 << 10] {
        let blocks = exhaust(task, bytes);
        assert!(blocks.len() * bytes > 14 * MIB, "{} of {bytes}", blocks.len());
        // Freed in this order, the blocks that stay in the subpool are far apart.
        let scattered = (0..997).flat_map(|start| blocks.iter().skip(start).step_by(997));
        scattered.for_each(|&block| free(task, block));
    }
    assert!((0..140).all(|_| task.allocate_frame(100_000, ALIGN).is_ok()));
}

#[test]
fn an_idle_tasks_subpool_pins_only_its_slabs() {
    let store = Store::new();
    store.wholesaler.set_limit(96 * MIB);
    let (idle, other) = (store.task(true), store.task(true));
    let blocks = exhaust(idle, 128);
    let scattered = (0..4999).flat_map(|start| blocks.iter().skip(start).step_by(4999));
    scattered.for_each(|&block| free(idle, block));
    assert!(store.delivered() < 16 * MIB, "{}", store.delivered());
    assert!(exhaust(other, 200_000).len() * 200_000 > 64 * MIB);
}

#[test]
fn an_emergency_finds_room_in_another_shard() {
    let store = Store::new();
    let (hoarder, other) = (store.task(true), store.task(true));
    store.wholesaler.set_limit(4 * MIB);
    exhaust(hoarder, 10_000).into_iter().step_by(2).for_each(|block| free(hoarder, block));
    assert!(exhaust(other, 10_000).len() > 180);
}

#[test]
fn an_idle_subpool_ages_while_others_are_busy() {
    let store = Store::new();
    let task = store.task(true);
    let pooled = |task: &mut Task| {
        let mut count = 0;
        task.audit(&mut |block| count += usize::from(block.len == 80));
        count
    };
    allocate(task, 80, 100).into_iter().for_each(|block| free(task, block));
    assert!(pooled(task) > 0);
    for _ in 0..200 {
        store.system.clock.fetch_add(10, Relaxed);
        let block = task.allocate(5000, ALIGN).unwrap();
        free(task, block);
    }
    assert_eq!(pooled(task), 0);
}

#[test]
fn realloc_stays_in_place_where_it_can() {
    let store = Store::new();
    let task = store.task(true);
    for (bytes, others) in [(33, [48, 40]), (5000, [20_000, 4500]), (200_000, [MIB, 150_000])] {
        let block = task.allocate(bytes, ALIGN).unwrap();
        assert_eq!(others.map(|bytes| reallocate(task, block, bytes)), [block; 2]);
        free(task, block);
    }
}

#[test]
fn blocks_that_grow_in_turn_rarely_move() {
    let store = Store::new();
    let task = store.task(true);
    let (mut blocks, mut moves) = (allocate(task, 150_000, 3), 0);
    for bytes in (150_000..64 * MIB).step_by(4096) {
        for block in &mut blocks {
            let was = std::mem::replace(block, reallocate(task, *block, bytes));
            moves += usize::from(was != *block);
        }
    }
    assert!(moves < 100, "{moves}");
    blocks.into_iter().for_each(|block| free(task, block));
    delete(task);
    store.assert_empty();
}

#[test]
fn only_a_large_heap_of_small_blocks_gets_huge_pages() {
    let store = Store::new();
    let task = store.task(true);
    allocate(task, 100_000, 400);
    allocate(task, 4 * MIB, 10);
    allocate(task, 512, 2000);
    assert_eq!(store.system.huge_bytes.load(Relaxed), 0);
    allocate(task, 512, 200_000);
    assert!(store.system.huge_bytes.load(Relaxed) > 25 * MIB);
}

#[test]
fn threads_free_one_anothers_blocks() {
    let store = Store::new();
    let exchange = std::sync::Mutex::new(Vec::<(usize, usize)>::new());
    std::thread::scope(|scope| {
        for thread in 0..4usize {
            let exchange = &exchange;
            scope.spawn(move || {
                let task = store.task(thread > 0);
                for round in 0..300 {
                    let sizes = (0..200)
                        .map(|index| 8 + (round * 131 + index * 17) % 600 * (1 + round % 9));
                    let mut batch: Vec<_> =
                        sizes.map(|bytes| (task.allocate(bytes, ALIGN).unwrap(), bytes)).collect();
                    // SAFETY: each block is this thread's until the swap, and after it.
                    unsafe {
                        batch.iter().for_each(|&(block, _)| *(block as *mut usize) = block);
                        std::mem::swap(&mut batch, &mut exchange.lock().unwrap());
                        for (block, bytes) in batch {
                            assert_eq!((block as *mut usize).replace(0), block);
                            task.free_sized(block, bytes).unwrap();
                        }
                    }
                }
                delete(task);
            });
        }
    });
    let task = store.task(true);
    exchange.into_inner().unwrap().into_iter().for_each(|(block, _)| free(task, block));
    delete(task);
    store.assert_empty();
}
