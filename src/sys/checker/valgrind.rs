//! Valgrind's client requests. Without Valgrind each does nothing and answers 0.

const MEMCHECK: usize = (b'M' as usize) << 24 | (b'C' as usize) << 16;
pub const MAKE_NO_ACCESS: usize = MEMCHECK;
pub const MAKE_UNDEFINED: usize = MEMCHECK + 1;
pub const MAKE_DEFINED: usize = MEMCHECK + 2;
/// Address, bytes, red zone, whether it is defined.
pub const ALLOCATED: usize = 0x1301;
/// Address, red zone.
pub const FREED: usize = 0x1302;
/// 1 stops this thread's reports, and -1 undoes that.
pub const MUTE: usize = 0x1801;

#[cfg(target_arch = "x86_64")]
pub fn request(code: usize, [first, second, third, fourth]: [usize; 4]) -> usize {
    let (words, mut answer) = ([code, first, second, third, fourth, 0], 0);
    // SAFETY: the rotations add up to two full turns, so a processor changes only its flags.
    unsafe {
        core::arch::asm!("rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") words.as_ptr(), inout("rdx") answer, options(nostack));
    }
    answer
}

#[cfg(not(target_arch = "x86_64"))]
pub fn request(_code: usize, _arguments: [usize; 4]) -> usize {
    0
}

/// Valgrind's other tools do not answer this request, and so profile the usual paths.
pub fn is_memcheck() -> bool {
    let byte = 0u8;
    request(MAKE_DEFINED, [&raw const byte as usize, 1, 0, 0]) != 0
}
