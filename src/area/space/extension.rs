//! What an area has from the wholesaler: its own memory, or the components that extend it.
//!
//! The pointers lie in a record outside the area, whose bytes are untrusted. Its header has only a
//! `record_key`. Each component is an ordinary area, so `freen_` needs none of this. The chain only
//! grows until the area is emptied or released, so threads can share it with no lock of its own.

use super::init::init;
use super::{flagged, record_key};
use crate::area::layout::Region;
use crate::area::layout::format::*;
use crate::wholesaler::{Extent, Order, Wholesaler};
use crate::{Error, Result};
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// A new component is as large as all before it, within these bounds.
const LEAST_COMPONENT_BYTES: usize = 64 << 10;
const MOST_GROWTH_BYTES: usize = 1 << 30;
/// The room for a record at the start of a delivery.
const RECORD_BYTES: usize = 128;
const _: () = assert!(size_of::<Record>() <= RECORD_BYTES);

/// Where the memory comes from.
pub(crate) struct Supply {
    pub wholesaler: fn() -> &'static Wholesaler,
    /// Has the retailers give back what they can spare.
    pub relieve: fn(),
}

impl Supply {
    /// Room for a record and an area of `least` bytes, or of `standard` if that is to be had.
    fn deliver(&self, least: usize, standard: usize) -> Result<Extent> {
        let (wholesaler, order) =
            ((self.wholesaler)(), Order::standard(RECORD_BYTES + least, standard));
        let again = |_| {
            (self.relieve)();
            wholesaler.reclaiming(|| wholesaler.deliver(order))
        };
        Ok(wholesaler.deliver(order).or_else(again)?.extent)
    }
}

/// An area of the chain. It lies at the start of `delivery`.
struct Component {
    area: Region,
    delivery: Extent,
    next: AtomicPtr<Component>,
}

/// The record of a defined area, at the start of its first delivery.
pub struct Record {
    first: Component,
    /// The component that last had room, or null for the first.
    current: AtomicPtr<Component>,
    supply: &'static Supply,
    flags: u64,
}

impl Component {
    /// This component and the later ones.
    fn onward(&self) -> impl Iterator<Item = &Component> {
        // SAFETY: a component lasts as long as its chain is used.
        core::iter::successors(Some(self), |it| unsafe { it.next.load(Acquire).as_ref() })
    }
}

impl Record {
    /// Gives a component, and the offset in it of what `alloc` makes there, which fits in `size`.
    fn alloc(
        &self,
        size: usize,
        alloc: impl Fn(Region) -> Result<usize>,
    ) -> Result<(Region, usize)> {
        // SAFETY: a component lasts as long as its chain is used.
        let current = unsafe { self.current.load(Acquire).as_ref() }.unwrap_or(&self.first);
        let others = self.first.onward().filter(|&it| !core::ptr::eq(it, current));
        for component in core::iter::once(current).chain(others) {
            let area = component.area;
            let data = alloc(area);
            if data != Err(Error::AreaFull) {
                if !core::ptr::eq(component, current) {
                    self.current.store(core::ptr::from_ref(component).cast_mut(), Release);
                }
                return Ok((area, data?));
            }
        }
        self.extend(size, alloc)
    }

    /// Allocates in a new component before any other thread can see that.
    #[cold]
    fn extend(
        &self,
        size: usize,
        alloc: impl Fn(Region) -> Result<usize>,
    ) -> Result<(Region, usize)> {
        let least = usable_size(HEADER_BYTES + size)?;
        let held: usize = self.first.onward().map(|it| it.delivery.len).sum();
        let delivery =
            self.supply.deliver(least, held.clamp(LEAST_COMPONENT_BYTES, MOST_GROWTH_BYTES))?;
        let bytes = (delivery.len - RECORD_BYTES).min(MOST_AREA_BYTES);
        let (new, flags) = (delivery.start as *mut Component, self.flags & !EXTEND);
        // SAFETY: the delivery is this call's own, and has room for the record and the area.
        let (area, data) = unsafe {
            let made = init(new.cast::<u8>().add(RECORD_BYTES), bytes, flags)
                .and_then(|area| Ok((area, alloc(area)?)))
                .inspect_err(|_| (self.supply.wholesaler)().take_back(delivery))?;
            new.write(Component { area: made.0, delivery, next: AtomicPtr::default() });
            made
        };
        // Not by `onward`, which reads a link before another thread may take it.
        let mut last = &self.first;
        while let Err(next) = last.next.compare_exchange(null_mut(), new, AcqRel, Acquire) {
            // SAFETY: a component lasts as long as its chain is used.
            last = unsafe { &*next };
        }
        self.current.store(new, Release);
        Ok((area, data))
    }

    /// Returns all components but the first, after `wipe` if the flags ask for zeros. Only the
    /// system free area has several users, and it is refused.
    pub fn drop_components(&self, wipe: impl Fn(Region) -> Result<()>) -> Result<()> {
        if self.flags & (EXTEND | PRIVATE) == EXTEND {
            return Err(Error::AreaIsSystem);
        }
        self.current.store(null_mut(), Relaxed);
        let mut next = self.first.next.swap(null_mut(), Relaxed);
        while let Some(component) = NonNull::new(next) {
            // SAFETY: the component has left its chain, and is read before it is returned.
            unsafe {
                let Component { area, delivery, next: later } = component.read();
                if self.flags & ZERO_ON_FREE != 0 {
                    // Damage to one component must not keep the others from the wholesaler.
                    let _ = wipe(area);
                }
                next = later.into_inner();
                (self.supply.wholesaler)().take_back(delivery);
            }
        }
        Ok(())
    }

    /// Whether the area's own memory is the wholesaler's.
    pub fn has_own_memory(&self) -> bool {
        self.first.delivery.contains(self.first.area.base().addr().get())
    }

    pub fn flags(&self) -> u64 {
        self.flags
    }
}

/// Makes an area at `base`, or in memory from `supply` if that is null.
///
/// # Safety
/// Unless `base` is null, as for [`init`].
pub unsafe fn define(
    base: *mut u8,
    bytes: usize,
    flags: u64,
    supply: &'static Supply,
) -> Result<Region> {
    // SAFETY: the caller's promise, or a delivery of that size.
    let init = |base| unsafe { init(base, bytes, flags & !EXTEND) };
    if !base.is_null() && flags & EXTEND == 0 {
        return init(base);
    }
    let size = usable_size(bytes)?;
    let delivery = supply.deliver(if base.is_null() { size } else { 0 }, 0)?;
    let base = if base.is_null() { (delivery.start + RECORD_BYTES) as *mut u8 } else { base };
    let made = record_key::issue(base, delivery.start).and_then(|key| Ok((init(base)?, key)));
    // SAFETY: the delivery is this call's own, and has room for the record.
    unsafe {
        let (area, key) = made.inspect_err(|_| (supply.wholesaler)().take_back(delivery))?;
        let first = Component { area, delivery, next: AtomicPtr::default() };
        let record = Record { first, current: AtomicPtr::default(), supply, flags };
        (delivery.start as *mut Record).write(record);
        area.header(RECORD_KEY).store(key, Relaxed);
        area.header(FLAGS).store(flags, Release);
        Ok(area)
    }
}

/// Returns the first delivery of an area that has no other components.
///
/// # Safety
/// Nothing else uses the area during this call, or after it if that is in the delivery.
pub unsafe fn abandon(area: Region) {
    let Some(record) = record_of(area) else { return };
    let (delivery, wholesaler) = (record.first.delivery, (record.supply.wholesaler)());
    area.header(RECORD_KEY).store(0, Relaxed);
    area.header(FLAGS).fetch_and(!EXTEND, Relaxed);
    if record.has_own_memory() {
        area.header(MAGIC).store(0, Relaxed);
    }
    // SAFETY: no key leads to the delivery any more.
    unsafe { wholesaler.take_back(delivery) };
}

pub fn record_of(area: Region) -> Option<&'static Record> {
    let record = record_key::redeem(area.base().as_ptr(), area.header(RECORD_KEY).load(Relaxed))?;
    // SAFETY: `define` issued the key for this record, and `abandon` takes it away.
    Some(unsafe { &*(record as *const Record) })
}

/// The record of the area, if that is extensible.
pub fn chain(area: Region) -> Result<Option<&'static Record>> {
    area.recognize()?;
    if area.flags() & EXTEND == 0 {
        return Ok(None);
    }
    record_of(area).map(Some).ok_or(Error::AreaMoved)
}

/// This area, and those that extend it.
pub fn components(area: Region) -> Result<impl Iterator<Item = Region>> {
    let later = chain(area)?.into_iter().flat_map(|it| it.first.onward().skip(1));
    Ok(core::iter::once(area).chain(later.map(|it| it.area)))
}

/// Checks that the memory that the area has from the wholesaler, if any, reaches to `size`.
pub fn check_room(area: Region, size: usize) -> Result<()> {
    match record_of(area).filter(|it| it.has_own_memory()) {
        Some(record) if size > record.first.delivery.len - RECORD_BYTES => Err(Error::AreaTooLarge),
        _ => Ok(()),
    }
}

/// How far the byte at `offset` in `component` is from `area`, modulo 2^64.
pub fn offset_through(area: Region, component: Region, offset: usize) -> usize {
    (component.base().addr().get() + offset).wrapping_sub(area.base().addr().get())
}

/// Has `alloc` make a block that fits in `size`, in any of the area's components.
#[inline(always)]
pub fn in_any_component(
    area: Region,
    size: usize,
    alloc: impl Fn(Region) -> Result<usize>,
) -> Result<usize> {
    match chain(area)? {
        Some(record) => record.alloc(size, alloc).map(|(it, data)| offset_through(area, it, data)),
        None => alloc(area),
    }
}

/// The component that `offset` leads to from `area`, and the offset in that.
#[inline(always)]
pub fn locate(area: Region, offset: usize) -> Result<(Region, usize)> {
    let address = area.base().addr().get().wrapping_add(offset);
    if chain(area)?.is_none() || area.holds(address) {
        return Ok((area, offset));
    }
    let component = components(area)?.find(|it| it.holds(address)).ok_or(Error::ForeignBlock)?;
    Ok((component, address - component.base().addr().get()))
}

pub fn alloc(area: Region, size: usize) -> Result<usize> {
    in_any_component(area, size, |it| flagged::alloc(it, size, None))
}
