//! Memory for test areas, and seeded choices.

pub mod words;

use plimem::area::RawArea;
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::Once;

/// The versions of the format.
pub const VERSIONS: [u32; 2] = [1, 2];

/// Memory that ends at an inaccessible page and follows one, so a stray access faults.
pub struct Fenced {
    mapping: *mut libc::c_void,
    mapped: usize,
    pub base: *mut u8,
    pub bytes: usize,
}

impl Fenced {
    pub fn new(bytes: usize) -> Fenced {
        const FENCE: usize = 64 << 10;
        let open = bytes.next_multiple_of(FENCE);
        let mapped = open + 2 * FENCE;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: a new mapping, and offsets inside it.
        unsafe {
            let mapping = libc::mmap(null_mut(), mapped, libc::PROT_NONE, flags, -1, 0);
            assert_ne!(mapping, libc::MAP_FAILED);
            let access = libc::PROT_READ | libc::PROT_WRITE;
            assert_eq!(libc::mprotect(mapping.add(FENCE), open, access), 0);
            Fenced { mapping, mapped, base: mapping.add(FENCE + open - bytes).cast(), bytes }
        }
    }

    /// Makes an empty area of all the memory. It must not be used after `self` is dropped.
    pub fn init(&self) -> RawArea {
        self.init_as(2, 0)
    }

    /// The same, in that version of the format and with those flags.
    pub fn init_as(&self, version: u32, flags: u32) -> RawArea {
        // SAFETY: the memory is this value's own.
        let area = unsafe { RawArea::init_with(self.base, self.bytes, flags) }.unwrap();
        if version == 1 {
            area.downgrade_new();
        }
        area
    }

    /// A copy, and the area in it.
    pub fn copy(&mut self) -> (Fenced, RawArea) {
        let mut copy = Fenced::new(self.bytes);
        copy.slice().copy_from_slice(self.slice());
        // SAFETY: the memory is the copy's own, and the area is not used after it is dropped.
        let area = unsafe { RawArea::at(copy.base, copy.bytes) }.unwrap();
        (copy, area)
    }

    pub fn get(&mut self, offset: usize) -> u64 {
        words::get(self.slice(), offset)
    }

    pub fn put(&mut self, offset: usize, value: u64) {
        words::put(self.slice(), offset, value);
    }

    pub fn slice(&mut self) -> &mut [u8] {
        // SAFETY: the memory is this value's own, and tests call no area while they hold this.
        unsafe { std::slice::from_raw_parts_mut(self.base, self.bytes) }
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's own.
        unsafe { libc::munmap(self.mapping, self.mapped) };
    }
}

/// Fixes the salts that this thread's areas get from now on, by `case` and `PLIMEM_SEED`.
/// A failure in the thread names both.
pub fn begin_case(case: u64) {
    thread_local!(static CASE: Cell<Option<(u64, u64)>> = const { Cell::new(None) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |failure| {
            report(failure);
            if let Some((case, seed)) = CASE.get() {
                eprintln!("in case {case}, with PLIMEM_SEED={seed}");
            }
        }));
    });
    let seed = std::env::var("PLIMEM_SEED").map_or(0, |it| it.parse::<u64>().expect("a seed"));
    plimem::sys::random::seed_own_salts(seed.rotate_left(32) ^ case);
    CASE.set(Some((case, seed)));
}

pub struct Choices(proptest::test_runner::TestRng);

impl Choices {
    /// Begins a case, and gives its choices.
    pub fn new(case: u64) -> Choices {
        use proptest::test_runner::{RngAlgorithm, TestRng};
        begin_case(case);
        Choices(TestRng::from_seed(RngAlgorithm::ChaCha, &case.to_le_bytes().repeat(4)))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        use proptest::prelude::Rng;
        self.0.next_u64() as usize % bound
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).for_each(|last| items.swap(last, self.below(last + 1)));
    }

    /// A size below 2^`bits`, with small ones the likeliest.
    pub fn size(&mut self, bits: u32) -> usize {
        let bits = self.below(bits as usize + 1);
        self.below(1 << bits)
    }
}
