//! Committing a transaction, and undoing one: its own caller's, or a dead holder's.

use super::holder::{Holder, store_part, word_in};
use super::log::*;
use super::within::block_holding;
use crate::area::journal::Access;
use crate::area::journal::lane_step::Note;
use crate::area::layout::format::*;
use crate::area::layout::latch::AWAITED;
use crate::area::layout::marks::{DOOMED, FRESH};
use crate::area::layout::{Block, View};
use crate::area::space::RawArea;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::sync::atomic::fence;
use crate::sync::may_die;
use crate::sys::{checker, shared_futex};
use crate::{Error, Result};

impl Holder {
    /// Decides to commit. After a failure the transaction is still open. It tells whether anything is
    /// left for [`Holder::finish`].
    #[inline(always)]
    pub fn commit(self) -> Result<bool> {
        let level = self.level();
        if level.0 == 0 {
            return Ok(false);
        } else if self.get(self.latch.changes()) & AWAITED != 0 {
            self.announce();
        }
        self.sync()?;
        self.outwait_copy()?;
        let has_more = level.0 & Level::CHORES != 0 || self.durable.is_some();
        self.decide(if has_more { level.decided(Phase::Committed) } else { Level(0) });
        Ok(has_more)
    }

    /// Whether a commit would be no more than [`Holder::decide`].
    #[inline(always)]
    pub fn is_simple(self) -> bool {
        let copying = self.region.header(SALT).load(Relaxed) & COPYING;
        let awaited = self.get(self.latch.changes()) & AWAITED;
        self.level().0 & Level::CHORES | awaited | copying == 0 && self.durable.is_none()
    }

    /// Wakes those who wait for a change. It comes before the commit, and the bit is cleared last, so
    /// a death anywhere in it leaves nobody asleep through one.
    #[cold]
    fn announce(self) {
        let changes = self.get(self.latch.changes()).wrapping_add(2 * AWAITED);
        self.set(self.latch.changes(), changes);
        shared_futex::wake_all(self.word(self.latch.changes()), 1);
        self.set(self.latch.changes(), changes & !AWAITED);
    }

    /// Changes the phase, or ends the log, so that a copier notices (rule 12).
    #[inline(always)]
    pub fn decide(self, level: Level) {
        let serial = self.get(self.latch.serial());
        self.set(self.latch.serial(), serial.wrapping_add(1));
        self.set_level(level);
        self.set(self.latch.serial(), serial.wrapping_add(2));
        fence(Release);
    }

    #[inline(always)]
    fn outwait_copy(self) -> Result<()> {
        #[cold]
        fn outwait(holder: Holder) -> Result<()> {
            // Whoever has the main lock knows that the copier has finished or died.
            Access::to(holder.region)?
                .transact_beside_lanes(|_, plan| plan.set(SALT, plan.get(SALT)? & !COPYING))
        }
        if self.region.header(SALT).load(Relaxed) & COPYING == 0 { Ok(()) } else { outwait(self) }
    }

    /// Undoes the transaction unless it has committed, and does its chores (rule 11).
    #[inline(never)]
    pub fn finish(self) -> Result<()> {
        checker::unobserved(|| self.finish_unobserved())
    }

    #[inline(always)]
    fn finish_unobserved(self) -> Result<()> {
        let mut level = self.level();
        if level.0 == 0 {
            return Ok(());
        } else if level.phase()? == Phase::Open {
            self.restore(level)?;
            self.sync()?;
            self.outwait_copy()?;
            level = level.decided(Phase::Undone);
            self.decide(level);
        }
        // No block may be freed until the decision is on the disk.
        self.sync()?;
        if level.0 & Level::CHORES != 0 {
            self.do_chores(level)?;
            self.sync()?;
        }
        self.decide(Level(0));
        // Nor may the next transaction's entries get there before this.
        self.sync()
    }

    /// Shows `visit` each entry from the newest on, with the offset of its last word.
    #[inline(always)]
    fn for_each_entry(
        self,
        view: &View,
        mut level: Level,
        mut visit: impl FnMut(Entry, usize) -> Result<()>,
    ) -> Result<()> {
        // The bound is for a cycle of spills.
        for _ in 0..=view.size() / WORD {
            let Some((top, beneath)) = self.top(view, level)? else { return Ok(()) };
            if let Top::Entry(entry, at) = top {
                visit(entry, at)?;
            }
            level = beneath;
        }
        Err(Error::AreaBadLog)
    }

    /// Puts the saved bytes back, the newest first.
    fn restore(self, level: Level) -> Result<()> {
        let view = self.view()?;
        // A log that is damaged anywhere is not used at all.
        self.for_each_entry(&view, level, |_, _| Ok(()))?;
        self.for_each_entry(&view, level, |entry, at| match entry.words() {
            0 => Ok(()),
            words => self.put_back(&view, entry, at - words * WORD),
        })
    }

    /// It passes over bytes that are no longer in a live block, or could not have been saved.
    fn put_back(self, view: &View, entry: Entry, saved: usize) -> Result<()> {
        let (start, end) = (entry.offset(), entry.offset() + entry.bytes());
        if start < self.latch.end() && self.latch.0 < end
            || block_holding(view, start, entry.bytes()).is_none()
        {
            return Ok(());
        }
        for (offset, saved) in
            (start - start % WORD..end).step_by(WORD).zip((saved..).step_by(WORD))
        {
            let part = start.saturating_sub(offset)..WORD.min(end - offset);
            store_part(view, offset, part, view.get(saved)?)?;
        }
        Ok(())
    }

    /// Takes the marks off the transaction's blocks, and frees those that are to go and its spills.
    /// Each entry that is done becomes 0, so that it is not done twice.
    fn do_chores(self, mut level: Level) -> Result<()> {
        let (to_free, to_keep) = if level.phase()? == Phase::Committed {
            (FREED, ALLOCATED)
        } else {
            (ALLOCATED, FREED)
        };
        // The blocks that it looks at keep the top above them, however many others are freed.
        let view = self.view()?;
        if self.durable.is_some() {
            // A mark would stay for good if the disk had it and no longer had its entry.
            self.for_each_entry(&view, level, |entry, _| match entry.kind() == to_keep {
                true => unmark(&view, entry).map(drop),
                false => Ok(()),
            })?;
            self.sync()?;
        }
        // These come first, as a block that is in both kinds of entry is another's once it is freed.
        self.for_each_entry(&view, level, |entry, at| match entry.kind() == to_keep {
            true => unmark(&view, entry).and_then(|_| strike(&view, at)),
            false => Ok(()),
        })?;
        while let Some((top, beneath)) = self.top(&view, level)? {
            match top {
                Top::Spill(block) => self.drop_spill(block, beneath)?,
                Top::Entry(entry, at) if entry.kind() == to_free => self.free(&view, entry, at)?,
                Top::Entry(..) => {}
            }
            level = beneath;
        }
        Ok(())
    }

    #[inline(always)]
    fn free(self, view: &View, entry: Entry, at: usize) -> Result<()> {
        use Error::*;
        let block =
            unmark(view, entry)?.filter(|it| !(it.offset..it.end()).contains(&self.latch.0));
        match block.map(|it| RawArea(self.region).free_noted(it.data(), Note { at, kind: 0 })) {
            // What misuse has done to the block since must not keep the latch from everyone.
            None | Some(Err(DoubleFree | ForeignBlock | LatchHeld | BlockNamed | BlockInTxn)) => {
                strike(view, at)
            }
            Some(result) => result,
        }
    }
}

/// Takes off the mark that came with `entry`, and gives its block if that is live.
#[inline(always)]
fn unmark(view: &View, entry: Entry) -> Result<Option<Block>> {
    let (data, own) = (entry.offset(), if entry.kind() == FREED { DOOMED } else { FRESH });
    let found = view.may_probe(data).then(|| Block::if_live_with_marks(view, data)).flatten();
    if let Some((block, marks)) = found.filter(|it| it.1 & own != 0) {
        may_die();
        word_in(view, block.offset)?.store(block.marked_tag(view.salt, marks & !own), Release);
    }
    Ok(found.map(|it| it.0))
}

#[inline(always)]
pub fn strike(view: &View, at: usize) -> Result<()> {
    may_die();
    word_in(view, at).map(|word| word.store(0, Release))
}
