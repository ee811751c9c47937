//! What an area should hold, and seeded changes to both.

use crate::area_support::{Choices, Fenced};
use plimem::area::{Latch, RawArea};
use plimem::{Area, Error, Offset, Transaction};
use std::collections::BTreeMap;

pub const LATCH_BYTES: usize = size_of::<Latch>();
pub const HOME_BYTES: usize = LATCH_BYTES + 200;
const PRIVATE: u32 = 1;
pub const DONT_FREE: u32 = 8;
pub const NO_FREEING: u32 = 16;

/// An empty area in `memory`.
pub fn area_in(memory: &mut Fenced, flags: u32) -> Area<'_> {
    memory.init_as(2, flags & !PRIVATE);
    let area = Area::open(bytemuck::cast_slice_mut(memory.slice())).unwrap();
    // SAFETY: it is made again in place. `Area` refuses a private one only lest threads share it.
    unsafe { RawArea::init_with(raw(area).base(), area.check().unwrap().size, flags) }.unwrap();
    area
}

pub fn raw(area: Area) -> RawArea {
    // SAFETY: no test keeps it longer than the area.
    unsafe { area.raw() }
}

#[derive(Clone, Debug)]
pub struct World {
    pub latch: Offset<Latch>,
    /// The data by its offset: what follows the latch, and each other block's.
    pub data: BTreeMap<u64, Vec<u8>>,
    /// The blocks that were freed in this transaction, and those that were allocated.
    pub freed: usize,
    pub allocated: usize,
    /// Live blocks that hold none of `data`.
    pub others: usize,
}

impl World {
    pub fn new(area: Area, name: &str) -> World {
        let home = area.named_slice::<u8>(name, HOME_BYTES).unwrap().0;
        let data = [(home.get() + LATCH_BYTES as u64, vec![0; HOME_BYTES - LATCH_BYTES])].into();
        World { latch: home.field(0), data, freed: 0, allocated: 0, others: 0 }
    }

    /// Stores, allocates or frees, with sizes below 2^`bits`. The area may be full.
    pub fn change(&mut self, transaction: &mut Transaction, choices: &mut Choices, bits: u32) {
        let offset = *self.data.keys().nth(choices.below(self.data.len())).unwrap();
        let (fill, len) = (choices.below(255) as u8 + 1, self.data[&offset].len());
        let start = choices.below(len);
        let place = offset + start as u64;
        let result = match choices.below(8) {
            0 | 1 => {
                let bytes = vec![fill; 1 + choices.size(bits)];
                transaction.alloc_slice(&bytes).map(|block| {
                    assert_eq!(self.data.insert(block.get(), bytes), None);
                    self.allocated += 1;
                })
            }
            2 | 3 if offset != self.latch.get() + LATCH_BYTES as u64 => {
                transaction.free(Offset::<u8>::new(offset)).map(|()| {
                    self.data.remove(&offset);
                    self.freed += 1;
                })
            }
            4 => transaction.get_mut(Offset::<u8>::new(place)).map(|mut lent| {
                let byte = &mut self.data.get_mut(&offset).unwrap()[start];
                assert_eq!(*lent, *byte);
                (*lent, *byte) = (fill, fill);
            }),
            _ => {
                let bytes = vec![fill; choices.size(bits + 2).min(len - start)];
                transaction.set_slice(Offset::new(place), &bytes).map(|()| {
                    self.data.get_mut(&offset).unwrap()[start..][..bytes.len()].fill(fill);
                })
            }
        };
        assert!(matches!(result, Ok(()) | Err(Error::AreaFull)), "{result:?}");
    }

    /// Begins a transaction and makes `steps` changes. It gives what a commit would leave.
    pub fn open<'a>(
        &self,
        area: Area<'a>,
        choices: &mut Choices,
        steps: usize,
        bits: u32,
    ) -> (Transaction<'a>, World) {
        let mut transaction = area.begin(self.latch).unwrap();
        let mut next = World { freed: 0, allocated: 0, ..self.clone() };
        (0..steps).for_each(|_| next.change(&mut transaction, choices, bits));
        (transaction, next)
    }

    pub fn commit(&mut self, area: Area, choices: &mut Choices, steps: usize, bits: u32) {
        let (transaction, next) = self.open(area, choices, steps, bits);
        transaction.commit().unwrap();
        *self = next;
    }

    /// Whether `area` holds just this. It takes no latch, and so repairs nothing.
    pub fn is_in(&self, area: Area) -> bool {
        let census = area.check().unwrap();
        let holds = |(&offset, bytes): (&u64, &Vec<u8>)| {
            assert!(offset as usize + bytes.len() <= census.size);
            // SAFETY: the bytes are inside the area, and nothing changes them meanwhile.
            bytes
                == unsafe {
                    std::slice::from_raw_parts(raw(area).base().add(offset as usize), bytes.len())
                }
        };
        census.live_blocks == self.data.len() + self.others && self.data.iter().all(holds)
    }
}

/// Removes every name and frees every block, which a mark or a record that was left would prevent.
pub fn take_apart(area: Area) {
    area.names().unwrap().iter().for_each(|name| area.remove_named(name).unwrap());
    while let Some((block, _)) = raw(area).next_block(0).unwrap() {
        raw(area).free(block).unwrap();
    }
    assert_eq!(area.check().unwrap().live_bytes, 0);
}
