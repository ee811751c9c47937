//! Address ranges that can be closed, so that touching them faults. The caller keeps errno.

/// # Safety
/// With `MAP_FIXED` in `flags`, the pages are the caller's, and nothing uses them.
unsafe fn map_closed(start: usize, len: usize, flags: i32) -> Option<usize> {
    let flags = flags | libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: the caller's promise. Since Linux 6.7, `MAP_STACK` has given the advice already.
    unsafe {
        let start = libc::mmap(start as _, len, libc::PROT_NONE, flags | libc::MAP_STACK, -1, 0);
        (start != libc::MAP_FAILED).then(|| {
            libc::madvise(start, len, libc::MADV_NOHUGEPAGE);
            start as usize
        })
    }
}

/// Maps closed addresses that take no memory.
pub fn reserve(len: usize) -> Option<usize> {
    // SAFETY: the kernel chooses the address.
    unsafe { map_closed(0, len, 0) }
}

/// # Safety
/// The pages came from `reserve`, and are the caller's.
pub unsafe fn open(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::mprotect(start as _, len, libc::PROT_READ | libc::PROT_WRITE) == 0 }
}

/// Closes open pages and gives up their contents. If it fails, they are as they were.
///
/// # Safety
/// As for `open`, and nothing uses them.
pub unsafe fn close(start: usize, len: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        // A new mapping merges with its closed neighbours, which one that has been written may not.
        if map_closed(start, len, libc::MAP_FIXED).is_some() {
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
