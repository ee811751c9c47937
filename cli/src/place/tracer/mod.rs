//! The paper's second phase: runs a program under ptrace, and notes which functions it enters.

mod breakpoints;
mod command;
mod process;
mod sigtrap;
mod sys;

pub use command::run;

use super::program::{FunctionId, Program};
use breakpoints::Breakpoint;
use process::{Process, Status, identity};
use sigtrap::Action;
use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::process::ExitStatus;
use std::time::{Duration, Instant};
use sys::{Signal, Stop, Tid, bit};

/// A signal to the whole group reaches the program directly, and again through the tracer.
/// Within this time, the second is taken for an echo.
const ECHO_TIME: Duration = Duration::from_secs(1);

struct Call {
    task: u32,
    function: FunctionId,
    /// The byte before the return address, as linked. It may be outside the program.
    site: u64,
}

struct Thread {
    process: Tid,
    task: u32,
    /// False from a stop until it is resumed.
    is_running: bool,
    is_in_syscall: bool,
    blocks_trap: bool,
    /// Its mask may have changed, and it will stop before it runs any code.
    is_mask_stale: bool,
    /// What its current system call would set for SIGTRAP.
    asked_action: Option<Action>,
}

struct Tracer<'a> {
    program: &'a Program,
    /// The program's device and inode.
    identity: (u64, u64),
    bound: u32,
    root: Tid,
    /// How the root ended. From then on, the processes that it left behind are let go.
    status: Option<ExitStatus>,
    /// Empty until the program has been loaded.
    breakpoints: Vec<Breakpoint>,
    threads: HashMap<Tid, Thread>,
    processes: HashMap<Tid, Process>,
    tasks: u32,
    /// Stops that came while one thread was awaited.
    stops: VecDeque<(Tid, Stop)>,
    last_senders: HashMap<Signal, (Tid, Instant)>,
    calls: Vec<Call>,
}

impl Tracer<'_> {
    fn follow(&mut self) -> io::Result<ExitStatus> {
        loop {
            if let Some(status) = self.status.filter(|_| self.threads.is_empty()) {
                return Ok(status);
            }
            if self.stops.is_empty() {
                self.queue_next()?;
            }
            let (tid, stop) = self.stops.pop_front().expect("a stop was queued");
            unless_gone(self.on_stop(tid, stop))?;
        }
    }

    fn queue_next(&mut self) -> io::Result<Tid> {
        let (tid, stop) = sys::wait()?;
        self.threads.entry(tid).and_modify(|it| it.is_running = false);
        // A thread that stops twice was killed in between; its ID may be another's by now.
        self.stops.retain(|&(other, stop)| other != tid || matches!(stop, Stop::Ended(_)));
        self.stops.push_back((tid, stop));
        Ok(tid)
    }

    /// Waits for any thread, since a leader's death is not reported until the others' have been.
    fn queue_until(&mut self, tid: Tid) -> io::Result<()> {
        while self.queue_next()? != tid {}
        Ok(())
    }

    /// The next stop of a thread that is running. Its end stays queued, and is an error.
    fn wait_for(&mut self, tid: Tid) -> io::Result<Stop> {
        self.queue_until(tid)?;
        let last = self.stops.back().map(|&(_, stop)| stop);
        let stop = last.filter(|it| !matches!(it, Stop::Ended(_) | Stop::Exec));
        stop.inspect(|_| _ = self.stops.pop_back()).ok_or(ErrorKind::NotFound.into())
    }

    fn thread(&mut self, tid: Tid) -> &mut Thread {
        self.threads.get_mut(&tid).expect("a stopped thread is known")
    }

    fn process(&self, tid: Tid) -> &Process {
        &self.processes[&self.threads[&tid].process]
    }

    fn process_mut(&mut self, tid: Tid) -> &mut Process {
        self.processes.get_mut(&self.threads[&tid].process).expect("a thread's process is known")
    }

    fn on_stop(&mut self, tid: Tid, stop: Stop) -> io::Result<()> {
        match stop {
            Stop::Ended(status) => return self.on_end(tid, status),
            Stop::Exec => return self.on_exec(tid),
            // The root, on its way to the program.
            Stop::Signal(signal) if self.tasks == 0 => return tid.resume(signal),
            _ if self.tasks == 0 => return tid.resume(0),
            _ if !self.adopt(tid)? => return Ok(()),
            _ => {}
        }
        if std::mem::take(&mut self.thread(tid).is_mask_stale) {
            self.thread(tid).blocks_trap = tid.blocked()? & bit(libc::SIGTRAP) != 0;
        }
        let is_root = self.threads[&tid].process == self.root;
        match stop {
            Stop::Signal(libc::SIGTRAP) => self.on_sigtrap(tid),
            Stop::Signal(signal) => {
                let is_echo = is_root && self.is_echo(tid, signal)?;
                self.resume(tid, if is_echo { 0 } else { signal })
            }
            Stop::Syscall => self.on_syscall(tid),
            Stop::Spawned => {
                unless_gone(self.adopt(tid.event_thread()?).map(drop))?;
                self.resume(tid, 0)
            }
            Stop::Group if self.status.is_none() => {
                tid.listen()?;
                if is_root {
                    sys::note_program_stopped(true);
                }
                Ok(())
            }
            _ => {
                if is_root {
                    sys::note_program_stopped(false);
                }
                self.resume(tid, 0)
            }
        }
    }

    fn resume(&mut self, tid: Tid, signal: Signal) -> io::Result<()> {
        if self.status.is_some() {
            // A breakpoint's signal may still be on its way.
            let status = Status::of(tid)?;
            if !status.has("SigPnd", libc::SIGTRAP) || status.has("SigBlk", libc::SIGTRAP) {
                return self.release(tid, signal);
            }
        }
        if signal != 0 {
            // To learn the mask that the handler runs with.
            tid.interrupt()?;
            self.thread(tid).is_mask_stale = true;
        }
        self.thread(tid).is_running = true;
        tid.resume(signal)
    }

    fn release(&mut self, tid: Tid, signal: Signal) -> io::Result<()> {
        tid.detach(signal)?;
        self.forget(tid);
        Ok(())
    }

    fn forget(&mut self, tid: Tid) {
        let Some(Thread { process, .. }) = self.threads.remove(&tid) else { return };
        if self.threads.values().all(|it| it.process != process) {
            self.processes.remove(&process);
        }
    }

    /// Learns of a thread from its first stop or its parent's, whichever comes first. False if
    /// it has been let go already.
    fn adopt(&mut self, tid: Tid) -> io::Result<bool> {
        if self.threads.contains_key(&tid) {
            return Ok(true);
        }
        let status = Status::of(tid)?;
        if status.id("TracerPid").0 as u32 != std::process::id() {
            return Ok(false);
        }
        let id = status.id("Tgid");
        if !self.processes.contains_key(&id) {
            let parent = self.processes.get(&status.id("PPid")).or(self.processes.get(&self.root));
            let action = parent.map_or(Action::after_exec(&status), |it| it.trap_action);
            let process = Process::open(tid, self.program, action)?;
            if self.status.is_some() {
                self.write_breakpoints(&process)?;
            }
            self.processes.insert(id, process);
        }
        self.add_thread(tid, id, &status);
        Ok(true)
    }

    fn add_thread(&mut self, tid: Tid, process: Tid, status: &Status) {
        self.tasks += 1;
        let thread = Thread {
            process,
            task: self.tasks,
            is_running: false,
            is_in_syscall: false,
            blocks_trap: status.has("SigBlk", libc::SIGTRAP),
            is_mask_stale: false,
            asked_action: None,
        };
        self.threads.insert(tid, thread);
    }

    fn on_syscall(&mut self, tid: Tid) -> io::Result<()> {
        let call = tid.registers()?;
        // Entries and exits alternate, and look alike.
        self.thread(tid).is_in_syscall ^= true;
        if self.thread(tid).is_in_syscall {
            // A leader that ends before its threads would make no more stops, nor could it be let go.
            if call.orig_rax == libc::SYS_exit as u64 {
                return self.release(tid, 0);
            }
            let sets_mask = [libc::SYS_rt_sigprocmask, libc::SYS_rt_sigreturn];
            self.thread(tid).is_mask_stale = sets_mask.contains(&(call.orig_rax as i64));
        }
        self.follow_sigaction(tid, &call);
        self.resume(tid, 0)
    }

    /// The program is traced again if it runs itself. Any other is let go.
    fn on_exec(&mut self, tid: Tid) -> io::Result<()> {
        self.forget(tid.event_thread()?);
        self.forget(tid);
        let is_same = || identity(format!("/proc/{}/exe", tid.0)).ok() == Some(self.identity);
        if self.status.is_some() || self.tasks > 0 && !is_same() {
            return tid.detach(0);
        }
        let status = Status::of(tid)?;
        let process = Process::open(tid, self.program, Action::after_exec(&status))?;
        if self.breakpoints.is_empty() {
            self.breakpoints = Breakpoint::all(self.program, &process, self.bound)?;
        }
        self.write_breakpoints(&process)?;
        self.processes.insert(tid, process);
        self.add_thread(tid, tid, &status);
        self.thread(tid).is_in_syscall = true;
        self.resume(tid, 0)
    }

    fn on_end(&mut self, tid: Tid, status: ExitStatus) -> io::Result<()> {
        self.forget(tid);
        if tid == self.root && self.status.is_none() {
            sys::note_program_ended();
            self.status = Some(status);
            self.processes.values().try_for_each(|it| unless_gone(self.write_breakpoints(it)))?;
            self.threads.keys().try_for_each(|tid| unless_gone(tid.interrupt()))?;
        }
        Ok(())
    }

    fn is_echo(&mut self, tid: Tid, signal: Signal) -> io::Result<bool> {
        let sender = tid.signal_origin()?.1.unwrap_or(Tid(0));
        if sender.0 as u32 != std::process::id() {
            self.last_senders.insert(signal, (sender, Instant::now()));
            return Ok(false);
        }
        Ok(self.last_senders.remove(&signal).is_some_and(|(sender, time)| {
            Some(sender) == sys::relayed_sender(signal) && time.elapsed() < ECHO_TIME
        }))
    }
}

fn unless_gone(result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if sys::is_gone(&error) { Ok(()) } else { Err(error) })
}
