//! The production code of transactions, under loom, with holders that stop for good.
#![cfg(loom)]

use loom::sync::atomic::{AtomicU64, Ordering::Relaxed};
use loom::thread::JoinHandle;
use plimem::area::{RawArea, RawTransaction};
use plimem::sys::model::{Kernel, may_die};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

const WORDS: usize = 128;
const LATCH_BYTES: usize = 256;

/// A latch, and two words that it guards: the offset of a block, and a copy of what that holds.
#[derive(Clone)]
struct Stage {
    memory: Arc<Vec<AtomicU64>>,
    kernel: Arc<Kernel>,
    area: RawArea,
    latch: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Work {
    /// Adds 1 to the value in place.
    Store,
    /// Adds 1 to it in a new block, and frees the old one.
    Replace,
    /// Does the same, and aborts.
    Abort,
    Look,
}

impl Stage {
    fn new() -> Stage {
        let memory: Arc<Vec<_>> = Arc::new((0..WORDS).map(|_| AtomicU64::new(0)).collect());
        let kernel = Arc::new(Kernel::default());
        kernel.enter(1);
        // SAFETY: under loom an area is an array of its atomics, which every stage keeps.
        let area = unsafe { RawArea::init(memory.as_ptr().cast_mut().cast(), WORDS * 8) }.unwrap();
        let stage = Stage { memory, kernel, area, latch: area.alloc(LATCH_BYTES + 16).unwrap() };
        let block = area.alloc(16).unwrap();
        stage.set(stage.latch + LATCH_BYTES, block as u64);
        stage.perform(Work::Look);
        stage
    }

    fn get(&self, offset: usize) -> u64 {
        self.memory[offset / 8].load(Relaxed)
    }

    fn set(&self, offset: usize, value: u64) {
        may_die();
        self.memory[offset / 8].store(value, Relaxed);
    }

    /// Gives the value that it found, which must be whole.
    fn perform(&self, work: Work) -> u64 {
        // SAFETY: the stage keeps the memory.
        let mut transaction = unsafe { RawTransaction::begin(self.area, self.latch) }.unwrap();
        let (link, copy) = (self.latch + LATCH_BYTES, self.latch + LATCH_BYTES + 8);
        let (mut block, value) = (self.get(link) as usize, self.get(copy));
        assert_eq!(self.get(block), value, "half a transaction");
        if work != Work::Look {
            transaction.save(link, 16).unwrap();
            self.set(copy, value + 1);
            if work == Work::Store {
                transaction.save(block, 8).unwrap();
            } else {
                transaction.free(block).unwrap();
                block = transaction.alloc(16).unwrap();
                self.set(link, block as u64);
            }
            self.set(block, value + 1);
        }
        if work == Work::Abort { transaction.abort() } else { transaction.commit() }.unwrap();
        value
    }

    /// Starts a thread that dies rather than make more than `stores` stores. It tells if it died.
    fn start(&self, number: u32, stores: usize, work: Work) -> JoinHandle<bool> {
        let stage = self.clone();
        loom::thread::spawn(move || {
            stage.kernel.enter(number);
            Kernel::run_mortal(stores, || stage.perform(work)).is_none()
        })
    }

    /// The value in the end. No block has leaked, or is left with a mark.
    fn last_value(&self) -> u64 {
        let value = self.perform(Work::Look);
        assert_eq!(self.area.check().unwrap().live_blocks, 2);
        self.area.free(self.get(self.latch + LATCH_BYTES) as usize).unwrap();
        value
    }
}

/// The one outcome that every interleaving of `model` has.
fn outcome<T: Ord + Send + std::fmt::Debug + 'static>(
    preemptions: usize,
    model: impl Fn(Stage) -> T + Send + Sync + 'static,
) -> T {
    let outcomes = Arc::new(Mutex::new(BTreeSet::new()));
    let seen = outcomes.clone();
    let mut builder = loom::model::Builder::new();
    (builder.max_branches, builder.preemption_bound) = (10_000, Some(preemptions));
    builder.check(move || {
        let outcome = model(Stage::new());
        seen.lock().unwrap().insert(outcome);
    });
    let mut outcomes = outcomes.lock().unwrap();
    assert_eq!(outcomes.len(), 1, "{outcomes:?}");
    outcomes.pop_first().unwrap()
}

/// The value that a holder with no rival leaves, for each store at which it can die.
fn values_alone(work: Work) -> Vec<u64> {
    let fate = |stores| {
        outcome(1, move |stage| {
            stage.start(2, stores, work).join().unwrap().then(|| stage.last_value())
        })
    };
    (0..).map_while(fate).collect()
}

#[test]
fn a_transaction_cut_off_at_any_store_happens_from_its_commit_on() {
    for work in [Work::Store, Work::Replace, Work::Abort] {
        let values = values_alone(work);
        assert!(values.len() > 10 && values.is_sorted() && values[0] == 0);
        assert_eq!(values.last(), Some(&u64::from(work != Work::Abort)));
    }
}

#[test]
fn a_rival_finds_a_transaction_whole_or_not_at_all() {
    for (work, preemptions) in [(Work::Store, 2), (Work::Replace, 1)] {
        for (stores, value) in values_alone(work).into_iter().enumerate().chain([(usize::MAX, 1)]) {
            let found = outcome(preemptions, move |stage| {
                let holder = stage.start(2, stores, work);
                stage.perform(Work::Store);
                holder.join().unwrap();
                stage.last_value()
            });
            assert_eq!(found, value + 1);
        }
    }
}

/// Whether the rescuer of a dead holder's transaction dies too, and the value in the end.
fn rescue(work: Work, holder_stores: usize, rescuer_stores: usize, races: bool) -> (bool, u64) {
    outcome(1, move |stage| {
        assert!(stage.start(2, holder_stores, work).join().unwrap());
        let rescuer = stage.start(3, rescuer_stores, Work::Look);
        if races {
            stage.perform(Work::Look);
        }
        // In a race, the rescuer may find nothing left to die in.
        (rescuer.join().unwrap() && !races, stage.last_value())
    })
}

#[test]
fn a_rescuer_may_die_at_any_store_too() {
    for work in [Work::Store, Work::Replace] {
        let values = values_alone(work);
        let commit = values.partition_point(|&value| value == 0);
        // A rescuer has the most to do on either side of the commit.
        for (holder_stores, &value) in values.iter().enumerate().skip(commit - 1).take(2) {
            for rescuer_stores in 0.. {
                let (died, found) = rescue(work, holder_stores, rescuer_stores, false);
                assert_eq!(found, value);
                // Races are slow to explore, so they run only for the shorter undo.
                if work == Work::Store && holder_stores < commit {
                    assert_eq!(rescue(work, holder_stores, rescuer_stores, true).1, value);
                }
                if !died {
                    break;
                }
            }
        }
    }
}
