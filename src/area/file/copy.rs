//! A copy of a file's area, in memory.

use super::area_file::AreaFile;
use super::descriptor::Descriptor;
use super::error::Result;
use super::gate::{Gate, patiently};
use super::label::{FileKind, Label};
use super::sink::{self, Sink};
use super::snapshot::Snapshot;
use super::trial::Trial;
use crate::Error;
use crate::area::journal::Access;
use crate::area::layout::Region;
use crate::area::space::RawArea;
use crate::area::txn::committed::with_committed;
use crate::sys::descriptor::READ;
use crate::sys::file::Hold;
use crate::sys::mapping::Mapping;
use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
use std::path::Path;

/// A copy in memory of the area in a file or a snapshot. Changes to it reach no file.
#[derive(Debug)]
pub struct AreaCopy(Mapping);

impl AreaCopy {
    /// Reads a snapshot, or an area file as opening would find it. It needs no right to write. A
    /// file that is in use is copied under its lock if there is that right, and otherwise as
    /// [`AreaFile::open_read_only`] would.
    pub fn read(path: impl AsRef<Path>) -> Result<AreaCopy> {
        let path = path.as_ref();
        let unless_in_use = patiently(|| {
            let file = Descriptor::open(path, READ, 0)?;
            Gate::pass(file.gate(), Hold::Shared, |_| AreaCopy::unless_in_use(&file).map(Some))
        })?;
        unless_in_use.map_or_else(|| AreaCopy::of(AreaCopy::open(path)?.raw()), Ok)
    }

    fn unless_in_use(file: &Descriptor) -> Result<Option<AreaCopy>> {
        let label = Label::read(file)?;
        if label.kind == FileKind::Snapshot {
            let copy = Snapshot::of(file, label)?.copy_to(AreaCopy(Mapping::zeroed(1)?))?;
            // Threads may share the copy, so it must not be an area with no lock.
            return if copy.raw().is_private() {
                Err(Error::AreaIsPrivate.into())
            } else {
                Ok(Some(copy))
            };
        } else if file.has_other_writers()? {
            return Ok(None);
        }
        let recover = if label.vouches_for(file) { Trial::recover } else { Trial::check };
        AreaCopy::of(recover(file, label)?.area).map(Some)
    }

    fn open(path: &Path) -> Result<AreaFile> {
        AreaFile::open(path).or_else(|error| match error.system.as_ref().map(|it| it.kind()) {
            Some(PermissionDenied | ReadOnlyFilesystem) => AreaFile::open_read_only(path),
            _ => Err(error),
        })
    }

    fn of(area: RawArea) -> Result<AreaCopy> {
        with_committed(area, Into::into, AreaCopy::as_it_is)
    }

    fn as_it_is(area: RawArea) -> Result<AreaCopy> {
        let copy = core::cell::RefCell::new(AreaCopy(Mapping::zeroed(1)?));
        Access::to(area.0)?.copy(|view| Ok(sink::copy(view, &mut *copy.borrow_mut())))??;
        Ok(copy.into_inner())
    }

    /// The area, for use while `self` lives.
    pub(crate) fn raw(&self) -> RawArea {
        // SAFETY: the mapping has the area's size, and the caller keeps it.
        RawArea(unsafe { Region::new(self.0.start.cast(), self.0.len) })
    }
}

impl Sink for AreaCopy {
    fn begin(&mut self, size: usize, _: usize) -> Result<()> {
        self.0 = Mapping::zeroed(size)?;
        Ok(())
    }

    fn put(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        // SAFETY: the mapping is this value's own, and no area has been made of it yet.
        let memory = unsafe { self.0.bytes() };
        memory[offset..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }
}
