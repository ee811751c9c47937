//! Taking disk space for an open file, and giving it back.

use super::descriptor::Descriptor;
use super::error::Result;
use super::gate::sheltered;
use super::open_file::OpenFile;
use super::{disk, holes};
use crate::Error;
use crate::area::journal::{Access, Plan, exclusively};
use crate::area::layout::format::*;
use crate::area::space::{resize, table};
use crate::sys::file;
use core::sync::atomic::Ordering::SeqCst;
use std::os::fd::AsRawFd;

/// It allocates nothing, and holds nothing while a handler runs. So a handler may call it.
pub fn grow(open: &OpenFile, bytes: usize) -> Result<()> {
    open.require_writable()?;
    let (size, area) = (usable_size(bytes)?, open.area().0);
    if size > open.opening.most_bytes() {
        return Err(Error::AreaFileOutgrown.into());
    }
    while area.recognize().and_then(|()| area.size())? < size {
        let len = (LABEL_BYTES + size) as u64;
        // The slow part holds up nobody.
        let reserved = sheltered(|| disk::reserve(&*open.plain()?, len));
        let lengthened = locked(open, |_| {
            let file = open.plain()?;
            open.in_gate(|_| match reserved {
                Ok(()) => disk::lengthen(&file, len).map(drop),
                Err(_) => Ok(file.set_len(file.metadata()?.len())?),
            })
        });
        reserved.and(lengthened)?;
        // The disk must never hold an area that is longer than its file.
        open.sync()?;
        exclusively(area, |exclusive| match open.opening.check_length(size) {
            // An assignment has since put the length back.
            Err(Error::AreaFileCutShort) => Ok(()),
            _ if size <= exclusive.access.view()?.size() => Ok(()),
            _ => set_size(exclusive.access, size),
        })?;
    }
    Ok(())
}

fn locked(open: &OpenFile, work: impl Fn(Access) -> Result<()>) -> Result<()> {
    exclusively(open.area().0, |exclusive| match sheltered(|| work(exclusive.access)) {
        Err(error) if error.cause == Error::AreaBusy => Err(Error::AreaBusy),
        result => Ok(result),
    })?
}

fn set_size(access: Access, size: usize) -> crate::Result<()> {
    let mut plan = Plan::new(access.view()?);
    resize::plan(access, &mut plan, size)?;
    access.change(plan.stores())
}

pub fn trim(open: &OpenFile) -> Result<()> {
    let area = open.area().0;
    let trim = |access: Access| -> Result<()> {
        let (file, len) = open.plain_with_length()?;
        // A file system that cannot make holes says so here, before anything has changed.
        file::punch(file.as_raw_fd(), len as u64, 1)?;
        let view = table::drain(access)?;
        area.header(FLAGS).fetch_or(TRIMMED, SeqCst);
        // The flag, and the frees that made the gaps, must reach the disk before the holes do.
        open.sync()?;
        // It changes before too, as this process may die among the holes.
        open.renew_trim_epoch();
        let punched = holes::punch(file.as_raw_fd(), &view);
        open.renew_trim_epoch();
        punched
    };
    open.require_writable()?;
    // Holes are cut by the chains, so those must be true. Neither this nor most of the sync need
    // hold up the others.
    open.area().check()?;
    open.sync()?;
    locked(open, trim)
}

/// With 0 `bytes`, the area ends with its last live block.
pub fn shrink(open: &OpenFile, bytes: usize) -> Result<()> {
    let wanted = (bytes != 0).then(|| usable_size(bytes.min(MOST_AREA_BYTES))).transpose()?;
    let shrink = |access: Access| -> Result<()> {
        let view = table::drain(access)?;
        let size = wanted.unwrap_or(view.top.max(LEAST_AREA_BYTES)).min(view.size());
        if size < view.top {
            return Err(Error::AreaInUse.into());
        }
        let file = open.plain()?;
        open.in_gate(|gate| {
            // Dropping a descriptor ends the gate, so this one stays until the file is cut.
            let user = part_from_children(open)?;
            let cut = || -> Result<()> {
                if !gate.take()? {
                    return Err(Error::AreaBusy.into());
                } else if user.has_other_writers()? || file.has_readers()? {
                    return Err(Error::AreaFileInUse.into());
                }
                set_size(access, size)?;
                open.opening.set_reach(size);
                // The disk must never hold an area that is longer than its file.
                open.sync()?;
                Ok(file.set_len((LABEL_BYTES + size) as u64)?)
            };
            let result = file.while_cutting(cut);
            open.keep_user(user);
            result?
        })
    };
    locked(open, shrink)
}

/// Maps the file by a new description, as a forked child shares the old one and would go unseen.
fn part_from_children(open: &OpenFile) -> Result<Descriptor> {
    let user = open.reopen()?;
    user.join(true)?;
    open.opening.mapping().map_or(Ok(()), |mapping| mapping.fill(user.as_raw_fd(), true))?;
    open.close_user();
    Ok(user)
}
