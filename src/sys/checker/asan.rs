//! AddressSanitizer's interface, if the program has it.

use core::ffi::{CStr, c_char};
use core::ptr::null_mut;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

type OnRange = Option<unsafe extern "C" fn(usize, usize)>;
type Locate =
    unsafe extern "C" fn(usize, *mut c_char, usize, *mut usize, *mut usize) -> *const c_char;

#[repr(C)]
struct Interface {
    poison: OnRange,
    unpoison: OnRange,
    add_leak_root: OnRange,
    locate: Option<Locate>,
}

// Stable Rust has no weak references. These are directives alone, and suit any processor.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.plimem_asan_interface,\"aw\"",
    ".p2align 3",
    ".weak plimem_asan_interface",
    ".hidden plimem_asan_interface",
    "plimem_asan_interface:",
    ".weak __asan_poison_memory_region, __asan_unpoison_memory_region",
    ".weak __lsan_register_root_region, __asan_locate_address",
    ".quad __asan_poison_memory_region, __asan_unpoison_memory_region",
    ".quad __lsan_register_root_region, __asan_locate_address",
    ".popsection",
);

unsafe extern "C" {
    #[link_name = "plimem_asan_interface"]
    safe static INTERFACE: Interface;
}

/// The start and end of the wholesaler's mappings, as many as fit.
static OWN: [[AtomicUsize; 2]; 256] = [const { [const { AtomicUsize::new(0) }; 2] }; 256];

pub fn is_present() -> bool {
    INTERFACE.poison.is_some()
}

fn call(function: OnRange, start: usize, len: usize) {
    if let Some(function) = function {
        // SAFETY: each changes only the sanitizer's own records.
        unsafe { function(start, len) };
    }
}

pub fn poison(start: usize, len: usize) {
    call(INTERFACE.poison, start, len);
}

pub fn unpoison(start: usize, len: usize) {
    call(INTERFACE.unpoison, start, len);
}

/// Has the leak check follow the pointers in a new mapping.
pub fn note_mapped(start: usize, len: usize) {
    call(INTERFACE.add_leak_root, start, len);
    let claim =
        |place: &&[AtomicUsize; 2]| place[0].compare_exchange(0, start, Relaxed, Relaxed).is_ok();
    if is_present()
        && let Some([_, end]) = OWN.iter().find(claim)
    {
        end.store(start + len, Relaxed);
    }
}

pub fn note_unmapped(start: usize, len: usize) {
    for [first, end] in OWN.iter().take_while(|_| is_present()) {
        if first.load(Relaxed) < start + len && start < end.load(Relaxed) {
            end.store(0, Relaxed);
            first.store(0, Relaxed);
        }
    }
}

/// Whether poison at `address` ends with the memory. It would outlast a C function's locals, or a
/// mapping of the program's, and be blamed on the next user of those addresses.
pub fn forgets_poison_at(address: usize) -> bool {
    let is_own = |[start, end]: &[AtomicUsize; 2]| {
        (start.load(Relaxed)..end.load(Relaxed)).contains(&address)
    };
    OWN.iter().any(is_own)
        || INTERFACE.locate.is_some_and(|locate| {
            // SAFETY: it takes any address, writes to no null pointer, and returns a C string.
            let kind =
                unsafe { CStr::from_ptr(locate(address, null_mut(), 0, null_mut(), null_mut())) };
            kind == c"heap" || kind == c"global"
        })
}
