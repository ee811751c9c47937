//! Any bytes as an area in memory, of either version.
#![no_main]

use plimem::area::RawArea;
use plimem_fuzz::format::HEADER;
use plimem_fuzz::mutation::Mutant;
use plimem_fuzz::seeds::{self, Seed};
use plimem_fuzz::{fenced::Fenced, input::Input, salvage::salvage, script::Script, trust::Trust};
use std::sync::LazyLock;

static SEEDS: LazyLock<Vec<Seed>> = LazyLock::new(seeds::areas);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| run(&mut Input(bytes)));

fn run(input: &mut Input) {
    let mut mutant = Mutant::of(&SEEDS, input);
    plimem_fuzz::begin_case(1);
    let room = mutant.bytes.len().next_multiple_of(16).max(HEADER);
    mutant.bytes.resize(room, 0);
    mutant.mend_area(input);
    let mut memory = Fenced::copy_of(&mutant.bytes);
    // SAFETY: the memory has that size, and outlives the script.
    if let Ok(area) = unsafe { RawArea::at(memory.base(), room) } {
        let trust = if mutant.is_changed { Trust::Unchecked } else { Trust::Whole };
        Script::new(area, room, trust, &mutant.seed.blocks).run(input);
    }
    if input.below(4) == 1 {
        salvage(memory.bytes(), input);
    }
}
