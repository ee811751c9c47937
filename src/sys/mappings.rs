//! Whether memory is shared with other processes. It keeps errno and is safe in a signal handler.

use super::{errno, procfs};

/// Whether `address` is known to lie in a private mapping, which no other process can reach.
pub fn is_private(address: usize) -> bool {
    let is_private_and_holds_address = |line: &str| {
        let (start, rest) = line.split_once('-')?;
        let (end, access) = rest.split_once(' ')?;
        let range = usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?;
        Some(range.contains(&address) && access.as_bytes().get(3) == Some(&b'p'))
    };
    let mut found = false;
    errno::preserved(|| {
        procfs::for_each_line(c"/proc/thread-self/maps", |line| {
            found |= is_private_and_holds_address(line) == Some(true);
        })
    });
    found
}
