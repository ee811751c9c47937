//! The stored form of an extent: version 1, and damage to it.

use crate::area_support::{Choices, VERSIONS};
use crate::model::{Modelled, stored};
use plimem::Error;

/// Written by version 1. Every later release must read it: never make it again.
const VERSION_1: &[u8] = include_bytes!("../samples/v1.extent");
const LABEL_BYTES: usize = 48;

#[test]
#[cfg(target_endian = "little")]
fn version_1_is_read() {
    let mut target = Modelled::new(736, 0);
    let area = target.area;
    assert_eq!(area.read_extent(VERSION_1), Ok(VERSION_1.len()));
    assert_eq!((area.root(), area.check().map(|it| it.live_blocks)), (Ok(688), Ok(2)));
    assert_eq!(
        (area.next_block(0), area.next_block(576)),
        (Ok(Some((576, 16))), Ok(Some((688, 48))))
    );
    assert!(target.memory.slice()[576..].starts_with(b"Klensin\0"));
    assert!(target.memory.slice()[688..].starts_with(b"Sorrentino\0"));
    assert!(stored(area) == VERSION_1);
    assert_eq!(Modelled::new(720, 0).area.read_extent(VERSION_1), Err(Error::AreaTooSmallForValue));
}

fn sample(choices: &mut Choices) -> Vec<u8> {
    let mut source = Modelled::new(2048, 0);
    (0..12).for_each(|_| source.alloc(choices));
    (0..3).for_each(|_| source.free(choices));
    stored(source.area)
}

#[test]
fn every_flipped_bit_and_every_cut_is_named_and_changes_nothing() {
    let choices = &mut Choices::new(1);
    let (sound, mut target) = (sample(choices), Modelled::new(2048, 0));
    target.alloc(choices);
    for bit in 0..sound.len() * 8 {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        let place = if cfg!(target_endian = "big") { bit ^ 56 } else { bit };
        let cause = match place {
            ..56 => Error::NotAnExtent,
            56..64 => Error::AreaVersion,
            _ => Error::ExtentDamaged,
        };
        assert_eq!(target.area.read_extent(&bytes), Err(cause), "bit {bit}");
        assert_eq!(target.area.read_extent(&sound[..bit / 8]), Err(Error::ExtentCutShort));
    }
    target.verify();
}

#[test]
fn a_forgery_with_true_sums_is_refused_or_gives_a_sound_area() {
    let mut outcomes = [0; 2];
    for seed in 0..3000 {
        let choices = &mut Choices::new(seed);
        let mut target = Modelled::of_version(VERSIONS[seed as usize % 2], 2048, 0);
        let mut bytes = sample(choices);
        target.alloc(choices);
        let words = bytes.as_chunks_mut::<8>().0;
        let at = 1 + choices.below((words.len() - 1).min(16));
        let change = [8, 16, 32, -16, -32, 4096, i64::MIN, -1024][choices.below(8)];
        words[at] = u64::from_ne_bytes(words[at]).wrapping_add_signed(change).to_ne_bytes();
        for (place, summed) in [(32, LABEL_BYTES..bytes.len()), (40, 0..40)] {
            let sum = u64::from(crc32c::crc32c(&bytes[summed]));
            bytes[place..][..8].copy_from_slice(&sum.to_ne_bytes());
        }
        let result = target.area.read_extent(&bytes);
        outcomes[usize::from(result.is_ok())] += 1;
        if result.is_ok() { target.area.check().map(drop).unwrap() } else { target.verify() }
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}
