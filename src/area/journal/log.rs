//! Reading the log, whose bytes are untrusted.

use crate::area::layout::format::*;
use crate::area::layout::{Region, Store};
use crate::sync::atomic::Ordering::Relaxed;
use crate::{Error, Result};

/// Copies the log, and checks that it stays among the logged words.
pub fn read(region: Region, stores: &mut [Store; LOG_CAPACITY]) -> Result<&[Store]> {
    parse(|offset| region.header(offset).load(Relaxed), region.size()?, stores)
}

/// The stores that recovery would make in an area of `size`, whose header `read` gives.
#[cfg(feature = "internals")]
pub fn committed(read: impl Fn(usize) -> u64, size: usize) -> Vec<Store> {
    let mut stores = [Store::default(); LOG_CAPACITY];
    let log = parse(&read, size, &mut stores).unwrap_or_default();
    let is_torn = ![0, sum_of(log)].contains(&read(LOG_SUM));
    if read(LOCK) & crate::area::lock::word::COMMITTED == 0 || is_torn {
        Vec::new()
    } else {
        log.to_vec()
    }
}

fn parse(
    read: impl Fn(usize) -> u64,
    size: usize,
    stores: &mut [Store; LOG_CAPACITY],
) -> Result<&[Store]> {
    let logged = FIRST_LOGGED as u64..size as u64;
    let capacity = if read(SALT) & UPGRADED != 0 { LOG_CAPACITY } else { SHORT_LOG };
    let stores = stores[..capacity].get_mut(..read(LOG_LEN) as usize).ok_or(Error::AreaBadLog)?;
    for (store, entry) in stores.iter_mut().zip((0..).map(log_entry)) {
        *store = Store { offset: read(entry), value: read(entry + WORD) };
        if !logged.contains(&store.offset) || !store.offset.is_multiple_of(WORD as u64) {
            return Err(Error::AreaBadLog);
        }
    }
    Ok(stores)
}

/// Never 0.
pub fn sum_of(stores: &[Store]) -> u64 {
    let words = stores.iter().flat_map(|store| [store.offset, store.value]);
    let sum = words.fold(0, |sum, word| crc32c::crc32c_append(sum, &word.to_ne_bytes()));
    1 << 32 | u64::from(sum)
}
