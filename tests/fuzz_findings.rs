//! What `make fuzz` has found, each as the least damage that shows it.

#[expect(dead_code, reason = "nothing here is left to chance")]
mod area_support;

use area_support::{Fenced, begin_case};
use plimem::Error;
use plimem::area::{RawArea, RawTransaction, Survey};
use std::io::Write;

// From docs/area-format.md.
const LOCK: usize = 64;
const LOG_LEN: usize = 80;
const LOG: usize = 96;
const SALT: usize = 328;
const NAMES: usize = 384;
const COMMITTED: u64 = 1;
const DEAD_OWNER: u64 = ((1 << 22) - 1) << 10;
const LIVE: u64 = 1;
const NAMED: u64 = 1 << 2;
const SPILL: u64 = 4 << 2;

const BYTES: usize = 16 << 10;

fn new_area() -> (Fenced, RawArea) {
    let memory = Fenced::new(BYTES);
    let area = memory.init();
    (memory, area)
}

fn get(memory: &mut Fenced, offset: usize) -> u64 {
    u64::from_ne_bytes(memory.slice()[offset..][..8].try_into().unwrap())
}

fn put(memory: &mut Fenced, offset: usize, value: u64) {
    memory.slice()[offset..][..8].copy_from_slice(&value.to_ne_bytes());
}

/// Seals the header before `data` for a block of `size`, with `bits` as its state and marks.
fn retag(memory: &mut Fenced, data: usize, size: usize, bits: u64) {
    let (size, place) = ((size as u64 / 16) << 32, data as u64 / 16 - 1);
    let check = (size ^ place ^ u64::from_le_bytes(*b"plmarea\x01"))
        .wrapping_mul(0x9E37_79B9_7F4A_7C15)
        >> 32;
    let salt = get(memory, SALT) % (1 << 14);
    put(memory, data - 16, size | (check & !3 ^ salt << 2 ^ bits));
}

fn salvaged(memory: &mut Fenced) -> (Fenced, RawArea) {
    let (mut file, new) = (tempfile::tempfile().unwrap(), new_area());
    file.write_all(memory.slice()).unwrap();
    Survey::new(&file).unwrap().salvage(new.1).unwrap();
    new
}

#[test]
fn a_salvage_leaves_no_live_header_inside_a_block() {
    begin_case(0);
    let (mut memory, area) = new_area();
    let [latch, outer] = [256, 16].map(|bytes| area.alloc(bytes).unwrap());
    // SAFETY: the memory outlives the transaction.
    let fresh = unsafe { RawTransaction::begin(area, latch) }.unwrap().alloc(16).unwrap();
    let [plain, _] = [16; 2].map(|bytes| area.alloc(bytes).unwrap());
    // A header from before its space was split.
    retag(&mut memory, outer, plain + 32 - outer, LIVE);

    let (_memory, new) = salvaged(&mut memory);
    assert_eq!([new.free(fresh), new.free(plain)], [Err(Error::DoubleFree); 2]);
    assert_eq!(new.check().map(|census| census.live_blocks), Ok(3));
}

#[test]
fn damaged_names_are_neither_assigned_nor_written_out() {
    begin_case(0);
    let damages: [fn(&mut Fenced, usize, usize); 4] = [
        |memory, _, plain| retag(memory, plain, 32, NAMED),
        |memory, named, _| retag(memory, named, 32, LIVE),
        // The name's text, and the root of the tree.
        |memory, named, _| put(memory, named - 32, 0),
        |memory, _, _| put(memory, NAMES, 0),
    ];
    for damage in damages {
        let ((mut memory, source), (_memory, target)) = (new_area(), new_area());
        damage(&mut memory, source.named(b"a", 16).unwrap().0, source.alloc(16).unwrap());
        target.alloc(16).unwrap();
        assert_eq!(target.assign(source), Err(Error::AreaBadChain));
        assert_eq!(target.check().map(|census| census.live_blocks), Ok(1));
        assert_eq!(source.write_extent(&mut [0; BYTES]), Err(Error::AreaBadChain));
    }
}

#[test]
fn a_record_with_a_second_mark_is_damage() {
    begin_case(0);
    let (mut memory, area) = new_area();
    let named = area.named(b"a", 16).unwrap().0;
    retag(&mut memory, named, 32, NAMED | SPILL);
    assert_eq!(area.find_named(b"a"), Err(Error::AreaBadChain));
    assert_eq!(area.check(), Err(Error::AreaBadBlock));

    let (_memory, new) = salvaged(&mut memory);
    assert_eq!(new.find_named(b"a"), Ok(None));
    assert_eq!(new.check().map(|census| census.live_blocks), Ok(1));
}

#[test]
fn a_name_with_a_header_in_it_is_salvaged_on_its_own_path() {
    for case in 0..8 {
        begin_case(case);
        let (mut memory, area) = new_area();
        let named = [b'a', b'b'].map(|letter| area.named(&[letter; 40], 16).unwrap().0);
        // Over the second name's last 32 bytes.
        let forged = named[1] - 32;
        retag(&mut memory, forged, 32, LIVE);
        put(&mut memory, forged - 8, forged as u64 / 16 - 1);
        let (_memory, new) = salvaged(&mut memory);
        assert_eq!(new.check().map(|census| census.live_blocks), Ok(2));
    }
}

#[test]
fn the_log_of_a_private_area_is_never_applied() {
    begin_case(0);
    let mut memory = Fenced::new(BYTES);
    // SAFETY: the memory outlives the area.
    let area = unsafe { RawArea::init_with(memory.base, BYTES, RawArea::PRIVATE) }.unwrap();
    let tag = area.alloc(16).unwrap() as u64 - 16;
    for (word, value) in [(LOG, tag), (LOG_LEN, 1), (LOCK, DEAD_OWNER | COMMITTED)] {
        put(&mut memory, word, value);
    }
    let census = area.check().unwrap();
    // SAFETY: there is no such owner.
    unsafe { area.clear_lock() }.unwrap();
    assert_eq!(area.check(), Ok(census));
}

#[test]
fn a_stored_extent_with_a_name_twice_is_refused() {
    begin_case(0);
    let ((_source, source), (_target, target)) = (new_area(), new_area());
    for name in [b"twin-a", b"single", b"twin-b"] {
        source.named(name, 16).unwrap();
    }
    let mut stored = vec![0; BYTES];
    let length = source.write_extent(&mut stored).unwrap();
    let at = stored.windows(6).position(|it| it == b"twin-b").unwrap();
    for (letter, result) in [(b'c', Ok(())), (b'a', Err(Error::ExtentDamaged))] {
        stored[at + 5] = letter;
        for (place, summed) in [(32, 48..length), (40, 0..40)] {
            let sum = u64::from(crc32c::crc32c(&stored[summed]));
            stored[place..place + 8].copy_from_slice(&sum.to_ne_bytes());
        }
        assert_eq!(target.read_extent(&stored[..length]).map(drop), result);
        assert!(target.find_named(b"twin-c").unwrap().is_some());
    }
}
