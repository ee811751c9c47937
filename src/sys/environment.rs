//! The environment and the paths in it, used without allocating.

use super::errno;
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
        let mut entry = list();
        while let Some(text) = entry.as_ref().filter(|text| !text.is_null()) {
            let mut parts = CStr::from_ptr(*text).to_bytes().splitn(2, |&byte| byte == b'=');
            visit(parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
            entry = entry.add(1);
        }
    }
}

fn list() -> *const *const c_char {
    // SAFETY: it only reads the pointer.
    unsafe { if environ.is_null() { at_start() } else { environ } }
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

/// Puts `entry`, which ends in a NUL, in the place of each one that starts with `name`. The list
/// stays where it is, so `main`'s third argument shows the change too.
pub fn replace(name: &[u8], entry: &'static [u8]) {
    assert_eq!(entry.last(), Some(&0));
    // SAFETY: the list is as in `for_each`, and is changed in place as `putenv` would change it.
    unsafe {
        let mut place = list().cast_mut();
        while let Some(text) = place.as_mut().filter(|text| !text.is_null()) {
            if CStr::from_ptr(*text).to_bytes().starts_with(name) {
                *text = entry.as_ptr().cast();
            }
            place = place.add(1);
        }
    }
}

pub fn working_directory(buffer: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the buffer has that length.
    let found =
        errno::preserved(|| unsafe { libc::getcwd(buffer.as_mut_ptr().cast(), buffer.len()) });
    CStr::from_bytes_until_nul(buffer).ok().filter(|_| !found.is_null()).map(CStr::to_bytes)
}

/// Checks that a file could be written at `path`, which is absolute and holds a NUL.
pub fn check_writable(path: &mut [u8]) -> Result<(), &'static str> {
    let len = path.iter().position(|&byte| byte == 0).ok_or("the path is too long")?;
    let name = path[..len].iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    // SAFETY: the path ends in a NUL throughout, and zeros are a valid `stat`.
    errno::preserved(|| unsafe {
        let mut facts: libc::stat = core::mem::zeroed();
        match (libc::stat(path.as_ptr().cast(), &mut facts), facts.st_mode & libc::S_IFMT) {
            (0, libc::S_IFDIR) => return Err("it is a directory"),
            (0, kind) if kind != libc::S_IFREG => return Ok(()),
            _ => {}
        }
        let first = core::mem::take(&mut path[name]);
        let is_writable = libc::access(path.as_ptr().cast(), libc::W_OK | libc::X_OK) == 0;
        path[name] = first;
        is_writable.then_some(()).ok_or("its directory is missing, or may not be written")
    })
}
