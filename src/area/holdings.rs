//! What an area has from the wholesaler: its own memory, or the components that extend it.
//!
//! The pointers lie outside the area, whose bytes are untrusted. Its header has only a `ticket`.
//! Each component is an ordinary area, so `freen_` needs none of this. The chain only grows until
//! the area is emptied or released, and so threads can share it with no lock of its own.

use super::format::*;
use super::{RawArea, ticket, usable_size};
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
const _: () = assert!(size_of::<Holdings>() <= RECORD_BYTES);

/// Where the memory comes from.
pub(crate) struct Supply {
    pub wholesaler: &'static Wholesaler,
    /// Has the retailers give back what they can spare.
    pub relieve: fn(),
}

impl Supply {
    /// Room for a record and an area of `least` bytes, or of `standard` if that is to be had.
    fn deliver(&self, least: usize, standard: usize) -> Result<Extent> {
        let order = Order::standard(RECORD_BYTES + least, standard);
        let again = |_| {
            (self.relieve)();
            self.wholesaler.reclaiming(|| self.wholesaler.deliver(order))
        };
        Ok(self.wholesaler.deliver(order).or_else(again)?.extent)
    }
}

/// An area of the chain. It lies at the start of `delivery`.
struct Component {
    area: RawArea,
    delivery: Extent,
    next: AtomicPtr<Component>,
}

/// The record of a defined area, at the start of its first delivery.
pub(super) struct Holdings {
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

impl Holdings {
    /// Gives a component, and the offset in it of a new block of `size`.
    pub fn alloc(&self, size: usize) -> Result<(RawArea, usize)> {
        // SAFETY: a component lasts as long as its chain is used.
        let current = unsafe { self.current.load(Acquire).as_ref() }.unwrap_or(&self.first);
        let others = self.first.onward().filter(|&it| !core::ptr::eq(it, current));
        for component in core::iter::once(current).chain(others) {
            let area = component.area;
            let data = match core::ptr::eq(component, &self.first) {
                true => area.alloc_here(size),
                false => area.alloc(size - BLOCK_HEADER_BYTES),
            };
            if data != Err(Error::AreaFull) {
                if !core::ptr::eq(component, current) {
                    self.current.store(core::ptr::from_ref(component).cast_mut(), Release);
                }
                return Ok((area, data?));
            }
        }
        self.extend(size)
    }

    /// Allocates in a new component before any other thread can see that.
    #[cold]
    fn extend(&self, size: usize) -> Result<(RawArea, usize)> {
        let least = usable_size(HEADER_BYTES + size)?;
        let held: usize = self.first.onward().map(|it| it.delivery.len).sum();
        let delivery =
            self.supply.deliver(least, held.clamp(LEAST_COMPONENT_BYTES, MOST_GROWTH_BYTES))?;
        let bytes = (delivery.len - RECORD_BYTES).min(MOST_AREA_BYTES);
        let (new, flags) = (delivery.start as *mut Component, (self.flags & !EXTEND) as u32);
        // SAFETY: the delivery is this call's own, and has room for the record and the area.
        let (area, data) = unsafe {
            let made = RawArea::init_with(new.cast::<u8>().add(RECORD_BYTES), bytes, flags)
                .and_then(|area| Ok((area, area.alloc(size - BLOCK_HEADER_BYTES)?)))
                .inspect_err(|_| self.supply.wholesaler.take_back(delivery))?;
            new.write(Component { area: made.0, delivery, next: AtomicPtr::default() });
            made
        };
        // A link that is taken leads on to one that may not be.
        let append =
            |it: &Component| it.next.compare_exchange(null_mut(), new, AcqRel, Acquire).is_ok();
        self.first.onward().any(append);
        self.current.store(new, Release);
        Ok((area, data))
    }

    /// Returns all components but the first. Only the system free area has several users, and it
    /// is refused.
    pub fn drop_components(&self) -> Result<()> {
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
                    let _ = area.empty();
                }
                next = later.into_inner();
                self.supply.wholesaler.take_back(delivery);
            }
        }
        Ok(())
    }
}

impl RawArea {
    /// Makes an area at `base`, or in memory from `supply` if that is null. With `EXTEND` but not
    /// `PRIVATE`, any thread may use it, and it lasts for good.
    ///
    /// # Safety
    /// Unless `base` is null, as for [`RawArea::init_with`].
    pub(crate) unsafe fn define(
        base: *mut u8,
        bytes: usize,
        flags: u32,
        supply: &'static Supply,
    ) -> Result<RawArea> {
        // SAFETY: the caller's promise, or a delivery of that size.
        let init = |base| unsafe { RawArea::init_with(base, bytes, flags & !RawArea::EXTEND) };
        if !base.is_null() && flags & RawArea::EXTEND == 0 {
            return init(base);
        }
        let size = usable_size(bytes)?;
        let delivery = supply.deliver(if base.is_null() { size } else { 0 }, 0)?;
        let base = if base.is_null() { (delivery.start + RECORD_BYTES) as *mut u8 } else { base };
        let made = ticket::issue(base, delivery.start).and_then(|ticket| Ok((init(base)?, ticket)));
        // SAFETY: the delivery is this call's own, and has room for the record.
        unsafe {
            let (area, ticket) = made.inspect_err(|_| supply.wholesaler.take_back(delivery))?;
            let first = Component { area, delivery, next: AtomicPtr::default() };
            let holdings =
                Holdings { first, current: AtomicPtr::default(), supply, flags: flags.into() };
            (delivery.start as *mut Holdings).write(holdings);
            area.0.header(TICKET).store(ticket, Relaxed);
            area.0.header(FLAGS).store(flags.into(), Release);
            Ok(area)
        }
    }

    /// Returns all that the area has from the wholesaler, and tells whether that included its own
    /// memory. If not, it is left empty and no longer extensible.
    ///
    /// # Safety
    /// Nothing else uses the area during this call, or after it if the result is true.
    pub(crate) unsafe fn release(self) -> Result<bool> {
        self.chain()?;
        let Some(holdings) = self.holdings() else {
            self.empty()?;
            self.0.reveal_all();
            return Ok(false);
        };
        let is_inside = holdings.first.delivery.contains(self.base().addr());
        if is_inside && holdings.flags & ZERO_ON_FREE == 0 {
            holdings.drop_components()?;
        } else {
            self.empty()?;
            self.0.reveal_all();
        }
        // SAFETY: the caller's promise.
        unsafe { self.abandon() };
        Ok(is_inside)
    }

    /// Returns the first delivery of an area that has no other components.
    ///
    /// # Safety
    /// As for [`RawArea::release`].
    pub(crate) unsafe fn abandon(self) {
        let Some(holdings) = self.holdings() else { return };
        let (delivery, wholesaler) = (holdings.first.delivery, holdings.supply.wholesaler);
        self.0.header(TICKET).store(0, Relaxed);
        self.0.header(FLAGS).fetch_and(!EXTEND, Relaxed);
        if delivery.contains(self.base().addr()) {
            self.0.header(MAGIC).store(0, Relaxed);
        }
        // SAFETY: no ticket leads to the delivery any more.
        unsafe { wholesaler.take_back(delivery) };
    }

    fn holdings(self) -> Option<&'static Holdings> {
        let record = ticket::redeem(self.base(), self.0.header(TICKET).load(Relaxed))?;
        // SAFETY: `define` issued the ticket for this record, and `release` takes it away.
        Some(unsafe { &*(record as *const Holdings) })
    }

    /// The record of the area, if that is extensible.
    pub(super) fn chain(self) -> Result<Option<&'static Holdings>> {
        self.0.recognize()?;
        if self.0.flags() & EXTEND == 0 {
            return Ok(None);
        }
        self.holdings().map(Some).ok_or(Error::AreaMoved)
    }

    /// This area, and those that extend it.
    pub(super) fn components(self) -> Result<impl Iterator<Item = RawArea>> {
        let later = self.chain()?.into_iter().flat_map(|it| it.first.onward().skip(1));
        Ok(core::iter::once(self).chain(later.map(|it| it.area)))
    }

    /// Checks that the memory that the area has from the wholesaler, if any, reaches to `size`.
    pub(super) fn check_room(self, size: usize) -> Result<()> {
        let delivery = self.holdings().map(|it| it.first.delivery);
        match delivery.filter(|it| it.contains(self.base().addr())) {
            Some(delivery) if size > delivery.len - RECORD_BYTES => Err(Error::AreaTooLarge),
            _ => Ok(()),
        }
    }

    /// Frees the locks that other threads held when this process was forked.
    ///
    /// # Safety
    /// This is the only thread of a new child, and the area is in private memory.
    pub(crate) unsafe fn clear_locks_after_fork(self) -> Result<()> {
        let is_locked = |area: &RawArea| area.0.header(LOCK).load(Relaxed) != 0;
        // SAFETY: the owners do not exist in this process.
        self.components()?.filter(is_locked).try_for_each(|area| unsafe { area.clear_lock() })
    }

    /// Whether `address` is in this component.
    pub(super) fn holds(self, address: usize) -> bool {
        self.0.size().is_ok_and(|size| address.wrapping_sub(self.base().addr()) < size)
    }

    /// How far the byte at `offset` in `component` is from this area, modulo 2^64.
    pub(super) fn offset_through(self, component: RawArea, offset: usize) -> usize {
        (component.base().addr() + offset).wrapping_sub(self.base().addr())
    }
}
