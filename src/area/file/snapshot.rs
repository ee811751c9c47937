//! Snapshots: checksummed copies that appear whole or not at all.

use super::descriptor::Descriptor;
use super::disk::{self, CHUNK_BYTES};
use super::draft::Draft;
use super::error::Result;
use super::gate::sheltered;
use super::label::{Contents, FileKind, Label};
use super::open_file::OpenFile;
use super::sink::{self, Sink};
use crate::Error;
use crate::area::journal::{Access, exclusively};
use crate::area::layout::format::{HEADER_BYTES, LABEL_BYTES, usable_size};
use crate::area::layout::{Region, View};
use crate::area::space::RawArea;
use crate::area::survey::audit;
use crate::area::txn::committed::with_committed;
use crate::sys::descriptor::READ;
use crate::sys::file;
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

/// The permission bits that a copy takes from its original.
pub const READ_AND_WRITE: u32 = 0o666;

pub fn write(open: &OpenFile, path: &Path) -> Result<()> {
    with_committed(open.area(), Into::into, |area| write_area(open, area.0, path))
}

fn write_area(open: &OpenFile, area: Region, path: &Path) -> Result<()> {
    // A jump out of the wait for the lock must find no draft, so all is done after it.
    let write = |with_view: &dyn Fn(&Copier) -> crate::Result<Result<Contents>>| {
        if !is_replaceable(path)? {
            return Err(Error::AreaFileExists.into());
        }
        let draft = Draft::beside(path, open.plain()?.metadata()?.mode() & READ_AND_WRITE)?;
        let contents = with_view(&|view| {
            let mut writer = Writer { file: &draft.file, contents: Contents::default(), end: 0 };
            Ok(sink::copy(view, &mut writer).map(|()| writer.contents))
        })??;
        Label::of_snapshot(contents).write(&draft.file)?;
        disk::sync(&draft.file)?;
        draft.replace(path)
    };
    if area.is_read_only() {
        return sheltered(|| {
            write(&|copy| Access::Reader(area).copy(|view| audit(view).and_then(|_| copy(view))))
        });
    }
    // The check lets others in, so the lock is kept only for the copy.
    RawArea(area).check()?;
    exclusively(area, |exclusive| {
        Ok(sheltered(|| {
            write(&|copy| {
                let copied = copy(&exclusive.access.view()?);
                exclusive.end();
                copied
            })
        }))
    })?
}

type Copier<'a> = dyn Fn(&View) -> crate::Result<Result<Contents>> + 'a;

/// Whether `path` is missing, empty or a snapshot, so that a mistaken name loses nothing.
fn is_replaceable(path: &Path) -> Result<bool> {
    let metadata = match path.metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(true),
        metadata => metadata?,
    };
    if !metadata.is_file() || metadata.len() == 0 {
        return Ok(metadata.is_file());
    }
    Ok(Label::read(&*Descriptor::open(path, READ, 0)?)
        .is_ok_and(|old| old.kind == FileKind::Snapshot))
}

struct Writer<'a> {
    file: &'a File,
    contents: Contents,
    end: u64,
}

impl Sink for Writer<'_> {
    fn begin(&mut self, size: usize, top: usize) -> Result<()> {
        self.contents = Contents { size: size as u64, head: top as u64, sum: 0 };
        self.end = LABEL_BYTES as u64;
        Ok(self.file.set_len(0)?)
    }

    fn put(&mut self, _: usize, bytes: &[u8]) -> Result<()> {
        file::check_length_limit(self.end + bytes.len() as u64)?;
        self.file.write_all_at(bytes, self.end)?;
        self.end += bytes.len() as u64;
        self.contents.sum = crc32c::crc32c_append(self.contents.sum as u32, bytes).into();
        Ok(())
    }
}

/// A snapshot whose lengths agree. `HEADER_BYTES <= head <= stored <= size`
pub struct Snapshot<'a> {
    file: &'a File,
    contents: Contents,
    stored: u64,
}

impl Snapshot<'_> {
    pub fn of(file: &File, label: Label) -> Result<Snapshot<'_>> {
        let Contents { size, head, .. } = label.contents;
        let stored = file.metadata()?.len().saturating_sub(LABEL_BYTES as u64);
        if label.kind != FileKind::Snapshot {
            Err(Error::NotASnapshot.into())
        } else if usable_size(size as usize) != Ok(size as usize) || head < HEADER_BYTES as u64 {
            Err(Error::AreaFileBadLabel.into())
        } else if stored < head {
            Err(Error::AreaFileCutShort.into())
        } else if stored > size {
            Err(Error::AreaFileBadChecksum.into())
        } else {
            Ok(Snapshot { file, contents: label.contents, stored })
        }
    }

    /// Gives the area to `sink`, and the sink back only if the checksum agrees.
    pub fn copy_to<S: Sink>(&self, mut sink: S) -> Result<S> {
        let Contents { size, head, sum } = self.contents;
        sink.begin(size as usize, head as usize)?;
        let (mut buffer, mut found) = (vec![0; CHUNK_BYTES], 0);
        for (at, len) in disk::chunks(0, head).chain(disk::chunks(head, self.stored)) {
            let bytes = &mut buffer[..len];
            self.file.read_exact_at(bytes, LABEL_BYTES as u64 + at)?;
            found = crc32c::crc32c_append(found, bytes);
            if at == 0 {
                sink::forget_users(bytes);
            }
            let skipped = if at < head { 0 } else { size - self.stored };
            sink.put((at + skipped) as usize, bytes)?;
        }
        if u64::from(found) == sum { Ok(sink) } else { Err(Error::AreaFileBadChecksum.into()) }
    }
}
