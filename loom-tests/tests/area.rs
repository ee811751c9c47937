//! The production lock and log of an area, under loom, with owners that stop for good.
#![cfg(loom)]

use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use loom::thread::JoinHandle;
use plimem::area::{AreaLink, RawArea};
use plimem::sys::model::Kernel;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

const WORDS: usize = 104;
const IMMORTAL: usize = usize::MAX;
const FILL: u64 = 0x5555_5555_5555_5555;

/// An area of five small blocks, of which the second and the fourth are free.
struct Stage {
    memory: Vec<AtomicU64>,
    kernel: Arc<Kernel>,
    area: RawArea,
    blocks: [usize; 5],
}

#[derive(Clone, Copy, Debug)]
enum Call {
    Alloc,
    MergingFree,
    Link,
    Count,
}

impl Stage {
    const LIVE: usize = 3;

    fn new() -> Stage {
        let memory: Vec<AtomicU64> = (0..WORDS).map(|_| AtomicU64::new(0)).collect();
        let kernel = Arc::new(Kernel::default());
        kernel.enter(1);
        // SAFETY: under loom an area is an array of its atomics. Threads are joined before it goes.
        let area = unsafe { RawArea::init(memory.as_ptr().cast_mut().cast(), WORDS * 8) }.unwrap();
        let blocks = [(); 5].map(|()| area.alloc(16).unwrap());
        blocks.iter().for_each(|block| memory[block / 8].store(FILL, Relaxed));
        area.free(blocks[1]).and(area.free(blocks[3])).unwrap();
        Stage { memory, kernel, area, blocks }
    }

    /// Starts a thread that dies rather than make more than `stores` stores. It tells if it died.
    fn start(&self, number: u32, stores: usize, call: Call) -> JoinHandle<bool> {
        let (kernel, area, middle) = (self.kernel.clone(), self.area, self.blocks[2]);
        loom::thread::spawn(move || {
            kernel.enter(number);
            let link = [AreaLink::root(0, AreaLink::NEW_BLOCK)];
            let result = Kernel::run_mortal(stores, || match call {
                Call::Alloc => area.alloc(16).map(drop),
                Call::MergingFree => area.free(middle),
                Call::Link => area.alloc_linked(16, &[FILL as u8; 16], &link).map(drop),
                Call::Count => area.count().map(drop),
            });
            result.map(Result::unwrap).is_none()
        })
    }

    fn alloc_and_fill(&self) -> usize {
        let block = self.area.alloc(16).unwrap();
        self.memory[block / 8].store(!FILL, Relaxed);
        block
    }

    /// Checks the area, in which this thread has allocated `own`, and tells if `call` happened.
    fn has_happened(&self, call: Call, own: usize) -> bool {
        let word = |offset: usize| self.memory[offset / 8].load(Relaxed);
        let change = self.area.check().unwrap().live_blocks as isize - (Stage::LIVE as isize + 1);
        assert_eq!([self.blocks[0], self.blocks[4], own].map(word), [FILL, FILL, !FILL]);
        match (call, change, self.area.root().unwrap() as usize) {
            (_, 0, 0) => assert_eq!(word(self.blocks[2]), FILL),
            (Call::Alloc, 1, 0) | (Call::MergingFree, -1, 0) => {}
            (Call::Link, 1, root @ 1..) => assert_eq!([root, root + 8].map(word), [FILL; 2]),
            torn => panic!("half a call: {torn:?}"),
        }
        change != 0
    }
}

/// The one outcome that every interleaving of `model` has.
fn outcome<T: Ord + Send + std::fmt::Debug + 'static>(
    preemptions: Option<usize>,
    model: impl Fn(Stage) -> T + Send + Sync + 'static,
) -> T {
    let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = outcomes.clone();
    let mut builder = loom::model::Builder::new();
    (builder.max_branches, builder.preemption_bound) = (10_000, preemptions);
    builder.check(move || {
        let outcome = model(Stage::new());
        seen.lock().unwrap().insert(outcome);
    });
    let mut outcomes = outcomes.lock().unwrap();
    assert_eq!(outcomes.len(), 1, "{outcomes:?}");
    outcomes.pop_first().unwrap()
}

/// Whether an owner with `stores` to live dies, and whether its call happens, with no rival.
fn fate_alone(call: Call, stores: usize) -> (bool, bool) {
    outcome(None, move |stage| {
        let died = stage.start(2, stores, call).join().unwrap();
        (died, stage.has_happened(call, stage.alloc_and_fill()))
    })
}

/// The fewest stores with which the call happens.
fn stores_to_commit(call: Call) -> usize {
    (0..).find(|&stores| fate_alone(call, stores).1).unwrap()
}

#[test]
fn a_call_cut_off_at_any_store_happens_from_its_commit_on() {
    for call in [Call::Alloc, Call::MergingFree, Call::Link] {
        let commit = stores_to_commit(call);
        assert!(commit > 0 && fate_alone(call, commit).0);
        let mut fates = (commit..).map(|stores| fate_alone(call, stores));
        assert_eq!(fates.find(|&fate| fate != (true, true)), Some((false, true)));
    }
}

#[test]
fn a_rival_finds_a_call_cut_off_at_any_store_whole_or_not_at_all() {
    for call in [Call::Alloc, Call::MergingFree, Call::Link] {
        for stores in (0..).take_while(|&stores| fate_alone(call, stores).0).chain([IMMORTAL]) {
            outcome(Some(3), move |stage| {
                let owner = stage.start(2, stores, call);
                let own = stage.alloc_and_fill();
                let died = owner.join().unwrap();
                assert!(stage.has_happened(call, own) || died);
            });
        }
    }
}

/// Whether the rescuer of a dead owner's call dies too, and whether that call happens.
fn rescue(call: Call, owner_stores: usize, rescuer_stores: usize, races: bool) -> (bool, bool) {
    // With two preemptions, the races of two waiters take minutes.
    outcome(Some(if races { 1 } else { 2 }), move |stage| {
        assert!(stage.start(2, owner_stores, call).join().unwrap());
        let rescuer = stage.start(3, rescuer_stores, Call::Count);
        let own = races.then(|| stage.alloc_and_fill());
        // In a race, the rescuer may find nothing left to die in.
        let died = rescuer.join().unwrap() && !races;
        (died, stage.has_happened(call, own.unwrap_or_else(|| stage.alloc_and_fill())))
    })
}

#[test]
fn a_rescuer_may_die_at_any_store_too() {
    for call in [Call::Alloc, Call::MergingFree, Call::Link] {
        let commit = stores_to_commit(call);
        for owner_stores in (commit - 1..).take_while(|&stores| fate_alone(call, stores).0) {
            for rescuer_stores in 0.. {
                let (died, happened) = rescue(call, owner_stores, rescuer_stores, false);
                assert_eq!(happened, owner_stores >= commit);
                // Races are slow to explore, so they run only just after one call's commit.
                if matches!(call, Call::Alloc) && owner_stores == commit {
                    assert!(rescue(call, owner_stores, rescuer_stores, true).1);
                }
                if !died {
                    break;
                }
            }
        }
    }
}
