//! Allocating, freeing and naming blocks.

use super::{Script, plain_part};
use crate::input::Input;
use plimem::area::AreaLink;

impl Script {
    pub(super) fn call_on_blocks(&mut self, input: &mut Input) {
        let (area, call, bytes) = (self.area, input.below(12), input.size());
        let data = self.block(input).0;
        let new = match call {
            0 | 1 => area.alloc(bytes),
            2 => area.alloc_aligned(bytes, 1 << input.below(64)),
            3 => {
                let links = self.links(input);
                area.alloc_linked(bytes, &[0xAB; 40][..input.below(41)], &links)
            }
            // SAFETY: nothing else uses the block.
            4 => unsafe { area.realloc(data, bytes) }.inspect(|_| self.forget(data)),
            5 | 6 => return self.free(data, |_| area.free(data)),
            7 => return self.free(data, |script| area.free_linked(data, &script.links(input))),
            8 => return self.churn(bytes, input.byte()),
            _ => return self.call_on_names(call - 9, bytes, input),
        };
        if let Some(data) = self.trust.judge(new) {
            self.note_new(data, bytes);
        }
    }

    fn free(&mut self, data: usize, free: impl FnOnce(&mut Script) -> plimem::Result<()>) {
        let result = free(self);
        if self.trust.judge(result).is_some() {
            self.forget(data);
        }
    }

    /// Enough calls to fill a subpool, or to use up a reserve.
    fn churn(&mut self, bytes: usize, count: u8) {
        let (area, trust) = (self.area, self.trust);
        let blocks: Vec<_> = (0..count).map_while(|_| trust.judge(area.alloc(bytes))).collect();
        let _ = blocks.into_iter().try_for_each(|data| trust.judge(area.free(data)));
    }

    fn links(&mut self, input: &mut Input) -> Vec<AreaLink> {
        let count = input.below(5);
        let link = |_| {
            let (block, value) = (self.block(input), input.pick(&[1, 0, AreaLink::NEW_BLOCK]));
            let slot = plain_part(block).start;
            if input.flag() || slot > self.room - 8 || !slot.is_multiple_of(8) {
                return AreaLink::root(self.trust.judge(self.area.root()).unwrap_or(0), value);
            }
            // SAFETY: the word is aligned, and in the area's memory.
            let expected = unsafe { self.area.base().add(slot).cast::<u64>().read() };
            AreaLink { block: block.0 as u64, field: (slot - block.0) as u64, expected, value }
        };
        (0..count).map(link).collect()
    }

    fn call_on_names(&mut self, call: usize, bytes: usize, input: &mut Input) {
        let (area, trust) = (self.area, self.trust);
        let mut list = vec![0; input.pick(&[4096, 0, 10])];
        trust.judge(area.list_names(&mut list));
        let listed: Vec<_> = list.split(|&byte| byte == 0).take(16).collect();
        let len = input.size();
        let name = if input.flag() { input.bytes(len) } else { input.pick(&listed) };
        match call {
            0 => {
                if let Some((data, true)) = trust.judge(area.named(name, bytes)) {
                    self.note_new(data, bytes);
                }
            }
            1 => {
                let found = trust.judge(area.find_named(name)).flatten();
                assert!(found.is_none_or(|(data, len)| data + len <= self.room));
            }
            _ => _ = trust.judge(area.remove_named(name)).map(|()| self.walk()),
        }
    }
}
