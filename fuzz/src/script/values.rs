//! Calls on an area as a whole.

use super::Script;
use crate::fenced::{Fenced, MOST_BYTES};
use crate::input::Input;
use crate::trust::Trust;
use plimem::area::RawArea;

impl Script {
    pub(super) fn call_on_value(&mut self, input: &mut Input) {
        let (area, trust) = (self.area, self.trust);
        match input.below(10) {
            0 => _ = (trust.judge(area.info()), trust.judge(area.count())),
            1 => {
                if let Some(bytes @ 1..) = trust.judge(area.available()) {
                    let data = area.alloc(bytes);
                    assert!(trust == Trust::Unchecked || data != Err(plimem::Error::AreaFull));
                    trust.judge(data);
                }
            }
            2 => _ = trust.judge(area.empty()),
            3 => _ = (trust.judge(area.upgrade()), trust.judge(area.version())),
            // SAFETY: the memory has that size.
            4 => _ = trust.judge(unsafe { area.redef(self.room.saturating_sub(input.size())) }),
            // SAFETY: no call is running.
            5 => _ = trust.judge(unsafe { area.clear_lock() }),
            6 => self.copy(input, |copy| copy.assign(area)),
            7 => self.copy(input, |copy| {
                let mut stored = vec![0; area.stored_bytes()?.min(MOST_BYTES)];
                let length = area.write_extent(&mut stored)?;
                let read = copy.read_extent(&stored[..length]);
                assert!(trust == Trust::Unchecked || read != Err(plimem::Error::ExtentDamaged));
                read.map(drop)
            }),
            8 => {
                let (_memory, source) = Fenced::with_area(4096, 0);
                source.named(b"a", input.below(256) * 8).unwrap();
                trust.judge(area.assign(source));
            }
            _ => {}
        }
        self.walk();
    }

    /// Has `fill` give another area this one's value, and perhaps assigns that back.
    fn copy(&mut self, input: &mut Input, fill: impl FnOnce(RawArea) -> plimem::Result<()>) {
        let len = input.pick(&[self.room.min(MOST_BYTES) & !15, 4096]).max(1024);
        let (_memory, copy) = Fenced::with_area(len, 0);
        if input.flag() {
            copy.downgrade_new();
        }
        if self.trust.judge_with_latches(fill(copy)).is_some() {
            copy.check().expect("a copy is sound");
            if input.flag() {
                self.trust.judge(self.area.assign(copy));
            }
        }
    }
}
