//! The steps that change an area, as restartable sequences: a signal or a preemption inside one
//! aborts it, so it never resumes with a stale store in hand. Their portable twins are in
//! `area::journal`.
//!
//! A step that is aborted gives `None` or false, and any of its stores but the last may have been
//! made. One whose guard fails stores nothing.

use super::fork_mark::ForkMark;
use super::rseq::Rseq;

/// A word to be written, by its offset in bytes.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Store {
    pub offset: u64,
    pub value: u64,
}

/// A step runs only while the word at `lock` holds `expected` and the process has not forked.
/// Its last store puts `then` in that word.
#[derive(Clone, Copy)]
pub struct Guard {
    pub lock: *mut u64,
    pub expected: u64,
    pub then: u64,
    pub mark: ForkMark,
}

/// A word, by its address, and a value for it.
pub type Word = (*mut u64, u64);

#[cfg(target_arch = "x86_64")]
mod native {
    use super::{Guard, Rseq, Store, Word};
    use core::arch::asm;

    /// Runs the `$body` lines, which may jump to `7f` to refuse. It gives 0 at their end, 1 after a
    /// refusal, and 2 after an abort. The body may use `{scratch}`.
    macro_rules! sequence {
        ($rseq:expr, [$($body:expr,)*], $($operands:tt)*) => {{
            let outcome: u64;
            asm!(
                ".pushsection .data.rel.ro.plimem_rseq,\"aw\"",
                ".p2align 5",
                "9: .quad 0, 2f, 5f - 2f, 6f",
                ".popsection",
                "lea {scratch}, [rip + 9b]",
                "mov [{rseq} + 8], {scratch}",
                "2:",
                $($body,)*
                "5: xor {scratch:e}, {scratch:e}",
                "8: mov qword ptr [{rseq} + 8], 0",
                ".pushsection .text.unlikely.plimem_rseq,\"ax\"",
                // The registered signature, inside an undefined instruction.
                ".byte 0x0f, 0xb9, 0x3d",
                ".long 0x53053053",
                "6: mov {scratch:e}, 2",
                "jmp 8b",
                "7: mov {scratch:e}, 1",
                "jmp 8b",
                ".popsection",
                rseq = in(reg) $rseq.0.get(),
                scratch = out(reg) outcome,
                $($operands)*
                options(nostack),
            );
            outcome
        }};
    }

    /// Runs the `$body` lines between a guard's test and its last store.
    macro_rules! guarded {
        ($rseq:expr, $guard:expr, [$($body:expr,)*], $($operands:tt)*) => {
            sequence!($rseq, [
                    "cmp [{lock}], {expected}",
                    "jne 7f",
                    "cmp [{mark}], {generation}",
                    "jne 7f",
                    $($body,)*
                    "mov [{lock}], {then}",
                ],
                lock = in(reg) $guard.lock,
                expected = in(reg) $guard.expected,
                then = in(reg) $guard.then,
                mark = in(reg) $guard.mark.word.as_ptr(),
                generation = in(reg) $guard.mark.generation,
                $($operands)*
            )
        };
    }

    impl Rseq {
        /// Copies `stores` to `LOG` bytes past the lock word, and `len` to `LEN` bytes past it.
        /// It tells whether the guard held.
        ///
        /// # Safety
        /// `self` is this thread's, and those words are writable. There is a store.
        #[inline(always)]
        pub unsafe fn commit<const LEN: usize, const LOG: usize>(
            self,
            guard: Guard,
            stores: &[Store],
            len: usize,
        ) -> Option<bool> {
            // SAFETY: the caller's promise.
            let outcome = unsafe {
                guarded!(self, guard, [
                        "xor {done:e}, {done:e}",
                        "3: mov {scratch}, [{stores} + {done}]",
                        "mov [{lock} + {done} + {log}], {scratch}",
                        "mov {scratch}, [{stores} + {done} + 8]",
                        "mov [{lock} + {done} + {log} + 8], {scratch}",
                        "add {done}, 16",
                        "cmp {done}, {bytes}",
                        "jb 3b",
                        "mov [{lock} + {len_at}], {len}",
                    ],
                    stores = in(reg) stores.as_ptr(), bytes = in(reg) size_of_val(stores),
                    len = in(reg) len, done = out(reg) _, len_at = const LEN, log = const LOG,
                )
            };
            (outcome != 2).then_some(outcome == 0)
        }

        /// Makes `stores`, in order, and tells whether the guard held.
        ///
        /// # Safety
        /// `self` is this thread's. Those words from `base` on, and the lock word, are writable.
        #[inline(always)]
        pub unsafe fn apply(self, guard: Guard, base: *mut u8, stores: &[Store]) -> Option<bool> {
            // SAFETY: the caller's promise.
            let outcome = unsafe {
                guarded!(self, guard, [
                        "jmp 4f",
                        "3: mov {scratch}, [{next}]",
                        "mov {value}, [{next} + 8]",
                        "mov [{base} + {scratch}], {value}",
                        "add {next}, 16",
                        "4: cmp {next}, {end}",
                        "jb 3b",
                    ],
                    base = in(reg) base, next = inout(reg) stores.as_ptr() => _,
                    end = in(reg) stores.as_ptr_range().end, value = out(reg) _,
                )
            };
            (outcome != 2).then_some(outcome == 0)
        }

        /// A compare-and-swap of `word` from `old`, which touches it only while both `conditions`
        /// hold their values. It gives what the word held, or `Some(None)` if they did not.
        ///
        /// # Safety
        /// `self` is this thread's. The conditions are readable, and while they hold, the word is
        /// writable.
        #[inline(always)]
        pub unsafe fn exchange(
            self,
            [first, second]: [Word; 2],
            word: Word,
            mut old: u64,
        ) -> Option<Option<u64>> {
            // SAFETY: the caller's promise.
            let outcome = unsafe {
                sequence!(self, [
                        "cmp [{first}], {first_value}",
                        "jne 7f",
                        "cmp [{second}], {second_value}",
                        "jne 7f",
                        "lock cmpxchg [{word}], {new}",
                    ],
                    first = in(reg) first.0, first_value = in(reg) first.1,
                    second = in(reg) second.0, second_value = in(reg) second.1,
                    word = in(reg) word.0, new = in(reg) word.1, inout("rax") old,
                )
            };
            if outcome == 0 { Some(Some(old)) } else { (outcome == 1).then_some(None) }
        }
    }
}

/// No thread has a block on these processors, so none of this runs.
#[cfg(not(target_arch = "x86_64"))]
#[allow(clippy::missing_safety_doc)]
impl Rseq {
    pub unsafe fn commit<const LEN: usize, const LOG: usize>(
        self,
        _: Guard,
        _: &[Store],
        _: usize,
    ) -> Option<bool> {
        None
    }

    pub unsafe fn apply(self, _: Guard, _: *mut u8, _: &[Store]) -> Option<bool> {
        None
    }

    pub unsafe fn exchange(self, _: [Word; 2], _: Word, _: u64) -> Option<Option<u64>> {
        None
    }
}
