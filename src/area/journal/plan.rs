//! A call's changes, gathered in local memory before any of them is made.

use crate::area::layout::format::LOG_CAPACITY;
use crate::area::layout::{Store, View};
use crate::{Error, Result};

/// At most one store for each word, so the stores can be made in any order, any number of times.
pub struct Plan {
    pub view: View,
    len: usize,
    capacity: usize,
    /// A bit for each hash of a planned word, so that most reads need no search.
    planned: u64,
    stores: [Store; LOG_CAPACITY],
}

impl Plan {
    #[inline]
    pub fn new(view: View) -> Plan {
        Plan { capacity: view.log_capacity(), ..Plan::draft(view) }
    }

    /// A plan that may outgrow version 1's log, and so is not to be committed as it is.
    #[inline]
    pub fn draft(view: View) -> Plan {
        Plan { view, len: 0, capacity: LOG_CAPACITY, planned: 0, stores: Default::default() }
    }

    #[inline]
    pub fn stores(&self) -> &[Store] {
        &self.stores[..self.len]
    }

    /// How many more words it can take.
    pub fn room(&self) -> usize {
        self.capacity - self.len
    }

    /// Starts afresh, once the stores have been made.
    #[inline]
    pub fn clear(&mut self) {
        (self.len, self.planned) = (0, 0);
    }

    /// The word as it will be once the plan is applied.
    #[inline(always)]
    pub fn get(&self, offset: usize) -> Result<u64> {
        self.position(offset).map_or_else(|| self.view.get(offset), |at| Ok(self.stores[at].value))
    }

    #[inline(always)]
    pub fn set(&mut self, offset: usize, value: u64) -> Result<()> {
        let at = self.position(offset).unwrap_or(self.len);
        let store = self.stores.get_mut(at).filter(|_| at < self.capacity);
        *store.ok_or(Error::AreaBadLog)? = self.view.store(offset, value)?;
        self.len = self.len.max(at + 1);
        self.planned |= bit_of(offset);
        Ok(())
    }

    #[inline]
    pub fn extend(&mut self, stores: &[Store]) -> Result<()> {
        stores.iter().try_for_each(|store| self.set(store.offset as usize, store.value))
    }

    #[inline(always)]
    fn position(&self, offset: usize) -> Option<usize> {
        if self.planned & bit_of(offset) == 0 {
            return None;
        }
        self.search(offset)
    }

    #[inline(never)]
    fn search(&self, offset: usize) -> Option<usize> {
        self.stores().iter().rposition(|store| store.offset == offset as u64)
    }
}

#[inline(always)]
fn bit_of(offset: usize) -> u64 {
    1 << (offset.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 58)
}
