//! The calling thread's name in an area. Its parts are learned once and kept in thread-local
//! words, under a fork mark, so that a child never goes by its parent's name.

use super::name::{self, Resident, SEAT, STRANGER};
use super::word::{self, FREE, KIND_SHIFT, SERIAL, SERIAL_STEP};
use crate::area::layout::format::LOCK;
use crate::area::layout::{Opening, Region};
use crate::sync::sequences;
use crate::sys::fork_mark::ForkMark;
use crate::sys::rseq::Rseq;
use crate::sys::sequences::Word;
use crate::sys::tls::RSEQ;
use crate::sys::{identity, random, signals, tls};
use crate::{Error, Result};
use core::num::NonZeroUsize;
use core::sync::atomic::Ordering::{Acquire, SeqCst};
use core::sync::atomic::{AtomicU64, compiler_fence};

const MARK: usize = tls::AREA;
const GENERATION: usize = tls::AREA + 1;
/// The thread's home word, or `NO_HOME`.
const HOME: usize = tls::AREA + 2;
/// Its name as a resident of the first home, with the current serial.
const RESIDENT: usize = tls::AREA + 3;
const NONCE: usize = tls::AREA + 4;
const THREAD: usize = tls::AREA + 5;
/// Its name in any seat, or 0 until it first uses one.
const SEATED: usize = tls::AREA + 6;

/// No home has it, since no PID namespace is numbered zero.
const NO_HOME: u64 = u64::MAX << 32;

/// What a thread needs to take one area's lock and run its steps.
#[derive(Clone, Copy)]
pub struct Caller {
    pub word: u64,
    /// It fails in a child that a handler forked in the middle of this call.
    pub mark: ForkMark,
    pub rseq: Option<Rseq>,
}

impl Caller {
    /// The caller, if the thread knows itself and already has a seat or a home in the area.
    #[inline(always)]
    pub fn known(region: Region) -> Option<Caller> {
        region.opening().map_or_else(|| Caller::in_memory(region), Caller::in_file)
    }

    /// [`Caller::known`], for a file's area.
    #[inline(always)]
    pub fn in_file(opening: &Opening) -> Option<Caller> {
        Caller::seated(opening).filter(|_| !opening.is_durable())
    }

    /// [`Caller::known`], for any other.
    #[inline(always)]
    pub fn in_memory(region: Region) -> Option<Caller> {
        let mark = cached_mark().filter(|_| !region.is_read_only())?;
        let home = tls::get::<HOME>() as u64;
        // Nearly every area has one home, which is tried before the loop is entered.
        let is_home = |&kind: &u64| home_of(region, kind) == home;
        let kind = if is_home(&0) { 0 } else { (1..STRANGER).find(is_home)? };
        Some(Caller::new(tls::get::<RESIDENT>() as u64 | kind << KIND_SHIFT, mark))
    }

    /// The caller, if the thread knows itself and its process has a seat in that file.
    #[inline(always)]
    pub fn seated(opening: &Opening) -> Option<Caller> {
        let mark = cached_mark()?;
        let seat = name::seat_of(opening, mark.generation)?;
        let thread = tls::get::<SEATED>() as u64;
        let serial = tls::get::<RESIDENT>() as u64 & SERIAL;
        (seat != 0 && thread != 0).then(|| Caller::new(seat | thread | serial, mark))
    }

    /// The caller. It makes system calls only the first time in each thread, and for a file the
    /// first time in each process.
    pub fn of(region: Region) -> Result<Caller> {
        if region.is_read_only() {
            return Err(Error::AreaReadOnly);
        }
        let Some(opening) = region.opening() else {
            return Ok(Caller::resident(region).unwrap_or_else(|| Caller::stranger(region)));
        };
        let caller = Caller::seated(opening).map_or_else(|| Caller::seat(region, opening), Ok)?;
        // With no sequences, every step goes the slow way, where the syncs are.
        if opening.is_durable() {
            opening.file().check_syncs().map(|()| Caller { rseq: None, ..caller })
        } else {
            Ok(caller)
        }
    }

    #[cold]
    fn seat(region: Region, opening: &Opening) -> Result<Caller> {
        let mark = own_mark();
        opening.file().take_seat(mark)?;
        if tls::get::<SEATED>() == 0 {
            signals::blocked(|| {
                own_mark();
                tls::set::<SEATED>(name::seated(tls::get::<THREAD>() as u32) as usize);
            });
        }
        if let Some(caller) = Caller::seated(opening).or_else(|| Caller::resident(region)) {
            return Ok(caller);
        }
        // Nobody could tell of a stranger's death, so all would wait for it.
        let own = tls::get::<SEATED>() as u64 | tls::get::<RESIDENT>() as u64 & SERIAL;
        let seat = opening.file().borrow_seat(mark)?;
        Ok(seat.map_or_else(|| Caller::stranger(region), |seat| Caller::new(seat | own, mark)))
    }

    fn resident(region: Region) -> Option<Caller> {
        let mark = own_mark();
        let resident = tls::get::<RESIDENT>() as u64;
        let kind = settle(region, tls::get::<HOME>() as u64)?;
        Some(Caller::new(resident | kind << KIND_SHIFT, mark))
    }

    fn stranger(region: Region) -> Caller {
        let mark = own_mark();
        region.header(name::home_offset(STRANGER)).store(1, SeqCst);
        let serial = tls::get::<RESIDENT>() as u64 & SERIAL;
        Caller::new(name::stranger(tls::get::<NONCE>() as u64) | serial, mark)
    }

    /// The processor that this thread is on, or 0.
    pub fn cpu() -> usize {
        NonZeroUsize::new(tls::get::<RSEQ>()).and_then(|block| Rseq(block).cpu()).unwrap_or(0)
    }

    /// A number that no other thread of the process has, once this one knows its name.
    #[inline(always)]
    pub fn thread() -> usize {
        tls::get::<NONCE>()
    }

    /// A number that differs from this thread's recent ones, and probably from other threads'.
    pub fn fresh_salt() -> u64 {
        own_mark();
        random::salt(tls::get::<NONCE>() as u64)
    }

    #[inline(always)]
    fn new(word: u64, mark: ForkMark) -> Caller {
        Caller { word, mark, rseq: NonZeroUsize::new(tls::get::<RSEQ>()).map(Rseq) }
    }

    /// How far from the thread pointer the word lies that has the thread's serial.
    #[inline(always)]
    pub fn serial_distance() -> usize {
        tls::distance::<RESIDENT>()
    }

    /// That word, and its value, which changes when a serial is retired. Read it before the caller
    /// is made.
    #[inline(always)]
    pub fn serial() -> Word {
        let address = tls::thread_pointer().wrapping_add(Caller::serial_distance());
        (address as *mut u64, tls::get::<RESIDENT>() as u64)
    }

    /// Whether `found` names this thread, which may have been a stranger when it wrote it.
    pub fn is_named_by(self, region: Region, found: u64) -> bool {
        let names = [word::name(self.word), name::stranger(tls::get::<NONCE>() as u64)];
        let is_in_other_seat = || {
            let is_own = |it: &Opening| it.file().is_own_seat(found & SEAT, self.mark.generation);
            name::kind(self.word) == name::SEATED
                && word::name(self.word ^ found) & !SEAT == 0
                && found & SEAT != 0
                && region.opening().is_some_and(is_own)
        };
        (names.contains(&word::name(found)) || is_in_other_seat()) && self.mark.holds()
    }

    /// Retires the serial of the call that wrote `found`, so that it cannot mistake a later call's
    /// lock for its own. Only a takeover needs this; other calls share a serial.
    pub fn with_new_serial(self, found: u64) -> Caller {
        let resident = tls::get::<RESIDENT>() as u64;
        let after = |word: u64| word.wrapping_add(SERIAL_STEP) & SERIAL;
        let serial = if after(resident) == found & SERIAL { after(found) } else { after(resident) };
        tls::set::<RESIDENT>((resident & !SERIAL | serial) as usize);
        Caller { word: self.word & !SERIAL | serial, ..self }
    }
}

/// Makes this thread's area calls block signals instead of using restartable sequences.
#[cfg(feature = "internals")]
pub fn forgo_rseq() {
    own_mark();
    tls::set::<RSEQ>(0);
}

#[inline(always)]
fn home_of(region: Region, kind: u64) -> u64 {
    region.header(name::home_offset(kind)).load(Acquire)
}

/// Finds or claims the area's slot for `home`.
fn settle(region: Region, home: u64) -> Option<u64> {
    if home == NO_HOME {
        return None;
    }
    let claim = |&kind: &u64| {
        let old = home_of(region, kind);
        // An earlier boot's home stays while the lock word needs it as the proof of death.
        let lock = region.header(LOCK).load(Acquire);
        let in_use = lock != FREE && name::kind(lock) == kind;
        if old == 0 || !(name::same_boot(old, home) || in_use) {
            let slot = region.header(name::home_offset(kind));
            // Losing is fine: what counts is who has the slot now.
            let _ = slot.compare_exchange(old, home, SeqCst, SeqCst);
        }
        home_of(region, kind) == home
    };
    (0..STRANGER).find(|&kind| home_of(region, kind) == home).or_else(|| (0..STRANGER).find(claim))
}

#[inline(always)]
fn cached_mark() -> Option<ForkMark> {
    // SAFETY: the word is null, or was stored by `learn` from a static reference.
    let word = unsafe { (tls::get::<MARK>() as *const AtomicU64).as_ref() }?;
    let mark = ForkMark { word, generation: tls::get::<GENERATION>() as u64 };
    // The name is read after the mark, so a fork in between spoils the mark.
    compiler_fence(SeqCst);
    mark.holds().then_some(mark)
}

/// The fork mark, with the thread-local words brought up to date.
fn own_mark() -> ForkMark {
    cached_mark().unwrap_or_else(|| signals::blocked(|| cached_mark().unwrap_or_else(learn)))
}

#[cold]
fn learn() -> ForkMark {
    let (mark, thread) = (ForkMark::get(), identity::thread_id());
    // A thread that has had no mark comes here on every call, and tells a fork by its id.
    if tls::get::<MARK>() != 0 || tls::get::<THREAD>() != thread as usize {
        let nonce = random::nonce();
        let resident = identity::own_portrait().and_then(|own| Resident::new(thread, own, nonce));
        let home = resident.and(identity::domain()).map_or(NO_HOME, name::home_word);
        tls::set::<HOME>(home as usize);
        tls::set::<RESIDENT>(resident.map_or(0, Resident::word) as usize);
        tls::set::<NONCE>(nonce as usize);
        tls::set::<RSEQ>(sequences().map_or(0, |rseq| rseq.0.get()));
        tls::set::<THREAD>(thread as usize);
        tls::set::<SEATED>(0);
    }
    let Some(mark) = mark else { return ForkMark::blind() };
    tls::set::<GENERATION>(mark.generation as usize);
    tls::set::<MARK>(mark.word.as_ptr() as usize);
    mark
}
