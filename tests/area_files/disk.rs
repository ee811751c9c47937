//! A simulated disk. This program's `fdatasync` and `pwrite64` replace libc's, and so see the
//! library's syncs and writes.

use crate::area_support::Choices;
use std::cell::RefCell;
use std::fs;

/// What a power failure could leave of one file.
#[derive(Clone, Default)]
pub struct Moment {
    /// The file at its last sync.
    pub synced: Vec<u8>,
    /// The file in memory.
    pub cached: Vec<u8>,
}

impl Moment {
    /// Keeps some of the unsynced pieces, and the old or the new length.
    pub fn after_power_loss(&self, piece_bytes: usize, choices: &mut Choices) -> Vec<u8> {
        let mut image = self.synced.clone();
        if choices.below(2) == 0 {
            image.resize(self.cached.len(), 0);
        }
        for (old, new) in image.chunks_mut(piece_bytes).zip(self.cached.chunks(piece_bytes)) {
            let len = old.len().min(new.len());
            if old[..len] != new[..len] && choices.below(2) == 0 {
                old[..len].copy_from_slice(&new[..len]);
            }
        }
        image
    }
}

/// Watches the syncs that this thread makes inside [`Disk::watch`], all of one file.
#[derive(Default)]
pub struct Disk {
    pub synced: Vec<u8>,
    /// The moments just before each sync.
    pub moments: Vec<Moment>,
    /// The number of syncs that succeed before one fails. Later ones succeed, as on Linux.
    pub fails_after: Option<usize>,
    /// The same for writes.
    pub write_fails_after: Option<usize>,
}

fn is_due(countdown: &mut Option<usize>) -> bool {
    let is_due = *countdown == Some(0);
    *countdown = countdown.and_then(|left| left.checked_sub(1));
    is_due
}

thread_local! {
    static WATCHER: RefCell<Option<Disk>> = const { RefCell::new(None) };
}

impl Disk {
    pub fn failing_after(syncs: usize) -> Disk {
        Disk { fails_after: Some(syncs), ..Disk::default() }
    }

    pub fn watch<T>(&mut self, call: impl FnOnce() -> T) -> T {
        WATCHER.set(Some(std::mem::take(self)));
        let result = call();
        *self = WATCHER.take().unwrap();
        result
    }

    /// The moments since the last time this was called, and the present one.
    pub fn take_moments(&mut self, path: &std::path::Path) -> Vec<Moment> {
        self.moments.push(Moment { synced: self.synced.clone(), cached: fs::read(path).unwrap() });
        std::mem::take(&mut self.moments)
    }

    fn sync(&mut self, descriptor: i32) -> bool {
        let cached = fs::read(format!("/proc/self/fd/{descriptor}")).unwrap();
        self.moments.push(Moment { synced: self.synced.clone(), cached: cached.clone() });
        let fails = is_due(&mut self.fails_after);
        if !fails {
            self.synced = cached;
        }
        !fails
    }
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(descriptor: i32) -> i32 {
    let simulated = WATCHER.with_borrow_mut(|disk| disk.as_mut().map(|disk| disk.sync(descriptor)));
    match simulated {
        // SAFETY: it touches no memory.
        None => unsafe { libc::syscall(libc::SYS_fdatasync, descriptor) as i32 },
        Some(true) => 0,
        Some(false) => fail() as i32,
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pwrite64(
    descriptor: i32,
    bytes: *const libc::c_void,
    len: usize,
    at: i64,
) -> isize {
    if WATCHER.with_borrow_mut(|disk| {
        disk.as_mut().is_some_and(|disk| is_due(&mut disk.write_fails_after))
    }) {
        return fail();
    }
    // SAFETY: the caller's promise.
    unsafe { libc::syscall(libc::SYS_pwrite64, descriptor, bytes, len, at) as isize }
}

fn fail() -> isize {
    // SAFETY: errno is this thread's.
    unsafe { *libc::__errno_location() = libc::EIO };
    -1
}
