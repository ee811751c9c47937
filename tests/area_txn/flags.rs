//! What the zeroing flags promise of transactions and names.

use crate::area_support::Fenced;
use crate::world::*;
use plimem::area::RawTransaction;

const ZERO_ON_ALLOC: u32 = 2;
const ZERO_ON_FREE: u32 = 4;
const SECRET: u8 = 0xA5;

#[test]
fn zero_on_alloc_covers_a_transactions_blocks() {
    let mut memory = Fenced::new(256 << 10);
    memory.slice().fill(SECRET);
    let area = area_in(&mut memory, ZERO_ON_ALLOC);
    let latch = World::new(area, "home").latch.get() as usize;
    for bytes in [48, 48, 48, 5000, 5000] {
        // SAFETY: the area outlives it.
        let mut transaction = unsafe { RawTransaction::begin(raw(area), latch) }.unwrap();
        let block = plimem::Offset::<u8>::new(transaction.alloc(bytes).unwrap() as u64);
        let mut found = vec![1; bytes];
        area.read_slice(block, 0, &mut found).unwrap();
        assert_eq!(found, vec![0; bytes]);
        area.write_slice(block, 0, &vec![SECRET; bytes]).unwrap();
        transaction.abort().unwrap();
    }
}

#[test]
fn zero_on_free_covers_freed_blocks_spills_and_names() {
    let mut memory = Fenced::new(64 << 10);
    let area = area_in(&mut memory, ZERO_ON_FREE);
    let latch = World::new(area, "home").latch;
    let secret = [SECRET; 3000];
    let name = "Z".repeat(100);
    let named = area.named_slice::<u8>(&name, secret.len()).unwrap().0;
    area.write_slice(named, 0, &secret).unwrap();
    let block = area.alloc_slice(&secret).unwrap();

    area.begin(latch).unwrap().alloc_slice(&secret).unwrap();
    let mut transaction = area.begin(latch).unwrap();
    transaction.set_slice(block, &secret).unwrap();
    transaction.free(block).unwrap();
    transaction.commit().unwrap();
    area.remove_named(&name).unwrap();

    // The latch's own log is part of a live block.
    let rest = &memory.slice()[latch.get() as usize + LATCH_BYTES..];
    assert!(!rest.windows(8).any(|it| it == [SECRET; 8] || it == b"ZZZZZZZZ"));
}
