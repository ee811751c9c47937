//! A transaction that aborts unless it is committed.

use super::area::{Area, bytes_of};
use super::offset::Offset;
use crate::Result;
use crate::area::{Latch, RawArea, RawTransaction};
use bytemuck::Pod;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::time::Duration;

/// Changes to an area's data that happen wholly or not at all, even if the process is killed.
/// Dropping it aborts it.
///
/// Its offsets may lead anywhere into a live block: see [`Offset::field`]. A latch guards only what
/// its users agree on, so values are lent as copies, and a stray user causes no undefined behaviour.
///
/// ```
/// use plimem::area::Latch;
/// use plimem::{Area, Offset};
/// use std::mem::offset_of;
///
/// #[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
/// #[repr(C)]
/// struct Bank {
///     latch: Latch,
///     balances: [i64; 2],
/// }
///
/// let mut memory = vec![0; 4096];
/// let area = Area::new(&mut memory)?;
/// let (bank, _) = area.named::<Bank>("bank")?;
/// let latch = bank.field(offset_of!(Bank, latch));
/// let balances: Offset<[i64; 2]> = bank.field(offset_of!(Bank, balances));
///
/// let mut transaction = area.begin(latch)?;
/// *transaction.get_mut(balances)? = [-5, 5];
/// transaction.commit()?;
///
/// area.begin(latch)?.get_mut(balances)?[0] = 1000;
/// assert_eq!(area.begin(latch)?.get(balances)?, [-5, 5]);
/// # Ok::<(), plimem::Error>(())
/// ```
pub struct Transaction<'memory> {
    raw: RawTransaction,
    area: Area<'memory>,
    /// A latch is held by a thread.
    unshared: PhantomData<*mut ()>,
}

impl<'memory> Area<'memory> {
    /// Waits for the latch, and first undoes the work of a holder that died.
    pub fn begin(self, latch: Offset<Latch>) -> Result<Transaction<'memory>> {
        // SAFETY: the result borrows the memory. Were the latch's block freed, its words would still
        // be inside the area, which nothing that is safe can shorten meanwhile.
        let raw = unsafe { RawTransaction::begin(self.raw(), latch.get() as usize) }?;
        Ok(Transaction { raw, area: self, unshared: PhantomData })
    }

    /// Undoes the transaction of every holder that is proved dead, in time linear in the blocks.
    pub fn repair_latches(self) -> Result<()> {
        // SAFETY: the call frees only what a dead holder's transaction had allocated.
        unsafe { self.raw() }.repair_latches()
    }

    /// The block of that name, and whether this call made it, zeroed. Of racing callers, one does.
    pub fn named<T: Pod>(self, name: &str) -> Result<(Offset<T>, bool)> {
        self.named_slice(name, 1)
    }

    /// [`Area::named`], for a block of `len` elements.
    pub fn named_slice<T: Pod>(self, name: &str, len: usize) -> Result<(Offset<T>, bool)> {
        let (data, is_new) =
            self.inner().named(name.as_bytes(), len.saturating_mul(size_of::<T>()))?;
        Ok((Offset::new(data as u64), is_new))
    }

    /// The block of that name, and the bytes that it was made with.
    pub fn find_named<T>(self, name: &str) -> Result<Option<(Offset<T>, usize)>> {
        Ok(self
            .inner()
            .find_named(name.as_bytes())?
            .map(|(data, bytes)| (Offset::new(data as u64), bytes)))
    }

    /// Removes the name and frees its block, in one commit.
    pub fn remove_named(self, name: &str) -> Result<()> {
        self.inner().remove_named(name.as_bytes())
    }

    /// The names as they stand at one moment, sorted. Bytes that are not UTF-8 are replaced.
    pub fn names(self) -> Result<Vec<String>> {
        let mut buffer = Vec::new();
        loop {
            let length = self.inner().list_names(&mut buffer)?;
            if let Some(list) = buffer.get(..length) {
                let names = list.split(|&byte| byte == 0).filter(|name| !name.is_empty());
                let mut names: Vec<_> =
                    names.map(|name| String::from_utf8_lossy(name).into_owned()).collect();
                names.sort_unstable();
                return Ok(names);
            }
            buffer.resize(2 * length, 0);
        }
    }

    fn inner(self) -> RawArea {
        // SAFETY: it is used only during one call.
        unsafe { self.raw() }
    }
}

impl Transaction<'_> {
    /// The value at `place`.
    pub fn get<T: Pod>(&self, place: Offset<T>) -> Result<T> {
        let mut value = T::zeroed();
        self.get_slice(place, core::slice::from_mut(&mut value)).map(|()| value)
    }

    /// Fills `elements` from `place` on.
    pub fn get_slice<T: Pod>(&self, place: Offset<T>, elements: &mut [T]) -> Result<()> {
        let out = if size_of::<T>() == 0 { &mut [] } else { bytemuck::cast_slice_mut(elements) };
        self.area.inner().load_within(place.get() as usize, out)
    }

    /// Saves the value at `place`, and lends a copy that is stored back when the loan ends.
    pub fn get_mut<T: Pod>(&mut self, place: Offset<T>) -> Result<Lent<'_, T>> {
        self.raw.save(place.get() as usize, size_of::<T>())?;
        Ok(Lent { value: self.get(place)?, place, area: self.area })
    }

    /// Saves what is at `place`, and stores `elements` there.
    pub fn set_slice<T: Pod>(&mut self, place: Offset<T>, elements: &[T]) -> Result<()> {
        self.raw.save(place.get() as usize, size_of_val(elements))?;
        self.area.inner().store_within(place.get() as usize, bytes_of(elements))
    }

    /// Allocates a block that holds `value`. It is freed again unless the transaction commits.
    pub fn alloc<T: Pod>(&mut self, value: &T) -> Result<Offset<T>> {
        self.alloc_slice(core::slice::from_ref(value))
    }

    /// The same for `elements`.
    pub fn alloc_slice<T: Pod>(&mut self, elements: &[T]) -> Result<Offset<T>> {
        let data = self.raw.alloc(size_of_val(elements))?;
        self.area.inner().store_within(data, bytes_of(elements)).map(|()| Offset::new(data as u64))
    }

    /// Has the commit free a block. The null offset does nothing.
    pub fn free<T>(&mut self, block: Offset<T>) -> Result<()> {
        if block.is_null() { Ok(()) } else { self.raw.free(block.get() as usize) }
    }

    /// Commits, sleeps until another commit on the latch changes something or `longest` has passed,
    /// and begins again.
    pub fn wait(&mut self, longest: Duration) -> Result<()> {
        self.raw.wait(longest)
    }

    /// Keeps the changes, and releases the latch.
    pub fn commit(mut self) -> Result<()> {
        self.raw.commit()
    }

    /// Undoes the changes as dropping it does, but reports a failure.
    pub fn abort(mut self) -> Result<()> {
        self.raw.abort()
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        // It may have ended. Whatever else goes wrong, the latch's next holder meets too.
        let _ = self.raw.abort();
    }
}

impl core::fmt::Debug for Transaction<'_> {
    fn fmt(&self, out: &mut core::fmt::Formatter) -> core::fmt::Result {
        out.debug_struct("Transaction").field("is_open", &self.raw.is_open()).finish()
    }
}

/// A value that a [`Transaction`] has saved, and lends.
#[derive(Debug)]
pub struct Lent<'transaction, T: Pod> {
    value: T,
    place: Offset<T>,
    area: Area<'transaction>,
}

impl<T: Pod> Deref for Lent<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Pod> DerefMut for Lent<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T: Pod> Drop for Lent<'_, T> {
    fn drop(&mut self) {
        // It fails only if a stray user has freed the block, and then there is nothing to store.
        let _ = self
            .area
            .inner()
            .store_within(self.place.get() as usize, bytes_of(core::slice::from_ref(&self.value)));
    }
}
