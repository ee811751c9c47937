//! A few words for each thread, zero at its start.
//!
//! On x86-64 they are initial-exec: one instruction away, and never allocated on first use,
//! even in a library loaded by `dlopen`. Stable Rust cannot ask for that model, hence the assembly.

/// The thread's current task.
pub const CURRENT_TASK: usize = 0;
/// The task that ends with the thread.
pub const OWN_TASK: usize = 1;
/// The cause of the thread's last failure.
pub const LAST_STATUS: usize = 2;
/// Not zero once the thread's clean-up has run.
pub const ENDED: usize = 3;
/// For how many nested calls of `fork` the thread holds the heap's locks.
pub const FORKING: usize = 4;
/// How many blocks the thread has freed while it had no task.
pub const TASKLESS_FREES: usize = 5;
/// How many area calls the thread has made since it last found a lock taken.
pub const AREA_CALLS: usize = 6;
/// When that was, and when it last rested.
pub const AREA_TIMES: usize = 7;
/// The first of seven words that belong to the area lock.
pub const AREA: usize = 8;
/// The thread's block for restartable sequences, or 0.
pub const RSEQ: usize = 15;
/// The last salt that the thread drew from a seed, or 0.
pub const SALTS: usize = 16;
/// The area and the size in the thread's last failure, and the task whose on-unit was told of it.
pub const LAST_AREA: usize = 17;
pub const LAST_BYTES: usize = 18;
pub const LAST_HEARD_BY: usize = 19;
/// The latest on-unit or cleanup handler that the thread has entered and not returned from.
pub const HANDLER: usize = 20;
/// The stack's mark when the outermost on-unit for STORAGE or ERROR was entered.
pub const HANDLER_MARK: usize = 21;
/// The thread's place in the table of lifelines, or 0.
pub const LIFELINE: usize = 22;
/// The lane that the thread tries first.
pub const AREA_LANE: usize = 23;
/// At least the number of areas whose main lock the thread has taken and not released.
pub const AREA_HOLDS: usize = 24;
/// When the thread last looked for lanes whose owners have died.
pub const AREA_JUDGED: usize = 25;
/// Whether the library has registered a block for the thread, and seven words that hold one.
pub const RSEQ_STATE: usize = 26;
pub const RSEQ_ROOM: usize = 27;
const WORDS: usize = 34;

#[cfg(target_arch = "x86_64")]
pub use native::{distance, get, set, thread_pointer};
#[cfg(not(target_arch = "x86_64"))]
pub use portable::{get, set};

/// Only sequences use these two, and these processors have none.
#[cfg(not(target_arch = "x86_64"))]
pub fn thread_pointer() -> usize {
    0
}

#[cfg(not(target_arch = "x86_64"))]
pub fn distance<const WORD: usize>() -> usize {
    0
}

#[cfg(target_arch = "x86_64")]
mod native {
    use super::WORDS;
    use core::arch::{asm, global_asm};

    /// Lends its mangled name to the words, so that two versions of this crate can be linked.
    static NAME: u8 = 0;

    global_asm!(
        ".pushsection .tbss,\"awT\",@nobits",
        ".p2align 3",
        ".globl {name}.words",
        ".hidden {name}.words",
        ".type {name}.words,@object",
        "{name}.words:",
        ".zero {bytes}",
        ".size {name}.words,{bytes}",
        ".popsection",
        name = sym NAME,
        bytes = const WORDS * 8,
    );

    #[inline(always)]
    fn offset() -> usize {
        let offset;
        // SAFETY: reads an entry of the global offset table, fixed since loading.
        unsafe {
            asm!("mov {}, [rip + {}.words@GOTTPOFF]", out(reg) offset, sym NAME,
                options(pure, nomem, nostack, preserves_flags));
        }
        offset
    }

    #[inline(always)]
    pub fn thread_pointer() -> usize {
        let pointer;
        // SAFETY: the first word of the thread's control block holds its address.
        unsafe {
            asm!("mov {}, fs:[0]", out(reg) pointer, options(readonly, nostack, preserves_flags));
        }
        pointer
    }

    /// How far the word lies from the thread pointer.
    #[inline(always)]
    pub fn distance<const WORD: usize>() -> usize {
        offset().wrapping_add(WORD * 8)
    }

    #[inline(always)]
    pub fn get<const WORD: usize>() -> usize {
        const { assert!(WORD < WORDS) };
        let value;
        // SAFETY: the word is inside this thread's block.
        unsafe {
            asm!("mov {}, fs:[{} + {}]", lateout(reg) value, in(reg) offset(), const WORD * 8,
                options(readonly, nostack, preserves_flags));
        }
        value
    }

    #[inline(always)]
    pub fn set<const WORD: usize>(value: usize) {
        const { assert!(WORD < WORDS) };
        // SAFETY: the word is inside this thread's block.
        unsafe {
            asm!("mov fs:[{} + {}], {}", in(reg) offset(), const WORD * 8, in(reg) value,
                options(nostack, preserves_flags));
        }
    }
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod portable {
    use super::WORDS;
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    thread_local! {
        // Atomic, because a signal handler shares the words with the code that it interrupts.
        static BLOCK: [AtomicUsize; WORDS] = const { [const { AtomicUsize::new(0) }; WORDS] };
    }

    #[inline]
    pub fn get<const WORD: usize>() -> usize {
        BLOCK.with(|words| words[WORD].load(Relaxed))
    }

    #[inline]
    pub fn set<const WORD: usize>(value: usize) {
        BLOCK.with(|words| words[WORD].store(value, Relaxed));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_thread_starts_at_zero_and_keeps_its_own_word() {
        type Twin = (fn() -> usize, fn(usize));
        let twins: [Twin; 2] = [
            (get::<LAST_STATUS>, set::<LAST_STATUS>),
            (portable::get::<LAST_STATUS>, portable::set::<LAST_STATUS>),
        ];
        for (get, set) in twins {
            set(7);
            let other = std::thread::spawn(move || (get(), set(9), get()));
            assert_eq!(other.join().unwrap(), (0, (), 9));
            assert_eq!(get(), 7);
        }
    }
}
