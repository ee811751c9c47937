//! The block through which a thread tells the kernel of its restartable sequences.

use core::num::NonZeroUsize;

/// The address of this thread's block.
#[derive(Clone, Copy)]
pub struct Rseq(pub NonZeroUsize);

impl Rseq {
    /// The processor that the thread is on, or `None` unless the kernel has the block.
    pub fn cpu(self) -> Option<usize> {
        // SAFETY: the block lasts as long as its thread, and this is its second field.
        let cpu = unsafe { (self.0.get() as *const i32).add(1).read_volatile() };
        cpu.try_into().ok()
    }
}

#[cfg(target_arch = "x86_64")]
mod native {
    use super::{NonZeroUsize, Rseq};
    use crate::sys::raw::system_call;
    use crate::sys::thread::AtThreadEnd;
    use crate::sys::tls;
    use core::arch::asm;
    use core::ffi::c_void;

    const BLOCK_BYTES: usize = 32;
    /// glibc's, so that one set of sequences serves under either registration.
    const SIGNATURE: usize = 0x5305_3053;
    const UNREGISTER: usize = 1;
    /// What `tls::RSEQ_STATE` holds once it is not 0.
    const REGISTERED: usize = 1;
    const ENDED: usize = 2;

    /// musl unmaps a detached thread's storage while the kernel could still write to the block.
    const OUTLIVES_ITS_THREAD: bool = cfg!(target_env = "gnu");
    static AT_THREAD_END: AtThreadEnd = AtThreadEnd::new(unregister);

    impl Rseq {
        /// The block that libc registered, or else one of this library's. Signals are blocked.
        pub fn of_this_thread() -> Option<Rseq> {
            of_libc().filter(|it| it.cpu().is_some()).or_else(register)
        }
    }

    fn of_libc() -> Option<Rseq> {
        let (size, offset): (*const u32, *const isize);
        // SAFETY: reads the global offset table, where a missing weak symbol is null. libc defines
        // both constants or neither.
        let (size, offset) = unsafe {
            asm!(
                ".weak __rseq_size, __rseq_offset",
                "mov {}, [rip + __rseq_size@GOTPCREL]",
                "mov {}, [rip + __rseq_offset@GOTPCREL]",
                out(reg) size, out(reg) offset,
                options(readonly, nostack, preserves_flags),
            );
            (*size.as_ref()?, *offset.as_ref()?)
        };
        let block = tls::thread_pointer().wrapping_add_signed(offset);
        NonZeroUsize::new(block).filter(|_| size != 0).map(Rseq)
    }

    fn own_block() -> usize {
        tls::thread_pointer()
            .wrapping_add(tls::distance::<{ tls::RSEQ_ROOM }>())
            .next_multiple_of(BLOCK_BYTES)
    }

    fn tell_kernel(flags: usize) -> bool {
        // SAFETY: the block is this thread's own, and has no other use.
        unsafe { system_call(libc::SYS_rseq, [own_block(), BLOCK_BYTES, flags, SIGNATURE]) }
            .is_some()
    }

    /// It fails if another library has registered a block. A forked child inherits this one.
    fn register() -> Option<Rseq> {
        let will_unregister = || {
            AT_THREAD_END.prepare();
            AT_THREAD_END.arm(1)
        };
        if tls::get::<{ tls::RSEQ_STATE }>() == 0
            && (OUTLIVES_ITS_THREAD || will_unregister())
            && tell_kernel(0)
        {
            tls::set::<{ tls::RSEQ_STATE }>(REGISTERED);
        }
        let is_registered = tls::get::<{ tls::RSEQ_STATE }>() == REGISTERED;
        NonZeroUsize::new(own_block()).filter(|_| is_registered).map(Rseq)
    }

    extern "C" fn unregister(_: *mut c_void) {
        tls::set::<{ tls::RSEQ_STATE }>(ENDED);
        tls::set::<{ tls::RSEQ }>(0);
        tell_kernel(UNREGISTER);
    }
}

#[cfg(not(target_arch = "x86_64"))]
impl Rseq {
    /// No sequences are written for this processor, so their twins do all the work.
    pub fn of_this_thread() -> Option<Rseq> {
        None
    }
}
