//! Any bytes as a stored extent.
#![no_main]

use plimem::area::RawArea;
use plimem_fuzz::format::{mend_extent_lengths, mend_extent_sums};
use plimem_fuzz::mutation::Mutant;
use plimem_fuzz::seeds::{self, Seed};
use plimem_fuzz::{fenced::Fenced, input::Input, salvage::salvage, script::Script, trust::Trust};
use std::sync::LazyLock;

static SEEDS: LazyLock<Vec<Seed>> = LazyLock::new(seeds::extents);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| run(&mut Input(bytes)));

fn run(input: &mut Input) {
    let mut mutant = Mutant::of(&SEEDS, input);
    plimem_fuzz::begin_case(1);
    let spared = input.byte();
    if spared & 1 == 0 {
        mend_extent_lengths(&mut mutant.bytes);
    }
    if spared & 2 == 0 {
        mend_extent_sums(&mut mutant.bytes);
    }
    let room = input.pick(&[16 << 10, 96 << 10, 1024]);
    let flags = input.pick(&[0, RawArea::PRIVATE, RawArea::ZERO_ON_FREE, RawArea::NO_FREEING]);
    let (mut memory, area) = Fenced::with_area(room, flags);
    if input.below(4) == 1 {
        area.downgrade_new();
    }
    let old = area.alloc(100).unwrap();
    if area.read_extent(Fenced::copy_of(&mutant.bytes).bytes()).is_err() {
        assert_eq!(area.next_block(0), Ok(Some((old, 112))), "a refusal changed the area");
    }
    let trust = if mutant.is_changed { Trust::Checked } else { Trust::Whole };
    Script::new(area, room, trust, &[]).run(input);
    match input.below(8) {
        1 => salvage(memory.bytes(), input),
        2 => salvage(&mutant.bytes, input),
        _ => {}
    }
}
