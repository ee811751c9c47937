//! An area whose blocks hold plain data.

use super::Offset;
use crate::Result;
use crate::area::{AreaCopy, AreaFile, AreaInfo, AreaLink, Census, RawArea};
use bytemuck::Pod;
use core::marker::PhantomData;
use core::slice;
use core::time::Duration;

/// An area in borrowed memory or in a file, which threads and processes may share.
///
/// Others can change or free a block at any time, so values are copied in and out, under the lock,
/// and are [`Pod`]: any bytes are a valid one. A stale or forged offset gives an error, or another
/// block's data, and never undefined behaviour.
///
/// ```
/// use plimem::{Area, Offset};
///
/// #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Node {
///     next: Offset<Node>,
///     item: u64,
/// }
///
/// let mut memory = vec![0; 256];
/// let area = Area::new(&mut memory)?;
/// for item in [1, 2] {
///     area.set_root(area.alloc(&Node { next: area.root()?, item })?)?;
/// }
///
/// let mut elsewhere = memory.clone();
/// let moved = Area::open(&mut elsewhere)?;
/// let first: Node = moved.read(moved.root()?)?;
/// assert_eq!([first.item, moved.read(first.next)?.item], [2, 1]);
/// # Ok::<(), plimem::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Area<'memory> {
    raw: RawArea,
    memory: PhantomData<&'memory ()>,
}

impl<'memory> Area<'memory> {
    /// Makes an empty area in `memory`, whose type gives it the alignment of 16 bytes.
    pub fn new(memory: &'memory mut [u128]) -> Result<Self> {
        let (base, bytes) = (memory.as_mut_ptr().cast(), size_of_val(memory));
        // SAFETY: the memory is borrowed for as long as the result lives.
        unsafe { RawArea::init(base, bytes).and_then(|_| Area::open(memory)) }
    }

    /// The area that `memory` holds. Whatever its bytes are, no call reaches outside them.
    /// A private area is refused, as threads may share the result, and so is an extensible one.
    pub fn open(memory: &'memory mut [u128]) -> Result<Self> {
        // SAFETY: the memory is borrowed for as long as the result lives.
        let raw = unsafe { RawArea::at(memory.as_mut_ptr().cast(), size_of_val(memory)) }?;
        if raw.is_private() {
            return Err(crate::Error::AreaIsPrivate);
        }
        // An extensible area's header leads outside it.
        raw.require_offsets()?;
        match raw.count() {
            // An assignment or EMPTY mends an unfinished one.
            Ok(_) | Err(crate::Error::AreaUnfinished) => Ok(Area { raw, memory: PhantomData }),
            Err(cause) => Err(cause),
        }
    }

    /// The same area, for the calls that deal in addresses.
    ///
    /// # Safety
    /// The result is not used after `'memory`.
    pub unsafe fn raw(self) -> RawArea {
        self.raw
    }

    /// Allocates a block that holds `value`.
    pub fn alloc<T: Pod>(self, value: &T) -> Result<Offset<T>> {
        self.alloc_linked(value, &[])
    }

    /// Allocates a block that holds `elements`, and gives the offset of the first.
    pub fn alloc_slice<T: Pod>(self, elements: &[T]) -> Result<Offset<T>> {
        self.alloc_bytes(bytes_of(elements), &[])
    }

    /// Allocates and changes the slots in one commit, as [`RawArea::alloc_linked`] does.
    pub fn alloc_linked<T: Pod>(self, value: &T, links: &[AreaLink]) -> Result<Offset<T>> {
        self.alloc_bytes(bytemuck::bytes_of(value), links)
    }

    fn alloc_bytes<T>(self, contents: &[u8], links: &[AreaLink]) -> Result<Offset<T>> {
        Ok(Offset::new(self.raw.alloc_linked(contents.len(), contents, links)? as u64))
    }

    /// Frees a block. The null offset does nothing.
    pub fn free<T>(self, block: Offset<T>) -> Result<()> {
        if block.is_null() { Ok(()) } else { self.raw.free(block.get() as usize) }
    }

    /// Changes the slots and frees in one commit, as [`RawArea::free_linked`] does.
    pub fn free_linked<T>(self, block: Offset<T>, links: &[AreaLink]) -> Result<()> {
        self.raw.free_linked(block.get() as usize, links)
    }

    /// The value at the start of a live block.
    pub fn read<T: Pod>(self, block: Offset<T>) -> Result<T> {
        let mut value = T::zeroed();
        self.read_slice(block, 0, slice::from_mut(&mut value)).map(|()| value)
    }

    /// Fills `elements` from a live block, starting at the index `first`.
    pub fn read_slice<T: Pod>(
        self,
        block: Offset<T>,
        first: usize,
        elements: &mut [T],
    ) -> Result<()> {
        let out = if size_of::<T>() == 0 { &mut [] } else { bytemuck::cast_slice_mut(elements) };
        self.raw.read(block.get() as usize, first.saturating_mul(size_of::<T>()), out)
    }

    /// Stores `value` at the start of a live block. A writer that is killed may leave part of it.
    pub fn write<T: Pod>(self, block: Offset<T>, value: &T) -> Result<()> {
        self.write_slice(block, 0, slice::from_ref(value))
    }

    /// Stores `elements` in a live block, starting at the index `first`.
    pub fn write_slice<T: Pod>(self, block: Offset<T>, first: usize, elements: &[T]) -> Result<()> {
        self.raw.write(
            block.get() as usize,
            first.saturating_mul(size_of::<T>()),
            bytes_of(elements),
        )
    }

    /// The offset that leads to the area's data; null in a new area.
    pub fn root<T>(self) -> Result<Offset<T>> {
        self.raw.root().map(Offset::new)
    }

    /// Replaces the root, whatever it is. Racing callers compare it with [`AreaLink::root`] instead.
    pub fn set_root<T>(self, root: Offset<T>) -> Result<()> {
        loop {
            match self.raw.free_linked(0, &[AreaLink::root(self.raw.root()?, root.get())]) {
                Err(crate::Error::AreaSlotChanged) => {}
                result => return result,
            }
        }
    }

    /// EMPTY: frees every block and clears the root.
    pub fn empty(self) -> Result<()> {
        self.raw.empty()
    }

    /// AVAILABLEAREA: the most bytes that one allocation can get.
    pub fn available(self) -> Result<usize> {
        self.raw.available()
    }

    /// Takes the root and the blocks of `source`, at the same offsets, if they fit.
    ///
    /// ```
    /// # use plimem::Area;
    /// let (mut large, mut small) = (vec![0; 4096], vec![0; 64]);
    /// let (large, small) = (Area::new(&mut large)?, Area::new(&mut small)?);
    /// let year = large.alloc(&1971u32)?;
    /// small.assign(large)?;
    /// large.empty()?;
    /// assert_eq!((small.read(year)?, large.available()?), (1971, 65008));
    ///
    /// let mut stored = vec![0; small.stored_bytes()?];
    /// small.write_extent(&mut stored)?;
    /// large.read_extent(&stored)?;
    /// assert_eq!(large.read(year)?, 1971);
    /// # Ok::<(), plimem::Error>(())
    /// ```
    pub fn assign(self, source: Area) -> Result<()> {
        self.raw.assign(source.raw)
    }

    /// How many bytes [`Area::write_extent`] would write now.
    pub fn stored_bytes(self) -> Result<usize> {
        self.raw.stored_bytes()
    }

    /// Writes the area's value to the start of `buffer`, and gives its length.
    pub fn write_extent(self, buffer: &mut [u8]) -> Result<usize> {
        self.raw.write_extent(buffer)
    }

    /// Checks and assigns the value at the start of `stored`, and gives its length.
    pub fn read_extent(self, stored: &[u8]) -> Result<usize> {
        self.raw.read_extent(stored)
    }

    /// The number of live blocks.
    pub fn count(self) -> Result<usize> {
        self.raw.count()
    }

    /// Brings an area of version 1 to the current format, as [`RawArea::upgrade`] does.
    pub fn upgrade(self) -> Result<()> {
        self.raw.upgrade()
    }

    /// Measures the area, as [`RawArea::info`] does.
    pub fn info(self) -> Result<AreaInfo> {
        self.raw.info()
    }

    /// Sets how long every caller waits for a live owner of the lock, to the millisecond.
    pub fn set_lock_wait(self, wait: Duration) -> Result<()> {
        self.raw.set_lock_wait(wait)
    }

    /// Checks every block, chain and count.
    pub fn check(self) -> Result<Census> {
        self.raw.check()
    }
}

pub(super) fn bytes_of<T: Pod>(elements: &[T]) -> &[u8] {
    if size_of::<T>() == 0 { &[] } else { bytemuck::cast_slice(elements) }
}

impl AreaFile {
    /// The area, which follows the file's growth in any process.
    ///
    /// ```
    /// use plimem::area::{AreaFile, FileOptions};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("counts.area");
    ///
    /// let file = AreaFile::create(&path, 1 << 20, FileOptions::default())?;
    /// file.area().set_root(file.area().alloc_slice(&[10u32, 20, 30])?)?;
    /// file.close()?;
    ///
    /// let file = AreaFile::open(&path)?;
    /// assert_eq!(file.area().read::<[u32; 3]>(file.area().root()?)?, [10, 20, 30]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn area(&self) -> Area<'_> {
        Area { raw: self.raw(), memory: PhantomData }
    }
}

impl AreaCopy {
    /// The area.
    pub fn area(&self) -> Area<'_> {
        Area { raw: self.raw(), memory: PhantomData }
    }
}
