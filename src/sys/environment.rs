//! The environment, read without allocating.

use core::ffi::{CStr, c_char};

unsafe extern "C" {
    static environ: *const *const c_char;
}

/// Shows `visit` each name and value. A set-uid or otherwise privileged program sees none.
pub fn for_each(mut visit: impl FnMut(&[u8], &[u8])) {
    // SAFETY: the list is null, or holds C strings up to a null pointer.
    unsafe {
        if libc::getauxval(libc::AT_SECURE) != 0 {
            return;
        }
        let mut entry = if environ.is_null() { at_start() } else { environ };
        while let Some(text) = entry.as_ref().filter(|text| !text.is_null()) {
            let mut parts = CStr::from_ptr(*text).to_bytes().splitn(2, |&byte| byte == b'=');
            visit(parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
            entry = entry.add(1);
        }
    }
}

/// The list that the kernel passed. A program's `.preinit_array` runs before glibc sets `environ`.
fn at_start() -> *const *const c_char {
    #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
    {
        unsafe extern "C" {
            static __libc_stack_end: *const usize;
        }
        // SAFETY: the loader points it at argc, which argv, a null and the environment follow.
        unsafe { __libc_stack_end.add(*__libc_stack_end + 2).cast() }
    }
    #[cfg(not(all(target_env = "gnu", not(target_feature = "crt-static"))))]
    core::ptr::null()
}
