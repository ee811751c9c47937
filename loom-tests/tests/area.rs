//! The production lock and log of an area, under loom.
#![cfg(loom)]

use loom::sync::atomic::AtomicU64;
use plimem::area::{Kernel, RawArea};
use std::sync::Arc;

const WORDS: usize = 80;
const IMMORTAL: usize = usize::MAX;

/// Two threads allocate, the first with `stores` to live. Checks the outcome, and gives the count.
fn race(stores: usize) -> usize {
    let memory: Vec<AtomicU64> = (0..WORDS).map(|_| AtomicU64::new(0)).collect();
    let kernel = Arc::new(Kernel::default());
    kernel.enter(1, IMMORTAL);
    // SAFETY: under loom an area is an array of its atomics. The thread is joined before it goes.
    let area = unsafe { RawArea::init(memory.as_ptr().cast_mut().cast(), WORDS * 8) }.unwrap();

    let rival = loom::thread::spawn(move || {
        kernel.enter(2, stores);
        let block = area.alloc(16);
        (!Kernel::has_died()).then(|| block.unwrap())
    });
    let own = area.alloc(16).unwrap();
    let other = rival.join().unwrap();
    assert_ne!(Some(own), other);
    let count = area.check().unwrap().live_blocks;
    assert!(count == 2 || (count == 1 && other.is_none()));
    count
}

#[test]
fn two_threads_get_different_blocks() {
    loom::model(|| assert_eq!(race(IMMORTAL), 2));
}

#[test]
fn a_call_cut_off_at_any_store_happens_wholly_or_not_at_all() {
    // Four stores are logged as eight words and a length; the next store commits them.
    const TO_COMMIT: usize = 10;
    for stores in 0..TO_COMMIT + 5 {
        loom::model(move || assert_eq!(race(stores), if stores < TO_COMMIT { 1 } else { 2 }));
    }
}
