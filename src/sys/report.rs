//! One-line messages on standard error, made without allocating.

use super::errno;
use core::fmt::{Arguments, Write};

const MOST_BYTES: usize = 400;

struct Line {
    bytes: [u8; MOST_BYTES + 1],
    len: usize,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> core::fmt::Result {
        let count = text.len().min(MOST_BYTES - self.len);
        self.bytes[self.len..][..count].copy_from_slice(&text.as_bytes()[..count]);
        self.len += count;
        Ok(())
    }
}

/// Prints `plimem: ` and the message. A signal handler may call it.
pub fn line(message: Arguments) {
    let mut line = Line { bytes: [b'\n'; MOST_BYTES + 1], len: 0 };
    // A long message is cut short, never refused.
    let _ = write!(line, "plimem: {message}");
    // SAFETY: the buffer holds `len` bytes and the newline after them.
    errno::preserved(|| unsafe {
        libc::write(libc::STDERR_FILENO, line.bytes.as_ptr().cast(), line.len + 1)
    });
}

/// Prints the message and aborts.
#[cold]
pub fn fatal(message: Arguments) -> ! {
    line(message);
    std::process::abort()
}
