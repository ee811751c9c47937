//! An area's usual allocation and free, each as one restartable sequence from taking the lane to
//! opening it again. In a private area the same lines run with no lock, record or sequence.
//!
//! Their portable twin is `area::space::in_lane`, which is the one to read first. The compiler's code
//! for it has twice the instructions, too many for the processor to overlap one call's cache miss with
//! the next's. Sizes and offsets here are in granules, unless they address memory.

use super::sequences::Word;

/// What the sequences must know of an area's format. Offsets are in bytes.
pub trait Format {
    const HEADER_BYTES: usize;
    const SIZE: usize;
    const SALT: usize;
    const TOP: usize;
    const LANES: usize;
    const LANE_BYTES: usize;
    /// From a lane's start to its lock word.
    const BELOW_LOCK: usize;
    const SUBPOOLS: usize;
    const KEY: u64;
    /// Of the check bits.
    const SEED: u64;
    const FACTOR: u64;
    /// The bits of a lock word that hold its serial.
    const SERIAL: u64;
}

/// What a call gives in the place of an offset.
pub const UNFIT: usize = 0;
pub const LACKING: usize = 1;
pub const ABORTED: usize = 2;
/// The lock word did not hold the key. What it held comes with this.
pub const REFUSED: usize = 3;

/// Who calls a shared area. A private one ignores it.
#[derive(Clone, Copy)]
pub struct Entrant {
    /// The address of the thread's block for sequences.
    pub rseq: usize,
    pub word: u64,
    /// The fork mark's word, and the generation that it must hold.
    pub mark: Word,
    /// How far from the thread pointer the word lies whose serial must be that of `word`.
    pub serial: usize,
    /// The lane to try, below 64.
    pub choice: usize,
}

impl Entrant {
    pub const NOBODY: Entrant =
        Entrant { rseq: 0, word: 0, mark: (core::ptr::null_mut(), 0), serial: 0, choice: 0 };
}

#[cfg(target_arch = "x86_64")]
pub use native::{alloc, free};

#[cfg(target_arch = "x86_64")]
mod native {
    use super::*;
    use core::arch::asm;

    /// Puts in `rax` the tag of the block at `$first` of `$size`, in `$state`. `{salt}` holds the salt.
    macro_rules! tag {
        ($first:literal, $size:literal, $state:literal) => {
            concat!(
                "mov {high}, ",
                $size,
                "\n",
                "shl {high}, 32\n",
                "lea rax, [{high} + ",
                $first,
                "]\n",
                "xor rax, [rip + 90f]\n",
                "imul rax, [rip + 91f]\n",
                "shr rax, 34\n",
                "xor eax, {salt:e}\n",
                "lea rax, [{high} + rax * 4 + ",
                $state,
                "]",
            )
        };
    }

    /// Takes a lane, runs the `$body` lines, and opens it. They find the lane's lock word at `{lock}`,
    /// its `{number}`, the area's `{size}` and its `{salt}`, and have `{a}`, `{b}` and `{high}` to
    /// spare. They leave the result in `rax`, or jump to `60f` if the call is unfit and to `61f` if the
    /// lane lacks something. `$aside` is more of them, which ends with a jump to `4f`.
    macro_rules! in_lane {
        ($base:expr, $limit:expr, $who:expr, $argument:expr, [$($aside:expr,)*], [$($body:expr,)*]) => {{
            let (outcome, found): (usize, u64);
            // The asides come before the last store, as a sequence is one stretch of code.
            asm!(
                ".if {shared}",
                ".pushsection .data.rel.ro.plimem_rseq,\"aw\"",
                ".p2align 5",
                "9: .quad 0, 2f, 5f - 2f, 6f",
                ".popsection",
                "lea rax, [rip + 9b]",
                "mov [{salt} + 8], rax",
                "2: movq xmm1, {salt}",
                "cmp [{lock}], {b}",
                "jne 70f",
                "mov eax, fs:[{high}]",
                "xor eax, {a:e}",
                "test al, {serial}",
                "jnz 70f",
                ".endif",
                // The size, within the limit and with its check bits.
                "mov rax, [{base} + {size_at}]",
                "mov {b:e}, eax",
                "cmp {b}, {size}",
                "ja 70f",
                "mov {size:e}, eax",
                "xor {b}, [rip + 90f]",
                "imul {b}, [rip + 91f]",
                "xor {b}, rax",
                "shr {b}, 32",
                "jnz 70f",
                // The lane, inside the area.
                "mov {lock:e}, [{base} + {lanes_at}]",
                "cmp {lock}, {size}",
                "ja 70f",
                ".if {shared}",
                "mov eax, [{base} + {lanes_at} + 4]",
                "dec eax",
                "and {number:e}, eax",
                "imul eax, {number:e}, {lane}",
                "sub {lock}, rax",
                ".endif",
                "sub {lock}, 2 * {lane} + {header}",
                "jl 70f",
                "shl {lock}, 4",
                ".if {shared}",
                "lea rax, [{number} + {lock} * 8 + (16 * {header} + {below}) * 8]",
                "shl rax, 10",
                "xor rax, [rip + 92f]",
                "movq xmm0, rax",
                ".endif",
                "lea {lock}, [{base} + {lock} + 16 * {header} + {below}]",
                ".if {shared}",
                "lock cmpxchg [{lock}], {a}",
                "jne 71f",
                ".endif",
                "mov {salt:e}, [{base} + {salt_at}]",
                "and {salt:e}, 0x3FFF",
                "jmp 3f",
                "60: mov eax, {unfit}",
                "jmp 4f",
                "61: mov eax, {lacking}",
                "jmp 4f",
                "62:",
                $($aside,)*
                "3:",
                $($body,)*
                "4:",
                ".if {shared}",
                "movq [{lock}], xmm0",
                "5: movq {salt}, xmm1",
                "mov qword ptr [{salt} + 8], 0",
                ".endif",
                "8:",
                ".pushsection .text.unlikely.plimem_rseq,\"ax\"",
                ".if {shared}",
                // The registered signature, inside an undefined instruction.
                ".byte 0x0f, 0xb9, 0x3d",
                ".long 0x53053053",
                // The kernel has disarmed the sequence.
                "6: mov eax, {aborted}",
                "jmp 8b",
                "71: mov {a}, rax",
                "mov eax, {refused}",
                "jmp 5b",
                "70: mov eax, {unfit}",
                "jmp 5b",
                ".else",
                "70: mov eax, {unfit}",
                "jmp 8b",
                ".endif",
                ".popsection",
                ".pushsection .rodata.plimem_lanes,\"a\"",
                ".p2align 3",
                "90: .quad {seed}",
                "91: .quad {factor}",
                "92: .quad {key}",
                ".popsection",
                "/* {top_at} {subpools} */",
                base = in(reg) $base,
                argument = in(reg) $argument,
                size = inout(reg) $limit / 16 => _,
                a = inout(reg) $who.word => found,
                b = inout(reg) $who.mark.1 => _,
                lock = inout(reg) $who.mark.0 => _,
                high = inout(reg) $who.serial => _,
                salt = inout(reg) $who.rseq => _,
                number = inout(reg) $who.choice => _,
                out("rax") outcome,
                out("xmm0") _,
                out("xmm1") _,
                shared = const SHARED as u8,
                header = const F::HEADER_BYTES / 16,
                lane = const F::LANE_BYTES / 16,
                below = const F::BELOW_LOCK,
                subpools = const F::SUBPOOLS,
                size_at = const F::SIZE,
                salt_at = const F::SALT,
                top_at = const F::TOP,
                lanes_at = const F::LANES,
                serial = const F::SERIAL,
                seed = const F::SEED,
                factor = const F::FACTOR,
                key = const F::KEY,
                unfit = const UNFIT,
                lacking = const LACKING,
                aborted = const ABORTED,
                refused = const REFUSED,
                options(nostack),
            );
            (outcome, found)
        }};
    }

    /// Allocates `bytes`, which suit a subpool. It gives the offset of the data, or why not.
    ///
    /// # Safety
    /// `base` is an area of version 2, writable up to its stated size or `limit`, whichever is less.
    /// If it is `SHARED`, `who` is this thread.
    #[inline(always)]
    pub unsafe fn alloc<F: Format, const SHARED: bool>(
        base: *mut u8,
        limit: usize,
        who: Entrant,
        bytes: usize,
    ) -> (usize, u64) {
        // SAFETY: the caller's promise. Every offset that is read is checked against the size.
        unsafe {
            in_lane!(
                base,
                limit,
                who,
                bytes,
                [
                    // The subpool is empty, so cut the block of size `a` from the reserve, at `b`.
                    "mov {b:e}, [{lock} - 8]",
                    "lea rax, [{b} + {a}]",
                    "cmp rax, {size}",
                    "ja 61b",
                    "lea rax, [{b} + {b}]",
                    "mov {number:e}, [{base} + rax * 8 + 4]",
                    "sub {size}, {b}",
                    "cmp {number}, {size}",
                    "ja 61b",
                    "mov {size}, [{base} + rax * 8]",
                    tag!("{b}", "{number}", "3"),
                    "cmp rax, {size}",
                    "jne 61b",
                    "mov {size}, [{lock} - 8]",
                    ".if {shared}",
                    "mov qword ptr [{lock} + 8], 8",
                    "mov [{lock} + 16], {size}",
                    "mov [{lock} + 24], rax",
                    ".endif",
                    "sub {number}, {a}",
                    "jz 63f",
                    "cmp {number}, 2",
                    "jl 61b",
                    // The rest's header, and a head with one more cut.
                    "add {b}, {a}",
                    tag!("{b}", "{number}", "3"),
                    "lea {high}, [{b} + {b}]",
                    "mov [{base} + {high} * 8 + 8], {b}",
                    "mov [{base} + {high} * 8], rax",
                    "sub {b}, {a}",
                    "mov rax, 1 << 32",
                    "add rax, {a}",
                    "add {size}, rax",
                    "jmp 64f",
                    "63: sub {size}, {b}",
                    "64:",
                    tag!("{b}", "{a}", "1"),
                    "shl {b}, 4",
                    ".if {shared}",
                    "inc qword ptr [{lock}]",
                    ".endif",
                    "mov [{lock} - 8], {size}",
                    "jmp 65f",
                ],
                [
                    // `a` is the block's size, and `number` its subpool's head.
                    "cmp {argument}, 1",
                    "mov {a}, {argument}",
                    "adc {a}, 31",
                    "shr {a}, 4",
                    "imul rax, {a}, -8",
                    "mov {number}, [{lock} + rax]",
                    "mov {b:e}, {number:e}",
                    "cmp {b}, {number}",
                    "je 62b",
                    "lea {high}, [{b} + {a}]",
                    "cmp {high}, {size}",
                    "ja 61b",
                    "lea {size}, [{lock} + rax]",
                    tag!("{b}", "{a}", "1"),
                    "shl {b}, 4",
                    "mov {high}, [{base} + {b}]",
                    ".if {shared}",
                    "shl {a}, 3",
                    "mov [{lock} + 8], {a}",
                    "mov [{lock} + 16], {number}",
                    "mov [{lock} + 24], {high}",
                    ".endif",
                    // It is pooled, with any lane's mark.
                    "xor {high}, rax",
                    "and {high}, ~0x1FC",
                    "cmp {high}, 2",
                    "jne 61b",
                    "mov {a:e}, [{base} + {b} + 16]",
                    "shr {number}, 32",
                    "dec {number}",
                    "shl {number}, 32",
                    "or {number}, {a}",
                    "add {a}, {a}",
                    "prefetcht0 [{base} + {a} * 8]",
                    ".if {shared}",
                    "inc qword ptr [{lock}]",
                    ".endif",
                    "mov [{size}], {number}",
                    "65: mov [{base} + {b}], rax",
                    "lea rax, [{b} + 16]",
                ]
            )
        }
    }

    /// Frees the block whose data is at `offset`. It gives that offset, or why not.
    ///
    /// # Safety
    /// As for [`alloc`].
    #[inline(always)]
    pub unsafe fn free<F: Format, const SHARED: bool>(
        base: *mut u8,
        limit: usize,
        who: Entrant,
        offset: usize,
    ) -> (usize, u64) {
        // SAFETY: the caller's promise. Every offset that is read is checked against the size.
        unsafe {
            in_lane!(
                base,
                limit,
                who,
                offset,
                [],
                [
                    // The block is at `b`, which is huge if the offset is not aligned, and has size `a`.
                    "lea {b}, [{argument} - 16]",
                    "cmp {b}, [{base} + {top_at}]",
                    "jae 60b",
                    "ror {b}, 4",
                    "sub {size}, {b}",
                    "jbe 60b",
                    "mov {a:e}, [{base} + {argument} - 12]",
                    "lea eax, [{a} - 2]",
                    "cmp eax, {subpools}",
                    "jae 60b",
                    "cmp {a}, {size}",
                    "ja 60b",
                    "cmp {b:e}, [{base} + {argument} - 8]",
                    "jne 60b",
                    tag!("{b}", "{a}", "1"),
                    "cmp rax, [{base} + {argument} - 16]",
                    "jne 60b",
                    // `salt` becomes the head's offset, `size` the old head and `b` the new.
                    "imul {salt}, {a}, -8",
                    "mov {size}, [{lock} + {salt}]",
                    "mov {high}, {size}",
                    "shr {high}, 32",
                    "shl {a}, 4",
                    "imul {a}, {high}",
                    "cmp {a}, [{lock} + 32]",
                    "jae 61b",
                    "inc {high}",
                    "shl {high}, 32",
                    "or {b}, {high}",
                    ".if {shared}",
                    "mov {a}, [{base} + {argument}]",
                    "mov [{lock} + 8], {b}",
                    "mov [{lock} + 16], {size}",
                    "mov [{lock} + 24], {a}",
                    "inc qword ptr [{lock}]",
                    "lea {a}, [{number} * 4 + 6]",
                    "xor {a}, rax",
                    "lock cmpxchg [{base} + {argument} - 16], {a}",
                    "jne 60b",
                    ".else",
                    "xor rax, 6",
                    "mov [{base} + {argument} - 16], rax",
                    ".endif",
                    "mov {size:e}, {size:e}",
                    "mov [{base} + {argument}], {size}",
                    "mov [{lock} + {salt}], {b}",
                    "mov rax, {argument}",
                ]
            )
        }
    }
}

/// On these processors the twin does all the work.
#[cfg(not(target_arch = "x86_64"))]
#[allow(clippy::missing_safety_doc)]
pub unsafe fn alloc<F: Format, const SHARED: bool>(
    _: *mut u8,
    _: usize,
    _: Entrant,
    _: usize,
) -> (usize, u64) {
    (UNFIT, 0)
}

#[cfg(not(target_arch = "x86_64"))]
pub use alloc as free;
