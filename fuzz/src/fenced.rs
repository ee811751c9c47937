//! Memory between guard pages.

use plimem::area::RawArea;
use std::cell::RefCell;
use std::ptr::null_mut;
use std::time::Duration;

pub const MOST_BYTES: usize = 256 << 10;
/// As far as a 32-bit count of granules reaches.
const FENCE: usize = 64 << 30;

thread_local! {
    /// Mappings are used again, as making one costs more than a run.
    static SPARE: RefCell<Vec<*mut u8>> = const { RefCell::new(Vec::new()) };
}

/// Bytes that end at a guard page. Another lies `MOST_BYTES` before that.
pub struct Fenced {
    mapping: *mut u8,
    len: usize,
}

fn map() -> *mut u8 {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new mapping, and offsets inside it.
    unsafe {
        let whole = libc::mmap(null_mut(), MOST_BYTES + 2 * FENCE, libc::PROT_NONE, flags, -1, 0);
        assert_ne!(whole, libc::MAP_FAILED);
        let (open, access) = (whole.add(FENCE), libc::PROT_READ | libc::PROT_WRITE);
        assert_eq!(libc::mprotect(open, MOST_BYTES, access), 0);
        open.cast()
    }
}

impl Fenced {
    fn new(len: usize) -> Fenced {
        assert!(len <= MOST_BYTES);
        Fenced { mapping: SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(map), len }
    }

    pub fn copy_of(bytes: &[u8]) -> Fenced {
        let memory = Fenced::new(bytes.len());
        // SAFETY: the memory is new, and has that length.
        unsafe { memory.base().copy_from(bytes.as_ptr(), bytes.len()) };
        memory
    }

    /// Memory with an empty area, which must not be used after the memory is dropped.
    pub fn with_area(len: usize, flags: u32) -> (Fenced, RawArea) {
        let memory = Fenced::new(len);
        // SAFETY: the memory is new, and has that length.
        let area = unsafe {
            memory.base().write_bytes(0, len);
            RawArea::init_with(memory.base(), len, flags).unwrap()
        };
        area.set_lock_wait(Duration::ZERO).unwrap();
        (memory, area)
    }

    pub fn base(&self) -> *mut u8 {
        self.mapping.wrapping_add(MOST_BYTES - self.len)
    }

    pub fn bytes(&mut self) -> &[u8] {
        // SAFETY: the memory is this value's own, and no area in it is called during the loan.
        unsafe { std::slice::from_raw_parts(self.base(), self.len) }
    }
}

impl Drop for Fenced {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(self.mapping));
    }
}
