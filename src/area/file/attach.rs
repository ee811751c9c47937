//! Opening a file that is whole: joining its users, and recovering its area if there are none.

use super::descriptor::Descriptor;
use super::error::Result;
use super::gate::{Gate, patiently};
use super::label::{FileKind, Label, State};
use super::open_file::{OpenFile, WAS_CLEAN, WAS_FIRST};
use super::trial::{Header, Trial, UNSHARED, prepare_to_seize};
use super::veil::Undone;
use super::{closing, disk, holes, watch};
use crate::Error;
use crate::area::layout::format::{LABEL_BYTES, MOST_AREA_BYTES, TRIMMED};
use crate::area::layout::{Mode, Region, View};
use crate::area::lock::Caller;
use crate::area::lock::word::FREE;
use crate::area::space::Owners;
use crate::sys::descriptor::{READ, READ_WRITE, c_path};
use crate::sys::file::{self, Hold};
use crate::sys::mapping::Mapping;
use core::sync::atomic::Ordering::Relaxed;
use std::ffi::CString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

/// The inline calls of `plimem.h` believe an area's size, unless its address says that the mapping
/// may be shorter than that: it then starts this far past a multiple of `PLACE_MODULUS`.
const SHORT_PLACE: usize = 0xF_0000;
const PLACE_MODULUS: usize = 0x10_0000;

/// The two descriptions that an opening starts with. See `open_file`.
pub struct Descriptions {
    pub plain: Descriptor,
    pub user: Descriptor,
    path: Option<CString>,
    is_writer: bool,
}

/// An opening whose descriptions must stay open until it has left the gate.
pub struct Attached {
    open: &'static OpenFile,
    /// The lock words of owners that have gone.
    gone: Owners,
    may_have_open_transactions: bool,
}

pub fn open(path: &Path, is_writer: bool) -> Result<&'static OpenFile> {
    let mut has_failed = false;
    patiently(|| {
        let plain = Descriptor::open(path, if is_writer { READ_WRITE } else { READ }, 0)?;
        let file = Descriptions::of(plain, path, is_writer)?;
        let attach = || file.attach(Label::read(&file.plain)?, 0).map(Some);
        let attached = match is_writer {
            true => file.in_gate(attach)?,
            false => file.beside_gate(attach, &mut has_failed)?,
        };
        attached.map(|attached| file.finish(attached)).transpose()
    })
}

impl Descriptions {
    pub fn of(plain: Descriptor, path: &Path, is_writer: bool) -> Result<Descriptions> {
        if !plain.metadata()?.is_file() {
            return Err(Error::NotAnAreaFile.into());
        }
        let flags = if is_writer { READ_WRITE } else { READ };
        let user = plain.reopen(Some(&c_path(path)?), flags)?;
        Ok(Descriptions::new(plain, user, path, is_writer))
    }

    pub fn new(plain: Descriptor, user: Descriptor, path: &Path, is_writer: bool) -> Descriptions {
        let path = std::path::absolute(path).and_then(|path| c_path(&path)).ok();
        Descriptions { plain, user, path, is_writer }
    }

    pub fn in_gate<T>(&self, work: impl FnOnce() -> Result<Option<T>>) -> Result<Option<T>> {
        Gate::pass(self.plain.gate(), Hold::Exclusive, |_| work())
    }

    /// A reader takes no turn, lest it be stopped there. So a failure may be a writer's work in
    /// progress, and counts only when it comes twice running with no sign of one.
    fn beside_gate<T>(
        &self,
        work: impl FnOnce() -> Result<Option<T>>,
        has_failed: &mut bool,
    ) -> Result<Option<T>> {
        self.user.join(false)?;
        if self.plain.is_being_cut()? {
            return Ok(None);
        }
        let signs = || -> Result<_> {
            let (file, is_in_use) = (self.plain.as_raw_fd(), self.plain.has_other_writers()?);
            let changed = if is_in_use { 0 } else { file::facts(file)?.changed };
            Ok((!is_in_use && Gate::is_shut(file)?, changed))
        };
        let (before @ (is_being_entered, _), result) = (signs()?, work());
        if result.is_ok() {
            return result;
        }
        let is_quiet = !is_being_entered && signs()? == before;
        if core::mem::replace(has_failed, is_quiet) && is_quiet { result } else { Ok(None) }
    }

    /// Maps the file; a writer does so inside its gate. `found` is not 0 if the caller has just made it.
    pub fn attach(&self, label: Label, mut found: u32) -> Result<Attached> {
        let (file, is_new) = (&*self.plain, found != 0);
        if label.kind == FileKind::Snapshot {
            return Err(Error::AreaFileIsSnapshot.into());
        }
        let epoch = if self.is_writer { 0 } else { Label::trim_epoch(file)? };
        let mut is_first = !self.user.has_other_writers()?;
        let header = Header::read(file)?;
        if header.flags & UNSHARED != 0 && !(is_first && self.is_writer) {
            return Err(Error::AreaVersion.into());
        }
        let is_doubtful = is_first && !is_new && (header.lock != FREE || !label.vouches_for(file));
        let undone = match is_first && !self.is_writer && header.has_latches {
            _ if is_doubtful => self.check(label, header)?,
            true => Undone::of(Trial::recover(file, label)?),
            false => None,
        };
        // Under a veil, the inline calls must come to the library.
        let place = if undone.is_some() { SHORT_PLACE } else { 0 };
        let mapping = map_with_room_to_grow(&self.user, header.reach, self.is_writer, place)?;
        let veil = undone.map(|it| it.draw(&mapping, &self.user, epoch)).transpose()?;
        if self.is_writer && !is_new {
            mark_open(file, label, is_first)?;
        }
        let mut gone = Owners::NONE;
        if is_first && self.is_writer {
            // SAFETY: the mapping holds the label and the area.
            let area = unsafe {
                let reach = header.reach.min(mapping.len - LABEL_BYTES);
                Region::new(mapping.start.add(LABEL_BYTES).cast(), reach)
            };
            prepare_to_seize(area, label);
            gone = Owners::of(area);
        }

        // It joins last, as the next opener trusts a file that has a user. It then looks again, so
        // that two cannot both be first even if the program has ended the gate by a `close`.
        self.user.join(self.is_writer)?;
        is_first = is_first && self.user.has_other_writers().is_ok_and(|has_others| !has_others);
        if is_first {
            let is_clean = is_new || label.state == State::Clean && !label.sync_failed;
            found |= WAS_FIRST | if is_clean { WAS_CLEAN } else { 0 };
        }

        watch::watch_forks_and_thread_ends();
        let open = OpenFile::claim(&self.plain, self.path.clone());
        open.found.store(found, Relaxed);
        let mode = match label.kind {
            _ if !self.is_writer => Mode::ReadOnly,
            FileKind::Durable => Mode::Durable,
            _ => Mode::Ordinary,
        };
        open.opening.set_veiled(veil.map(|it| open.veil.keep(it)).is_some());
        open.opening.begin(mapping, header.size, mode);
        if is_first && self.is_writer && open.area().0.has_latches() {
            // This tells the readers that have veils.
            open.renew_trim_epoch();
        }
        Ok(Attached {
            open,
            gone: if is_first { gone } else { Owners::NONE },
            // A user that closed the file may have outlived one that died.
            may_have_open_transactions: is_first && !is_new,
        })
    }

    /// Checks a file that may have lost stores, or be a copy, which may also have lost disk blocks.
    /// It gives a reader what to see in the place of open transactions.
    fn check(&self, label: Label, header: Header) -> Result<Option<Undone>> {
        let trial = Trial::check(&self.plain, label)?;
        match View::of(trial.area.0) {
            _ if !self.is_writer => return Ok(Undone::of(trial)),
            Ok(view) if header.flags & TRIMMED != 0 => {
                holes::fill_the_rest(self.plain.as_raw_fd(), &view)
            }
            _ => disk::fill_holes(&self.plain),
        }
        .map(|()| None)
    }

    /// Gives the descriptions to the opening, and takes its seat, so that its calls need no system call.
    pub fn finish(
        self,
        Attached { open, gone, may_have_open_transactions }: Attached,
    ) -> Result<&'static OpenFile> {
        self.plain.leak();
        open.keep_user(self.user);
        let ready = match gone {
            _ if !self.is_writer => Ok(()),
            Owners::NONE => Caller::of(open.area().0).map(drop),
            // SAFETY: the file had no user when its locks held those words.
            _ => unsafe { open.area().seize(gone) },
        };
        // SAFETY: nobody has been given the area.
        ready.inspect_err(|_| unsafe { closing::abandon(open) })?;
        if self.is_writer && may_have_open_transactions {
            // Others may have joined since, so each holder is judged. Damage is for a user to report.
            let _ = open.area().repair_latches();
        }
        Ok(open)
    }
}

/// No change may reach the disk while the label says "clean".
fn mark_open(file: &File, label: Label, is_first: bool) -> Result<()> {
    if is_first && label.sync_failed {
        disk::rewrite(file)?;
    }
    let open = Label::new(label.kind, State::Open);
    if is_first || label.state != State::Open {
        open.write(file)?;
        open.sync(file)?;
    }
    Ok(())
}

/// Maps as much as an area can have, so that growth moves nothing and needs no help from the other
/// users. Where addresses are rationed, it makes do with less.
fn map_with_room_to_grow(
    file: &File,
    size: usize,
    is_writer: bool,
    place: usize,
) -> Result<Mapping> {
    let (len, most) = (LABEL_BYTES + size, LABEL_BYTES + MOST_AREA_BYTES);
    let short = |len: usize| Mapping::reserve(len.min(most), PLACE_MODULUS, SHORT_PLACE);
    let mapping = Mapping::reserve(most, PLACE_MODULUS, place)
        .or_else(|_| short(4 * len))
        .or_else(|_| short(len))?;
    mapping.fill(file.as_raw_fd(), is_writer)?;
    Ok(mapping)
}
