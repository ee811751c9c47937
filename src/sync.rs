//! The one place that chooses between real primitives and loom's.

#[cfg(not(loom))]
pub use core::{hint::spin_loop, sync::atomic};
#[cfg(loom)]
pub use loom::{hint::spin_loop, sync::atomic};

use atomic::{AtomicU32, Ordering};
use core::ops::{Deref, DerefMut};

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

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;
const SPINS: u32 = if cfg!(loom) { 0 } else { 100 };

/// A lock between threads that never allocates, keeps errno and can be held across `fork`.
pub struct Lock<T> {
    state: AtomicU32,
    #[cfg(not(loom))]
    value: core::cell::UnsafeCell<T>,
    #[cfg(loom)]
    value: loom::cell::UnsafeCell<T>,
}

// SAFETY: only the holder reaches the value.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    const_unless_loom! {
        pub fn new(value: T) -> Self {
            #[cfg(not(loom))]
            let value = core::cell::UnsafeCell::new(value);
            #[cfg(loom)]
            let value = loom::cell::UnsafeCell::new(value);
            Lock { state: AtomicU32::new(FREE), value }
        }
    }

    #[inline]
    pub fn lock(&self) -> Guard<'_, T> {
        self.try_lock().unwrap_or_else(|| self.wait())
    }

    #[inline]
    pub fn try_lock(&self) -> Option<Guard<'_, T>> {
        self.state
            .compare_exchange(FREE, HELD, Ordering::Acquire, Ordering::Relaxed)
            .ok()
            .map(|_| self.guard())
    }

    #[cold]
    fn wait(&self) -> Guard<'_, T> {
        let mut spins = SPINS;
        while spins > 0 {
            spins -= 1;
            spin_loop();
            if self.state.load(Ordering::Relaxed) == FREE
                && let Some(guard) = self.try_lock()
            {
                return guard;
            }
        }
        while self.state.swap(AWAITED, Ordering::Acquire) != FREE {
            #[cfg(not(loom))]
            crate::sys::park::wait(&self.state, AWAITED);
            #[cfg(loom)]
            while self.state.load(Ordering::Relaxed) == AWAITED {
                loom::thread::yield_now();
            }
        }
        self.guard()
    }

    fn guard(&self) -> Guard<'_, T> {
        #[cfg(not(loom))]
        let value = self.value.get();
        #[cfg(loom)]
        let value = self.value.with_mut(|value| value);
        Guard { lock: self, value }
    }

    /// Releases the lock without its guard, as a fork handler must.
    ///
    /// # Safety
    /// This thread took the lock and forgot the guard.
    #[inline]
    pub unsafe fn force_unlock(&self) {
        if self.state.swap(FREE, Ordering::Release) == AWAITED {
            #[cfg(not(loom))]
            crate::sys::park::wake_one(&self.state);
        }
    }
}

/// Access to a locked value.
pub struct Guard<'a, T> {
    lock: &'a Lock<T>,
    value: *mut T,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;
    fn deref(&self) -> &T {
        // SAFETY: the lock is held.
        unsafe { &*self.value }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock is held.
        unsafe { &mut *self.value }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this guard is the proof of holding, and ends here.
        unsafe { self.lock.force_unlock() }
    }
}
