//! Whether memory is shared with other processes, found without allocating.

use super::errno;

/// Whether `/proc/self/maps` shows `address` in a private mapping.
pub fn is_private(address: usize) -> bool {
    // SAFETY: the path is a C string, the buffer is writable, and the descriptor is this call's.
    errno::preserved(|| unsafe {
        let file = libc::open(c"/proc/self/maps".as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC);
        if file < 0 {
            return false;
        }
        let (mut buffer, mut line, mut answer) = ([0u8; 512], Line::default(), None);
        while answer.is_none()
            && let count @ 1.. = libc::read(file, buffer.as_mut_ptr().cast(), buffer.len())
        {
            answer = buffer[..count as usize].iter().find_map(|&byte| line.take(byte, address));
        }
        libc::close(file);
        answer == Some(true)
    })
}

/// What has been read of a line such as `7f00-7f80 rw-p ...`.
#[derive(Default)]
struct Line {
    bounds: [usize; 2],
    field: usize,
}

impl Line {
    fn take(&mut self, byte: u8, address: usize) -> Option<bool> {
        match (self.field, byte) {
            (_, b'\n') => *self = Line::default(),
            (0, b'-') | (1 | 2, b' ') => self.field += 1,
            (0 | 1, _) => {
                let digit = char::from(byte).to_digit(16)? as usize;
                self.bounds[self.field] = self.bounds[self.field] << 4 | digit;
            }
            (2, b'p' | b's') if (self.bounds[0]..self.bounds[1]).contains(&address) => {
                return Some(byte == b'p');
            }
            _ => {}
        }
        None
    }
}
