//! The production lanes of an area, under loom, with owners that stop for good.
//!
//! Here an area has two lanes, a subpool is full at two small blocks, and a reserve holds four.
#![cfg(loom)]

use Call::*;
use Fate::*;
use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use plimem::Error;
use plimem::area::RawArea;
use plimem::sys::model::{Kernel, tls};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

const WORDS: usize = 164;
const IMMORTAL: usize = usize::MAX;
const FILL: u64 = 0x5555_5555_5555_5555;
/// The data of nine blocks of the least size.
const BLOCKS: [usize; 9] = [528, 560, 592, 624, 656, 688, 720, 752, 784];
/// The one that calls free.
const VICTIM: usize = BLOCKS[6];

/// The number is that of the lane that the caller tries first.
#[derive(Clone, Copy, Debug)]
enum Call {
    /// Of the size that is pooled.
    Pop(usize),
    /// Of a size that is not.
    Cut(usize),
    Free(usize),
    FreeUnderMainLock,
    Count,
    Drain,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    Done,
    DoubleFree,
    Died,
}

/// A call, by a thread that dies rather than make more than so many stores.
type Part = (Call, usize);
/// What became of each part, and the change in the number of live blocks.
type Outcome = (Vec<Fate>, isize);

fn use_lane(lane: usize) {
    tls::set::<{ tls::AREA_LANE }>(lane);
}

/// The results of every interleaving of `model` that has at most so many preemptions.
fn explore<T: Ord + Send + 'static>(
    preemptions: usize,
    model: impl Fn(Arc<Kernel>) -> T + Send + Sync + 'static,
) -> BTreeSet<T> {
    let results = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = results.clone();
    let mut builder = loom::model::Builder::new();
    (builder.max_branches, builder.preemption_bound) = (20_000, Some(preemptions));
    builder.check(move || {
        let kernel = Arc::new(Kernel::default());
        kernel.enter(1);
        let result = model(kernel);
        seen.lock().unwrap().insert(result);
    });
    std::mem::take(&mut results.lock().unwrap())
}

/// An area's words, with both lanes open. It is made once, and copied for each interleaving.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Scene {
    words: Vec<u64>,
    live: Vec<usize>,
}

impl Scene {
    /// Lane 0 has one pooled block and a reserve. Lane 1 and the depot have nothing.
    fn calm() -> Scene {
        Scene::after_freeing(&BLOCKS[1..2])
    }

    /// The subpools of lane 0 and the depot are full.
    fn full() -> Scene {
        Scene::after_freeing(&BLOCKS[1..5])
    }

    fn after_freeing(freed: &'static [usize]) -> Scene {
        let make = move |_| {
            let memory: Vec<_> = (0..WORDS).map(|_| AtomicU64::new(0)).collect();
            // SAFETY: under loom an area is an array of its atomics.
            let area = unsafe { RawArea::init(memory.as_ptr().cast_mut().cast(), WORDS * 8) };
            let area = area.unwrap();
            BLOCKS[..8].iter().for_each(|&block| assert_eq!(area.alloc(16), Ok(block)));
            // The first free makes the lanes, and a lane opens when it is needed.
            for lane in [1, 0, 0] {
                use_lane(lane);
                assert_eq!(area.free(BLOCKS[0]).and(area.alloc(16)), Ok(BLOCKS[0]));
            }
            assert_eq!(area.alloc(16), Ok(BLOCKS[8]));
            BLOCKS.iter().for_each(|block| memory[block / 8].store(FILL, Relaxed));
            freed.iter().for_each(|&block| area.free(block).unwrap());
            let live = BLOCKS.into_iter().filter(|block| !freed.contains(block)).collect();
            Scene { words: memory.iter().map(|word| word.load(Relaxed)).collect(), live }
        };
        explore(0, make).pop_first().unwrap()
    }

    /// Plays the parts of each act at once, and the acts one after another.
    fn play(&self, preemptions: usize, acts: &[&[Part]]) -> BTreeSet<Outcome> {
        let (scene, acts) = (self.clone(), Vec::from_iter(acts.iter().map(|act| act.to_vec())));
        explore(preemptions, move |kernel| {
            let memory = Arc::new(Vec::from_iter(scene.words.iter().map(|&it| AtomicU64::new(it))));
            let (mut ends, mut numbers) = (Vec::new(), 2..);
            for act in &acts {
                let start = |(&part, number)| {
                    let (kernel, memory) = (kernel.clone(), memory.clone());
                    loom::thread::spawn(move || {
                        kernel.enter(number);
                        perform(&memory, part)
                    })
                };
                let threads: Vec<_> = act.iter().zip(&mut numbers).map(start).collect();
                ends.extend(threads.into_iter().map(|thread| thread.join().unwrap()));
            }
            let change = scene.audit(&memory, ends.iter().filter_map(|end| end.1).collect());
            (ends.iter().map(|end| end.0).collect(), change)
        })
    }

    /// Checks the area and the data, and gives the change in the number of live blocks.
    fn audit(&self, memory: &[AtomicU64], new: Vec<usize>) -> isize {
        let live_blocks = area_in(memory).check().unwrap().live_blocks;
        let word = |offset: usize| memory[offset / 8].load(Relaxed);
        let is_live = |block: usize| word(block - 16) & 3 == 1;
        assert_eq!(BTreeSet::from_iter(&new).len(), new.len(), "one block for two callers");
        assert!(new.iter().all(|&block| is_live(block) && word(block) == !FILL));
        for &block in &self.live {
            let is_gone = block == VICTIM && (!is_live(block) || new.contains(&block));
            assert!(is_gone || is_live(block) && word(block) == FILL, "block {block}");
        }
        live_blocks as isize - self.live.len() as isize
    }

    /// Every number of stores with which a lone caller dies.
    fn deaths(&self, call: Call) -> std::ops::Range<usize> {
        let survives =
            |&stores: &usize| self.play(0, &[&[(call, stores)]]).iter().all(|it| it.0 == [Done]);
        0..(1..).find(survives).unwrap()
    }
}

fn area_in(memory: &[AtomicU64]) -> RawArea {
    // SAFETY: under loom an area is an array of its atomics, and each user keeps them.
    unsafe { RawArea::at(memory.as_ptr().cast_mut().cast(), WORDS * 8) }.unwrap()
}

/// Gives the caller's fate, and the block that it has got and filled.
fn perform(memory: &[AtomicU64], (call, stores): Part) -> (Fate, Option<usize>) {
    let area = area_in(memory);
    if let Pop(lane) | Cut(lane) | Free(lane) = call {
        use_lane(lane);
    }
    let result = Kernel::run_mortal(stores, || match call {
        Pop(_) => area.alloc(16).map(Some),
        Cut(_) => area.alloc(32).map(Some),
        Free(_) => area.free(VICTIM).map(|()| None),
        FreeUnderMainLock => area.free_linked(VICTIM, &[]).map(|()| None),
        Count => area.count().map(|_| None),
        Drain => area.available().map(|_| None),
    });
    match result {
        None => (Died, None),
        Some(Err(Error::DoubleFree)) => (DoubleFree, None),
        Some(block) => (Done, block.unwrap().inspect(|it| memory[it / 8].store(!FILL, Relaxed))),
    }
}

/// How the call changes the number of live blocks.
fn effect(call: Call) -> isize {
    match call {
        Pop(_) | Cut(_) => 1,
        Free(_) | FreeUnderMainLock => -1,
        Count | Drain => 0,
    }
}

/// Plays calls that do not free the same block. Just those that return must have happened, as a
/// lane's call does with its last store. One that dies elsewhere has no effect on the count.
fn assert_whole(scene: &Scene, preemptions: usize, acts: &[&[Part]]) -> BTreeSet<Outcome> {
    let outcomes = scene.play(preemptions, acts);
    for (fates, change) in &outcomes {
        let done = acts.concat().into_iter().zip(fates).filter(|(_, fate)| **fate == Done);
        let expected: isize = done.map(|((call, _), _)| effect(call)).sum();
        assert!(*change == expected && !fates.contains(&DoubleFree), "{acts:?}: {outcomes:?}");
    }
    outcomes
}

const IN_A_LANE: [Call; 3] = [Pop(0), Cut(0), Free(0)];

#[test]
fn a_call_in_a_lane_happens_with_its_last_store() {
    let scene = Scene::calm();
    // So few stores leave no room for a commit under the main lock.
    assert_eq!(IN_A_LANE.map(|call| scene.deaths(call).end), [8, 11, 9]);
    for call in IN_A_LANE {
        for stores in scene.deaths(call).chain([IMMORTAL]) {
            assert_whole(&scene, 0, &[&[(call, stores)]]);
        }
    }
}

#[test]
fn a_rival_finds_a_lane_s_call_whole_or_not_at_all() {
    let scene = Scene::calm();
    for (call, rival) in IN_A_LANE.into_iter().zip([Pop(0), Cut(0), Pop(0)]) {
        for stores in scene.deaths(call).chain([IMMORTAL]) {
            assert_whole(&scene, 2, &[&[(call, stores), (rival, IMMORTAL)]]);
            assert_whole(&scene, 2, &[&[(call, stores), (Count, IMMORTAL)]]);
        }
    }
}

#[test]
fn a_lane_s_rescuer_may_die_at_any_store_too() {
    let scene = Scene::calm();
    for call in IN_A_LANE {
        for owner_stores in scene.deaths(call) {
            for stores in 0.. {
                let acts: [&[Part]; 2] = [&[(call, owner_stores)], &[(Count, stores)]];
                if assert_whole(&scene, 0, &acts).iter().all(|it| it.0 == [Died, Done]) {
                    break;
                }
            }
        }
    }
}

/// The block is live again before its rescuer has finished, and the next rescuer starts afresh.
#[test]
fn a_free_that_is_being_undone_can_be_made_in_another_lane() {
    let scene = Scene::calm();
    let owner = (Free(0), scene.deaths(Free(0)).end - 1);
    for stores in 0.. {
        assert_whole(&scene, 2, &[&[owner], &[(Count, stores), (Free(1), IMMORTAL)]]);
        if scene.play(0, &[&[owner], &[(Count, stores)]]).iter().all(|it| it.0 == [Died, Done]) {
            break;
        }
    }
}

#[test]
fn of_two_racing_frees_just_one_succeeds() {
    let scene = Scene::calm();
    let either = BTreeSet::from([(vec![Done, DoubleFree], -1), (vec![DoubleFree, Done], -1)]);
    for rival in [Free(0), Free(1), FreeUnderMainLock] {
        assert_eq!(scene.play(3, &[&[(Free(0), IMMORTAL), (rival, IMMORTAL)]]), either);
    }
}

#[test]
fn a_block_is_freed_once_though_one_of_two_racing_frees_dies() {
    let scene = Scene::calm();
    let pairs = [
        (Free(0), Free(1)),
        (Free(1), Free(0)),
        (Free(0), FreeUnderMainLock),
        (FreeUnderMainLock, Free(0)),
    ];
    for (mortal, rival) in pairs {
        for stores in scene.deaths(mortal) {
            for (fates, change) in scene.play(2, &[&[(mortal, stores), (rival, IMMORTAL)]]) {
                let is_right = match fates[..] {
                    [Died | DoubleFree, Done] => true,
                    // Only under the main lock can a call happen before its caller dies.
                    [Died, DoubleFree] => matches!(mortal, FreeUnderMainLock),
                    _ => false,
                };
                assert!(is_right && change == -1, "{mortal:?} at {stores}: {fates:?}, {change}");
            }
        }
    }
}

/// Each has a batch moved, and is paired with a user of the lane that it shuts.
fn batches() -> [(Scene, Call, Call); 4] {
    [
        // A merge, a fetch from the depot, a new reserve, and all lanes at once.
        (Scene::full(), Free(0), Pop(0)),
        (Scene::full(), Pop(1), Free(1)),
        (Scene::calm(), Pop(1), Free(1)),
        (Scene::calm(), Drain, Pop(0)),
    ]
}

#[test]
fn a_batch_or_a_drain_waits_for_a_lane_s_user_that_may_die() {
    for (scene, batch, user) in batches() {
        // A drain is long, and so slow to explore.
        let preemptions = if matches!(batch, Drain) { 1 } else { 2 };
        assert_whole(&scene, preemptions, &[&[(batch, IMMORTAL), (user, IMMORTAL)]]);
        for stores in scene.deaths(user).chain([IMMORTAL]) {
            assert_whole(&scene, preemptions, &[&[(user, stores), (batch, IMMORTAL)]]);
        }
    }
}

#[test]
fn a_batch_or_a_drain_may_be_cut_off_at_any_store() {
    for (scene, batch, user) in batches() {
        for stores in scene.deaths(batch) {
            assert_whole(&scene, 0, &[&[(batch, stores)], &[(user, IMMORTAL)]]);
        }
    }
}
