//! An image's bytes on their way to and from granules or the disk. No lock is held while they move.

use super::granules::{Buffer, LINK_BYTES};
use super::image::WORK_BYTES;
use super::state::Image;
use super::{Core, disk_error};
use crate::sys::memory::System;
use crate::sys::swap_file::MOST_PAGES;
use crate::wholesaler::Extent;
use crate::{Error, Result};
use core::slice;

/// One swap's working memory: a batch of pages laid out as granules are, and room for a block.
pub struct Scratch {
    system: &'static dyn System,
    mapping: Extent,
}

impl Scratch {
    pub fn new(system: &'static dyn System) -> Result<Scratch> {
        let page = system.page_size();
        let len = MOST_PAGES * page + WORK_BYTES.next_multiple_of(page);
        Ok(Scratch {
            system,
            mapping: Extent { start: system.map(len).ok_or(Error::OutOfMemory)?, len },
        })
    }

    /// The batch, and the room.
    pub fn split(&mut self) -> (&mut [u8], &mut [u8]) {
        // SAFETY: the mapping is this value's own.
        let all =
            unsafe { slice::from_raw_parts_mut(self.mapping.start as *mut u8, self.mapping.len) };
        all.split_at_mut(MOST_PAGES * self.system.page_size())
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: the mapping is this value's own.
        unsafe { self.system.unmap(self.mapping.start, self.mapping.len) };
    }
}

fn pages_of(batch: &mut [u8], page: usize) -> [usize; MOST_PAGES] {
    let start = batch.as_mut_ptr() as usize;
    core::array::from_fn(|index| start + index * page)
}

/// Fills a swap buffer for as long as granules are to be had, and otherwise moves to the disk.
pub struct Writer<'a> {
    core: &'a Core,
    batch: &'a mut [u8],
    filled: usize,
    most_pages: usize,
    /// On the disk, it has room for `most_pages` until it is finished.
    image: Image,
    written: usize,
}

impl<'a> Writer<'a> {
    pub fn new(core: &'a Core, batch: &'a mut [u8], most_bytes: usize) -> Writer<'a> {
        let most_pages = most_bytes.div_ceil(core.page - LINK_BYTES);
        Writer {
            core,
            batch,
            filled: 0,
            most_pages,
            image: Image::Store(Buffer::default()),
            written: 0,
        }
    }

    pub fn put(&mut self, mut bytes: &[u8]) -> Result<()> {
        let page = self.core.page;
        while !bytes.is_empty() {
            if self.filled == self.batch.len() {
                self.flush()?;
            }
            if self.filled.is_multiple_of(page) {
                self.filled += LINK_BYTES;
            }
            let part;
            (part, bytes) = bytes.split_at(bytes.len().min(page - self.filled % page));
            self.batch[self.filled..][..part.len()].copy_from_slice(part);
            self.filled += part.len();
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        let (core, page) = (self.core, self.core.page);
        let count = self.filled.div_ceil(page);
        if let Image::Store(buffer) = &mut self.image {
            let more = core.lock().granules.take(count);
            if let Some(more) = more {
                // SAFETY: the granules are this writer's alone, and each is a page long.
                unsafe {
                    for (granule, bytes) in
                        more.granules().zip(self.batch[..self.filled].chunks(page))
                    {
                        let bytes = &bytes[LINK_BYTES..];
                        ((granule + LINK_BYTES) as *mut u8)
                            .copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
                    }
                    buffer.append(more);
                }
            } else {
                let (buffer, place) = (*buffer, core.lock().take_disk(self.most_pages * page));
                self.image = Image::Disk(place);
                // SAFETY: the buffer is this writer's, and is given up after the write.
                unsafe {
                    let result = core.write_out(buffer, place);
                    core.lock().release(Image::Store(buffer));
                    result?;
                }
            }
        }
        if let Image::Disk(place) = self.image {
            // SAFETY: the batch is this writer's.
            unsafe {
                core.disk
                    .write(place.start + self.written * page, &pages_of(self.batch, page)[..count])
            }
            .map_err(disk_error)?;
        }
        (self.written, self.filled) = (self.written + count, 0);
        Ok(())
    }

    pub fn finish(mut self) -> Result<Image> {
        // Now that the size is known, a smaller hole in the file will do.
        self.most_pages = self.written + self.filled.div_ceil(self.core.page);
        self.flush()?;
        if let Image::Disk(unused) = &mut self.image {
            // Dropping the writer gives back the rest.
            return Ok(Image::Disk(unused.cut_front(self.written * self.core.page)));
        }
        Ok(core::mem::replace(&mut self.image, Image::Store(Buffer::default())))
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        if self.image != Image::Store(Buffer::default()) {
            // SAFETY: nothing else has seen it.
            unsafe { self.core.lock().release(self.image) };
        }
    }
}

pub struct Reader<'a> {
    core: &'a Core,
    batch: &'a mut [u8],
    rest: Image,
    pages: [usize; MOST_PAGES],
    /// Those of `pages` that are yet to be read.
    unread: core::ops::Range<usize>,
    bytes: &'a [u8],
}

impl<'a> Reader<'a> {
    /// # Safety
    /// The caller holds `image` while the result lives.
    pub unsafe fn new(core: &'a Core, batch: &'a mut [u8], image: Image) -> Reader<'a> {
        Reader { core, batch, rest: image, pages: [0; MOST_PAGES], unread: 0..0, bytes: &[] }
    }

    pub fn get(&mut self, mut out: &mut [u8]) -> Result<()> {
        while !out.is_empty() {
            if self.bytes.is_empty() {
                let start = self.next_page()? + LINK_BYTES;
                // SAFETY: it is a page of the image or of the batch, used only until the next is got.
                self.bytes = unsafe {
                    slice::from_raw_parts(start as *const u8, self.core.page - LINK_BYTES)
                };
            }
            let (count, from, to);
            count = out.len().min(self.bytes.len());
            ((from, self.bytes), (to, out)) = (self.bytes.split_at(count), out.split_at_mut(count));
            to.copy_from_slice(from);
        }
        Ok(())
    }

    fn next_page(&mut self) -> Result<usize> {
        if self.unread.is_empty() {
            let page = self.core.page;
            self.unread = 0..match &mut self.rest {
                // SAFETY: the promise made to `new`.
                Image::Store(buffer) => unsafe { buffer.next_batch(&mut self.pages) }.len(),
                Image::Disk(rest) => {
                    let part = rest.cut_front(rest.len.min(self.batch.len()));
                    self.pages = pages_of(self.batch, page);
                    // SAFETY: the batch is this reader's.
                    unsafe { self.core.disk.read(part.start, &self.pages[..part.len / page]) }
                        .map_err(disk_error)?;
                    part.len / page
                }
            };
        }
        self.unread.next().map(|index| self.pages[index]).ok_or(Error::SwapBadChecksum)
    }
}
