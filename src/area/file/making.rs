//! Making a file: empty, or from a snapshot.

use super::attach::Descriptions;
use super::descriptor::Descriptor;
use super::draft::Draft;
use super::error::Result;
use super::gate::{patiently, sheltered};
use super::label::{FileKind, Label, State};
use super::open_file::{OpenFile, WAS_CREATED};
use super::sink::{Sink, forget_users};
use super::snapshot::{READ_AND_WRITE, Snapshot};
use super::trial::{Header, Trial, UNSHARED};
use super::{closing, disk};
use crate::Error;
use crate::area::journal::Access;
use crate::area::layout::Region;
use crate::area::layout::format::{HEADER_BYTES, LABEL_BYTES, usable_size};
use crate::area::space::{RawArea, table};
use crate::sys::descriptor::{CREATE, CREATE_NEW, READ, READ_WRITE};
use crate::sys::file;
use crate::sys::mapping::Mapping;
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;

const OWNER_READS_AND_WRITES: u32 = 0o600;

/// How a new file is made, as in `FileOptions::default().durable(true)`. A file that exists keeps
/// the options that it was made with.
#[derive(Clone, Copy, Debug, Default)]
pub struct FileOptions {
    is_durable: bool,
    mode: Option<u32>,
}

impl FileOptions {
    /// Whether each call that changes the area is on the disk when it returns.
    #[must_use]
    pub fn durable(self, is_durable: bool) -> FileOptions {
        FileOptions { is_durable, ..self }
    }

    /// The file's permissions, such as `0o660`, whatever the umask. They must let its owner read
    /// and write it, and have no bit above `0o777`.
    #[must_use]
    pub fn mode(self, mode: u32) -> FileOptions {
        FileOptions { mode: Some(mode), ..self }
    }

    fn check(self) -> Result<FileKind> {
        let is_unusable = |mode: u32| mode > 0o777 || !mode & OWNER_READS_AND_WRITES != 0;
        if self.mode.is_some_and(is_unusable) {
            return Err(Error::BadFlags.into());
        }
        Ok(if self.is_durable { FileKind::Durable } else { FileKind::Ordinary })
    }

    /// A draft with the chosen mode, or else with what the umask leaves of `usual`.
    fn draft(self, path: &Path, usual: u32) -> Result<Draft> {
        let draft = Draft::beside(path, self.mode.unwrap_or(usual))?;
        if let Some(mode) = self.mode {
            draft.file.set_permissions(Permissions::from_mode(mode))?;
        }
        Ok(draft)
    }
}

/// Opens the file, or makes it if it is missing, empty or unfinished. With `must_be_new`, a file
/// that exists is refused.
pub fn make(
    path: &Path,
    bytes: usize,
    options: FileOptions,
    must_be_new: bool,
) -> Result<&'static OpenFile> {
    let (size, kind, mut made) = (usable_size(bytes)?, options.check()?, None);
    patiently(|| {
        let (plain, is_new) = match open_or_name(path, options, must_be_new && made.is_none()) {
            Err(error) if error.cause == Error::AreaFileExists && !must_be_new => return Ok(None),
            opened => opened?,
        };
        if is_new {
            made = Some(plain.identity);
        }
        let is_ours = made == Some(plain.identity);
        let file = Descriptions::of(plain, path, true);
        // Another creator has failed, and removed its file.
        if file.as_ref().is_err_and(|error| error.cause == Error::AreaFileNotFound) {
            return Ok(None);
        }
        let file = file?;
        let attached = file.in_gate(|| {
            // The same. A memfd, though, never has a name.
            if file.plain.metadata()?.nlink() == 0 && !disk::is_named(&file.plain, path) {
                return Ok(None);
            }
            match Label::read(&file.plain) {
                _ if must_be_new && !is_ours => Err(Error::AreaFileExists.into()),
                Err(error)
                    if error.cause == Error::AreaFileUnfinished
                        && !file.plain.has_other_writers()? =>
                {
                    let label = initialise(&file.plain, path, size, kind).inspect_err(|_| {
                        // The first failure is the one to report.
                        let _ = file.plain.set_len(0);
                        if is_ours && disk::is_named(&file.plain, path) {
                            let _ = fs::remove_file(path);
                        }
                    })?;
                    file.attach(label, WAS_CREATED).map(Some)
                }
                _ if must_be_new => Err(Error::AreaFileExists.into()),
                label => file.attach(label?, 0).map(Some),
            }
        })?;
        attached.map(|attached| file.finish(attached)).transpose()
    })
}

/// Opens the file, or gives the name to a new, empty one, and tells which.
fn open_or_name(
    path: &Path,
    options: FileOptions,
    must_be_new: bool,
) -> Result<(Descriptor, bool)> {
    // With `O_CREAT`, `fs.protected_regular` would refuse another user's file in a sticky directory.
    if !must_be_new {
        match Descriptor::open(path, READ_WRITE, 0) {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            opened => return Ok((opened?, false)),
        }
    }
    let is_dangling_link = !must_be_new && path.is_symlink();
    if options.mode.is_none() || is_dangling_link {
        let how = if is_dangling_link { CREATE } else { CREATE_NEW };
        let file =
            Descriptor::open(path, READ_WRITE | how, options.mode.unwrap_or(READ_AND_WRITE))?;
        options.mode.map_or(Ok(()), |mode| file.set_permissions(Permissions::from_mode(mode)))?;
        return Ok((file, !is_dangling_link));
    }
    // Another account must never find the name with other permissions.
    let draft = options.draft(path, READ_AND_WRITE)?;
    draft.publish(path)?;
    let Draft { file, .. } = draft;
    Ok((file, true))
}

/// Wherever this is cut off, it leaves a file that is empty, labelled unfinished, or whole.
fn initialise(file: &File, path: &Path, size: usize, kind: FileKind) -> Result<Label> {
    let len = (LABEL_BYTES + size) as u64;
    file::check_length_limit(len)?;
    file.set_len(0)?;
    Label::new(kind, State::Unfinished).write(file)?;
    disk::sync(file)?;
    disk::lengthen(file, len)?;
    write_empty_area(file, size)?;
    disk::sync(file)?;
    let label = Label::new(kind, State::Open);
    label.write(file)?;
    disk::sync(file)?;
    disk::sync_name(path)?;
    Ok(label)
}

fn write_empty_area(file: &File, size: usize) -> Result<()> {
    let mut header = Mapping::zeroed(HEADER_BYTES)?;
    // SAFETY: `init` writes only the header, and its result is not used.
    let header = unsafe {
        RawArea::init(header.start.as_ptr(), size)?;
        header.bytes()
    };
    forget_users(header);
    Ok(file.write_all_at(header, LABEL_BYTES as u64)?)
}

/// The file gets its name only when it is whole, checked and on the disk.
pub fn restore(from: &Path, to: &Path, options: FileOptions) -> Result<&'static OpenFile> {
    let label = Label::new(options.check()?, State::Open);
    sheltered(|| {
        let source = Descriptor::open(from, READ, 0)?;
        let snapshot = Snapshot::of(&source, Label::read(&source)?)?;
        if to.symlink_metadata().is_ok() {
            return Err(io::Error::from(ErrorKind::AlreadyExists).into());
        }
        let usual = source.metadata()?.mode() & READ_AND_WRITE | OWNER_READS_AND_WRITES;
        let draft = options.draft(to, usual)?;
        snapshot.copy_to(Restorer(&draft.file))?;
        // A true checksum does not make the area sound.
        Trial::recover(&draft.file, label)?.area.check()?;
        if Header::read(&draft.file)?.flags & UNSHARED != 0 {
            return Err(Error::AreaVersion.into());
        }
        if label.kind == FileKind::Durable {
            merge_pooled_blocks(&draft.file)?;
        }
        label.write(&draft.file)?;
        disk::sync(&draft.file)?;

        let file = Descriptions::new(draft.reopen()?, draft.reopen()?, to, true);
        let attached = file.attach(label, WAS_CREATED)?;
        let published = draft.publish(to).map_err(Into::into).and_then(|()| disk::sync_name(to));
        drop(draft);
        let open = file.finish(attached)?;
        // SAFETY: nobody has been given the area.
        published.inspect_err(|_| unsafe { closing::abandon(open) }).map(|()| open)
    })
}

/// In a durable file, each would later cost three syncs. Nobody else has the draft, whose area is sound.
fn merge_pooled_blocks(draft: &File) -> Result<()> {
    let size = Header::read(draft)?.size;
    let mapping = Mapping::shared(draft.as_raw_fd(), 0, LABEL_BYTES + size)?;
    // SAFETY: the mapping holds the label and the area.
    let area = unsafe { Region::new(mapping.start.add(LABEL_BYTES).cast(), size) };
    Ok(table::drain(Access::Private(area)).map(drop)?)
}

struct Restorer<'a>(&'a File);

impl Sink for Restorer<'_> {
    fn begin(&mut self, size: usize, _: usize) -> Result<()> {
        disk::lengthen(self.0, (LABEL_BYTES + size) as u64).map(drop)
    }

    fn put(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        Ok(self.0.write_all_at(bytes, (LABEL_BYTES + offset) as u64)?)
    }
}
