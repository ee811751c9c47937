//! The tracer's calls to the kernel, as ptrace(2) describes them.
//!
//! A tracee can be killed at any moment, even while stopped. Requests then fail with `ESRCH`,
//! which `is_gone` recognises, and its death is reported later.

use libc::{c_int, c_void};
use std::io::{self, ErrorKind, Read, Write};
use std::mem::zeroed;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};

pub type Signal = c_int;
pub type Registers = libc::user_regs_struct;

/// A set of signals, as the kernel keeps it.
pub const fn bit(signal: Signal) -> u64 {
    1 << (signal - 1)
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Tid(pub libc::pid_t);

#[derive(Clone, Copy, PartialEq)]
pub enum Stop {
    Ended(ExitStatus),
    /// About to take this signal.
    Signal(Signal),
    /// At the entry to a system call, or the exit.
    Syscall,
    /// Has made a thread or a process.
    Spawned,
    Exec,
    /// Stopped by a signal, with its whole process.
    Group,
    /// New, interrupted, or continued after `Group`.
    Paused,
}

pub fn is_gone(error: &io::Error) -> bool {
    // The last three are what /proc says of a process that has lost its memory.
    use ErrorKind::{NotFound, UnexpectedEof, WriteZero};
    error.raw_os_error() == Some(libc::ESRCH)
        || matches!(error.kind(), NotFound | UnexpectedEof | WriteZero)
}

fn checked<T: PartialOrd + Default>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// The next stop of any tracee or child.
pub fn wait() -> io::Result<(Tid, Stop)> {
    let mut status = 0;
    // SAFETY: `status` is writable. Our handlers restart the call.
    let tid = checked(unsafe { libc::waitpid(-1, &mut status, libc::__WALL) })?;
    let stop = match (libc::WSTOPSIG(status), status >> 16) {
        _ if !libc::WIFSTOPPED(status) => Stop::Ended(ExitStatus::from_raw(status)),
        (signal, 0) if signal == libc::SIGTRAP | 0x80 => Stop::Syscall,
        (signal, 0) => Stop::Signal(signal),
        (libc::SIGTRAP, libc::PTRACE_EVENT_STOP) => Stop::Paused,
        (_, libc::PTRACE_EVENT_STOP) => Stop::Group,
        (_, libc::PTRACE_EVENT_EXEC) => Stop::Exec,
        _ => Stop::Spawned,
    };
    Ok((Tid(tid), stop))
}

impl Tid {
    /// A request whose data is a number.
    fn ask(self, request: impl Into<i64>, data: c_int) -> io::Result<()> {
        // SAFETY: none of these requests takes `data` for a pointer.
        unsafe { self.ptrace(request.into(), 0, data as usize as *mut c_void) }
    }

    /// # Safety
    /// `request` must fill a `T`, for which zeroes must be valid.
    unsafe fn get<T>(self, request: impl Into<i64>) -> io::Result<T> {
        // SAFETY: the caller's promise. Requests that need no size ignore it.
        unsafe {
            let mut value: T = zeroed();
            self.ptrace(request.into(), size_of::<T>(), (&raw mut value).cast())?;
            Ok(value)
        }
    }

    /// # Safety
    /// `data` must be what `request` expects.
    unsafe fn ptrace(self, request: i64, address: usize, data: *mut c_void) -> io::Result<()> {
        // SAFETY: the caller's promise.
        checked(unsafe { libc::ptrace(request as _, self.0, address, data) }).map(drop)
    }

    /// Runs to the next system call or other stop, taking `signal` unless it is 0.
    pub fn resume(self, signal: Signal) -> io::Result<()> {
        self.ask(libc::PTRACE_SYSCALL, signal)
    }

    pub fn step(self) -> io::Result<()> {
        self.ask(libc::PTRACE_SINGLESTEP, 0)
    }

    /// Leaves it in its group stop, where SIGCONT can reach it.
    pub fn listen(self) -> io::Result<()> {
        self.ask(libc::PTRACE_LISTEN, 0)
    }

    /// It stops before it runs any more of the program; if stopped now, once it is resumed.
    pub fn interrupt(self) -> io::Result<()> {
        self.ask(libc::PTRACE_INTERRUPT, 0)
    }

    pub fn detach(self, signal: Signal) -> io::Result<()> {
        self.ask(libc::PTRACE_DETACH, signal)
    }

    pub fn registers(self) -> io::Result<Registers> {
        // SAFETY: the request fills this structure of integers.
        unsafe { self.get(libc::PTRACE_GETREGS) }
    }

    pub fn set_registers(self, mut registers: Registers) -> io::Result<()> {
        // SAFETY: the request reads this structure.
        unsafe { self.ptrace(libc::PTRACE_SETREGS.into(), 0, (&raw mut registers).cast()) }
    }

    pub fn blocked(self) -> io::Result<u64> {
        // SAFETY: the request fills a set of the size that it is given.
        unsafe { self.get(libc::PTRACE_GETSIGMASK) }
    }

    pub fn block(self, mut signals: u64) -> io::Result<()> {
        // SAFETY: the request reads a set of the size that it is given.
        unsafe { self.ptrace(libc::PTRACE_SETSIGMASK.into(), 8, (&raw mut signals).cast()) }
    }

    /// The `si_code` of the signal that it is about to take, and the sender if a process sent it.
    pub fn signal_origin(self) -> io::Result<(c_int, Option<Tid>)> {
        // SAFETY: the request fills this structure of integers.
        let info: libc::siginfo_t = unsafe { self.get(libc::PTRACE_GETSIGINFO) }?;
        Ok((info.si_code, sender(&info)))
    }

    /// After `Spawned`, the new thread; after `Exec`, the ID that this one had.
    pub fn event_thread(self) -> io::Result<Tid> {
        // SAFETY: the request fills an unsigned long.
        unsafe { self.get(libc::PTRACE_GETEVENTMSG) }.map(|tid: u64| Tid(tid as _))
    }
}

fn sender(info: &libc::siginfo_t) -> Option<Tid> {
    // SAFETY: codes up to 0 come from processes, and set this field.
    (info.si_code <= 0).then(|| Tid(unsafe { info.si_pid() }))
}

/// Starts `command` as a tracee, whose first stop of note is `Exec`. The caller has one thread.
pub fn spawn(mut command: Command) -> io::Result<Tid> {
    const OPTIONS: c_int = libc::PTRACE_O_TRACECLONE
        | libc::PTRACE_O_TRACEFORK
        | libc::PTRACE_O_TRACEVFORK
        | libc::PTRACE_O_TRACEEXEC
        | libc::PTRACE_O_TRACESYSGOOD
        // Without its tracer, the program would die of its next breakpoint instead.
        | libc::PTRACE_O_EXITKILL;
    let (mut gate, mut opener) = io::pipe()?;
    // SAFETY: with one thread, the child may do anything.
    let child = Tid(checked(unsafe { libc::fork() })?);
    if child.0 == 0 {
        drop(opener);
        if gate.read_exact(&mut [0]).is_ok() {
            let error = command.exec();
            eprintln!("plimem: {}: {error}", command.get_program().display());
        }
        // SAFETY: it ends the child without the parent's clean-up.
        unsafe { libc::_exit(127) }
    }
    child.ask(libc::PTRACE_SEIZE, OPTIONS)?;
    stand_in_for(child)?;
    opener.write_all(&[0])?;
    Ok(child)
}

static PROGRAM: AtomicI32 = AtomicI32::new(0);
static IS_PROGRAM_STOPPED: AtomicBool = AtomicBool::new(false);
static IS_STOP_ASKED: AtomicBool = AtomicBool::new(false);
static LAST_SENDERS: [AtomicI32; 32] = [const { AtomicI32::new(0) }; 32];

/// Passes on the signals that are meant for the program, and makes room for its processes' files.
fn stand_in_for(program: Tid) -> io::Result<()> {
    use libc::{SIGALRM, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGWINCH};
    PROGRAM.store(program.0, SeqCst);
    let signals = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGCONT];
    // SAFETY: zeroes are valid in both structures, and `relay` is async-signal-safe.
    unsafe {
        let mut action: libc::sigaction = zeroed();
        action.sa_sigaction = relay as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        for signal in signals.into_iter().chain(TERMINAL_STOPS) {
            checked(libc::sigaction(signal, &action, std::ptr::null_mut()))?;
        }
        // If it were ignored, the status of a program that has been let go would be lost.
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
        let mut files: libc::rlimit = zeroed();
        checked(libc::getrlimit(libc::RLIMIT_NOFILE, &mut files))?;
        libc::setrlimit(libc::RLIMIT_NOFILE, &libc::rlimit { rlim_cur: files.rlim_max, ..files });
    }
    Ok(())
}

const TERMINAL_STOPS: [Signal; 3] = [libc::SIGTSTP, libc::SIGTTIN, libc::SIGTTOU];

extern "C" fn relay(signal: Signal, info: &libc::siginfo_t, _: *mut c_void) {
    let program = PROGRAM.load(SeqCst);
    // SAFETY: these calls are async-signal-safe, and errno is this thread's.
    unsafe {
        let errno = *libc::__errno_location();
        // A terminal signals the whole group, except that it may hang up on the leader alone.
        let sender = sender(info).or((signal == libc::SIGHUP).then_some(Tid(0)));
        if let Some(sender) = sender.filter(|it| program != 0 && it.0 != program) {
            LAST_SENDERS[signal as usize].store(sender.0, SeqCst);
            libc::kill(program, signal);
        }
        if TERMINAL_STOPS.contains(&signal) || signal == libc::SIGCONT {
            IS_STOP_ASKED.store(signal != libc::SIGCONT, SeqCst);
            stop_if_due();
        }
        *libc::__errno_location() = errno;
    }
}

/// Who sent the last `signal` that was passed on; 0 for the kernel.
pub fn relayed_sender(signal: Signal) -> Option<Tid> {
    LAST_SENDERS.get(signal as usize).map(|sender| Tid(sender.load(SeqCst)))
}

/// After Ctrl-Z the tracer stops too, for the shell to see, but only once the program has.
pub fn note_program_stopped(is_stopped: bool) {
    IS_PROGRAM_STOPPED.store(is_stopped, SeqCst);
    stop_if_due();
}

fn stop_if_due() {
    if IS_PROGRAM_STOPPED.load(SeqCst) && IS_STOP_ASKED.swap(false, SeqCst) {
        // SAFETY: it has no preconditions.
        unsafe { libc::raise(libc::SIGSTOP) };
    }
}

/// Its ID may now go to another process, which must get no signal.
pub fn note_program_ended() {
    PROGRAM.store(0, SeqCst);
}

/// Ends this process as the program ended.
pub fn end_like(status: ExitStatus) -> ! {
    if let Some(signal) = status.signal() {
        // SAFETY: plain calls on this process, with a valid set.
        unsafe {
            // The tracer's core must not replace the program's.
            libc::prctl(libc::PR_SET_DUMPABLE, 0u64);
            libc::signal(signal, libc::SIG_DFL);
            libc::sigprocmask(libc::SIG_SETMASK, &zeroed(), std::ptr::null_mut());
            libc::raise(signal);
        }
    }
    std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)))
}
