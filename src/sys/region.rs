//! Address ranges that can be closed, so that touching them faults. The caller keeps errno.

const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

/// # Safety
/// With `MAP_FIXED` in `flags`, the pages are the caller's, and nothing uses them.
unsafe fn map(start: usize, len: usize, access: i32, flags: i32) -> Option<usize> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the caller's promise. Since Linux 6.7, `MAP_STACK` has given the advice already.
    unsafe {
        let start = libc::mmap(start as _, len, access, flags | libc::MAP_STACK, -1, 0);
        (start != libc::MAP_FAILED).then(|| {
            libc::madvise(start, len, libc::MADV_NOHUGEPAGE);
            start as usize
        })
    }
}

/// Maps closed addresses that take no memory.
pub fn reserve(len: usize) -> Option<usize> {
    // SAFETY: the kernel chooses the address.
    unsafe { map(0, len, libc::PROT_NONE, 0) }
}

/// Open pages that are on their way to a region.
pub struct Loose {
    start: usize,
    len: usize,
}

impl Loose {
    pub fn map(len: usize) -> Option<Loose> {
        // SAFETY: the kernel chooses the address.
        Some(Loose { start: unsafe { map(0, len, READ_WRITE, 0) }?, len })
    }

    pub fn start(&self) -> usize {
        self.start
    }

    /// Puts the pages, uncopied, in the place of the closed ones at `start`.
    ///
    /// # Safety
    /// As for `open`.
    pub unsafe fn move_to(self, start: usize) -> bool {
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: the caller's promise. At the mapping limit, the kernel refuses before it unmaps.
        let moved = unsafe { libc::mremap(self.start as _, self.len, self.len, flags, start) };
        (moved != libc::MAP_FAILED).then(|| core::mem::forget(self)).is_some()
    }
}

impl Drop for Loose {
    fn drop(&mut self) {
        // SAFETY: the pages are this value's own.
        unsafe {
            if libc::munmap(self.start as _, self.len) != 0 {
                discard(self.start, self.len);
            }
        }
    }
}

/// # Safety
/// The pages came from `reserve`, and are the caller's.
pub unsafe fn open(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::mprotect(start as _, len, READ_WRITE) == 0 }
}

/// Closes open pages and gives up their contents. If it fails, they are as they were.
///
/// # Safety
/// As for `open`, and nothing uses them.
pub unsafe fn close(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        // A new mapping merges with its closed neighbours, which one that has been written may not.
        if map(start, len, libc::PROT_NONE, libc::MAP_FIXED).is_some() {
            return true;
        }
        // This much can be done with no mapping to spare.
        if libc::mprotect(start as _, len, libc::PROT_NONE) != 0 {
            // It may have closed some of the mappings that the range spans.
            open(start, len);
            return false;
        }
        discard(start, len);
    }
    true
}

/// # Safety
/// As for `close`.
pub unsafe fn discard(start: usize, len: usize) {
    // SAFETY: the caller's promise. Locked pages refuse, and stay.
    unsafe { libc::madvise(start as _, len, libc::MADV_DONTNEED) };
}

/// Backs open pages in one call instead of a fault each. Kernels before 5.14 decline.
pub fn populate(start: usize, len: usize) {
    // SAFETY: this advice changes no contents.
    unsafe { libc::madvise(start as _, len, libc::MADV_POPULATE_WRITE) };
}

/// How many bytes of the pages are in memory. What cannot be told counts.
pub fn resident_bytes(start: usize, len: usize, page: usize) -> usize {
    let mut flags = [0u8; 1024];
    let step = flags.len() * page;
    let pages = (0..len).step_by(step).map(|done| {
        let flags = &mut flags[..step.min(len - done) / page];
        // SAFETY: there is a flag for each page, and the call touches none of the pages.
        match unsafe { libc::mincore((start + done) as _, flags.len() * page, flags.as_mut_ptr()) }
        {
            0 => flags.iter().map(|&flag| usize::from(flag & 1)).sum(),
            _ => flags.len(),
        }
    });
    pages.sum::<usize>() * page
}
