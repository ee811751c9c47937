//! What an open file does for the layers beneath.

use super::error;
use super::gate::Gate;
use super::label::Label;
use super::open_file::OpenFile;
use super::trial::Trial;
use super::{disk, seat, watch};
use crate::area::layout::format::{LABEL_BYTES, WORD};
use crate::area::layout::{Backing, Life};
use crate::area::lock::name::seat_of;
use crate::area::value::resume::resume;
use crate::sys::errno;
use crate::sys::file::{self, Hold};
use crate::sys::fork_mark::ForkMark;
use crate::sys::mapping::{Mapping, page_size};
use crate::sys::thread::uncancelled;
use crate::{Error, Result};
use core::ops::Range;
use core::sync::atomic::Ordering::SeqCst;
use std::os::fd::{AsRawFd, RawFd};

/// Area calls keep errno, and are no cancellation points.
fn quietly<T>(work: impl FnOnce() -> error::Result<T>) -> Result<T> {
    uncancelled(|| errno::preserved(work)).map_err(|error| error.cause)
}

impl OpenFile {
    /// Runs `work` inside the gate, for a caller that has the area's lock and so may not wait.
    ///
    /// It is that lock which guards the file's length, as a program can end the gate by a `close`.
    /// The gate keeps out openers, and the first release's growers.
    pub fn in_gate<T>(&self, work: impl FnOnce(&Gate) -> error::Result<T>) -> error::Result<T> {
        let result = Gate::pass(self.plain()?.gate(), Hold::Exclusive, |gate| work(gate).map(Some));
        Ok(result?.ok_or(Error::AreaBusy)?)
    }
}

impl Backing for OpenFile {
    fn length(&self) -> Result<usize> {
        Ok(self.plain_with_length()?.1.saturating_sub(LABEL_BYTES))
    }

    fn back(&self, bytes: Range<usize>) -> Result<()> {
        let (mut epoch, bytes) =
            (self.trim_epoch().load(SeqCst), LABEL_BYTES + bytes.start..LABEL_BYTES + bytes.end);
        if self.filled.has(epoch, &bytes) {
            return Ok(());
        }
        self.require_writable()?;
        // A new label has none.
        if epoch == 0 {
            epoch = self.renew_trim_epoch();
        }
        let (file, len) = self.plain_with_length()?;
        let mapping = self.opening.mapping().ok_or(Error::AreaFileNotOpen)?;
        let filled = self.filled.fill((file.as_raw_fd(), len), &mapping, epoch, bytes);
        filled.map_err(|error| error.cause)
    }

    fn is_backed(&self, offset: usize) -> bool {
        let at = LABEL_BYTES + offset;
        let is_data = |file: RawFd| file::next_data(file, at).map_or(true, |it| it == Some(at));
        !self.opening.is_read_only() && self.back(offset..offset + WORD).is_ok()
            || self.plain().map_or(true, |file| is_data(file.as_raw_fd()))
    }

    fn sync(&self) -> Result<()> {
        OpenFile::sync(self).map_err(|error| error.cause)
    }

    fn check_syncs(&self) -> Result<()> {
        OpenFile::check_syncs(self)
    }

    fn take_seat(&self, mark: ForkMark) -> Result<()> {
        self.sit(mark);
        watch::watch_this_thread();
        Ok(())
    }

    fn borrow_seat(&self, mark: ForkMark) -> Result<Option<u64>> {
        let file = self.plain()?;
        Ok(seat::can_sit(mark).then(|| self.seat.borrow(file.as_raw_fd(), mark)).flatten())
    }

    fn is_own_seat(&self, seat: u64, generation: u64) -> bool {
        self.siblings().any(|it| {
            [seat_of(&it.opening, generation), it.seat.borrowed(generation)].contains(&Some(seat))
        })
    }

    fn life_of(&self, word: u64) -> Life {
        let file = self.plain().or_else(|_| self.regain_plain());
        file.map_or(Life::Unknown, |file| seat::life_of(file.as_raw_fd(), word))
    }

    fn stage(
        &self,
        size: usize,
        bytes: usize,
        work: &dyn Fn(&mut [u8]) -> Result<()>,
    ) -> Result<()> {
        quietly(|| {
            let (file, start) = (self.plain()?, LABEL_BYTES + size);
            let before = self.in_gate(|_| {
                let before = disk::lengthen(&file, (start + bytes) as u64)?;
                // An area that was trimmed and then made smaller has holes after it.
                file::allocate(file.as_raw_fd(), start as u64, bytes as u64)?;
                Ok(before)
            })?;
            let lead = start % page_size();
            let mut room = Mapping::shared(file.as_raw_fd(), (start - lead) as u64, lead + bytes)?;
            // SAFETY: only the holder of the area's lock touches what follows the area.
            work(&mut unsafe { room.bytes() }[lead..])?;
            drop(room);
            // A file that stays longer is still sound. A grower checks the length under the lock.
            let _ = self.in_gate(|_| {
                let is_ours = file.metadata()?.len() == (start + bytes) as u64;
                Ok(is_ours.then(|| file.set_len(before)).transpose()?)
            });
            Ok(())
        })
    }

    fn resume(&self) -> Result<bool> {
        resume(self.area().0, |offset, buffer| {
            quietly(|| Ok(disk::read_area(&*self.plain()?, offset, buffer)?))
        })
    }

    fn lift_veil(&self) -> bool {
        let plain = || self.plain().ok().map(|file| file.as_raw_fd());
        self.opening.mapping().is_none_or(|mapping| self.veil.lift_if_stale(&mapping, plain))
    }

    fn recovered(&self) -> Result<Mapping> {
        quietly(|| {
            let file = self.plain()?;
            Ok(Trial::recover(&file, Label::read(&file)?)?.mapping)
        })
    }
}
