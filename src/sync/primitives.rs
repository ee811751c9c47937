//! Real primitives, or loom's. `sys::model` is the other half of the model.

pub use chosen::*;

#[cfg(not(loom))]
mod chosen {
    use crate::sys::rseq::Rseq;
    pub use core::sync::atomic;
    pub use std::sync::{Condvar, Mutex, MutexGuard};

    pub const IS_MODEL: bool = false;

    /// Spins for a moment, `times` over.
    #[inline]
    pub fn pause(times: u32) {
        (0..times).for_each(|_| core::hint::spin_loop());
    }

    /// Costs nothing, and acts as a full fence toward a thread that makes a `heavy_fence`.
    #[inline(always)]
    pub fn light_fence() {
        atomic::compiler_fence(atomic::Ordering::SeqCst);
    }

    /// Tells whether it could be made.
    pub fn heavy_fence() -> bool {
        atomic::fence(atomic::Ordering::SeqCst);
        crate::sys::barrier::fence_every_thread()
    }

    /// # Safety
    /// Both stretches are valid.
    #[inline(always)]
    pub unsafe fn copy_words(
        from: *const atomic::AtomicU64,
        to: *const atomic::AtomicU64,
        words: usize,
    ) {
        // SAFETY: the caller's promise.
        unsafe { to.cast_mut().copy_from(from, words) }
    }

    /// Marks a place where a model may kill the thread.
    #[inline(always)]
    pub fn may_die() {}

    /// The thread's restartable sequences.
    pub fn sequences() -> Option<Rseq> {
        Rseq::of_this_thread()
    }

    pub use crate::sys::barrier::{restart_every_sequence, unrestartable};
    pub use core::cell::UnsafeCell;

    #[inline]
    pub fn contents<T>(cell: &UnsafeCell<T>) -> *mut T {
        cell.get()
    }
}

#[cfg(loom)]
mod chosen {
    pub use crate::sys::model::may_die;
    use crate::sys::rseq::Rseq;
    pub use loom::cell::UnsafeCell;
    pub use loom::sync::{Condvar, Mutex, MutexGuard, atomic};

    pub const IS_MODEL: bool = true;

    pub fn pause(_: u32) {
        loom::thread::yield_now();
    }

    pub fn light_fence() {
        atomic::fence(atomic::Ordering::SeqCst);
    }

    pub fn heavy_fence() -> bool {
        light_fence();
        true
    }

    /// # Safety
    /// Both stretches are valid.
    pub unsafe fn copy_words(
        from: *const atomic::AtomicU64,
        to: *const atomic::AtomicU64,
        words: usize,
    ) {
        for word in 0..words {
            may_die();
            // SAFETY: the caller's promise.
            unsafe {
                (*to.add(word)).store(
                    (*from.add(word)).load(atomic::Ordering::Relaxed),
                    atomic::Ordering::Relaxed,
                )
            };
        }
    }

    /// loom sees no store that assembly makes, so the steps run as their twins.
    pub fn sequences() -> Option<Rseq> {
        None
    }

    pub fn restart_every_sequence() -> bool {
        true
    }

    pub fn unrestartable<T>(_: crate::sys::fork_mark::ForkMark, run: impl FnOnce() -> T) -> T {
        run()
    }

    pub fn contents<T>(cell: &UnsafeCell<T>) -> *mut T {
        cell.with_mut(|value| value)
    }
}

/// Defines a function that is `const` except under loom, whose primitives are made at run time.
macro_rules! const_unless_loom {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        #[cfg(not(loom))]
        $(#[$attribute])* $visibility const fn $($rest)*
        #[cfg(loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_unless_loom;

/// Defines statics that hold primitives. Under loom they are made at their first use, which no
/// model reaches.
macro_rules! process_wide {
    ($($(#[$attribute:meta])* $visibility:vis static $name:ident: $type:ty = $value:expr;)*) => {$(
        #[cfg(not(loom))]
        $(#[$attribute])* $visibility static $name: $type = $value;
        #[cfg(loom)]
        $(#[$attribute])* $visibility static $name: std::sync::LazyLock<$type> =
            std::sync::LazyLock::new(|| $value);
    )*};
}
pub(crate) use process_wide;

/// An array of new primitives, for [`process_wide`].
macro_rules! array {
    ($value:expr; $len:expr) => {{
        #[cfg(not(loom))]
        let array = [const { $value }; $len];
        #[cfg(loom)]
        let array = core::array::from_fn::<_, $len, _>(|_| $value);
        array
    }};
}
pub(crate) use array;
