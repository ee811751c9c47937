//! Random calls on a few areas of every size and flag, against maps of what each should hold.

use crate::area_support::{Choices, Fenced, VERSIONS};
use plimem::Error;
use plimem::area::{AreaLink, RawArea};
use std::collections::BTreeMap;

const HEADER: usize = RawArea::HEADER_BYTES;
const BLOCK_HEADER: usize = RawArea::BLOCK_HEADER_BYTES;
/// Every live block is filled with this, but for its first word. No header or link has it.
const SECRET: u64 = 0xA5A5_A5A5_A5A5_A5A5;

pub struct Modelled {
    pub memory: Fenced,
    pub area: RawArea,
    version: u32,
    flags: u32,
    root: u64,
    /// For each offset, the usable bytes and the first word.
    blocks: BTreeMap<usize, (usize, u64)>,
}

impl Modelled {
    pub fn new(bytes: usize, flags: u32) -> Modelled {
        Modelled::of_version(2, bytes, flags)
    }

    pub fn of_version(version: u32, bytes: usize, flags: u32) -> Modelled {
        let mut memory = Fenced::new(bytes);
        memory.slice().fill(0xEE);
        let area = memory.init_as(version, flags);
        Modelled { memory, area, version, flags, root: 0, blocks: BTreeMap::new() }
    }

    fn words(&mut self, offset: usize, bytes: usize) -> &mut [[u8; 8]] {
        self.memory.slice()[offset..][..bytes].as_chunks_mut().0
    }

    fn extent(&self) -> usize {
        self.blocks.last_key_value().map_or(HEADER, |(offset, (bytes, _))| offset + bytes)
    }

    fn gaps(&self) -> Vec<usize> {
        let ends = self.blocks.iter().map(|(offset, (bytes, _))| offset + bytes);
        let starts = self.blocks.keys().map(|offset| offset - BLOCK_HEADER);
        let pairs = [HEADER].into_iter().chain(ends).zip(starts.chain([self.memory.bytes]));
        pairs.map(|(end, start)| start - end).filter(|&gap| gap != 0).collect()
    }

    fn available(&self) -> usize {
        self.gaps().into_iter().max().map_or(0, |gap| gap - BLOCK_HEADER)
    }

    fn walk(&self) -> Vec<(usize, usize)> {
        let next = |offset| self.area.next_block(offset).unwrap();
        std::iter::successors(next(0), |&(offset, _)| next(offset)).collect()
    }

    pub fn alloc(&mut self, choices: &mut Choices) {
        let (bytes, is_linked) = (choices.size(11).max(1), choices.below(4) == 0);
        let result = match is_linked {
            true => self.area.alloc_linked(
                bytes,
                &[],
                &[AreaLink::root(self.root, AreaLink::NEW_BLOCK)],
            ),
            false => self.area.alloc(bytes),
        };
        let Ok(offset) = result else {
            return assert!(result == Err(Error::AreaFull) && bytes > self.available());
        };
        if self.flags & RawArea::NO_FREEING != 0 && !is_linked {
            let fits_on_top = self.extent() + BLOCK_HEADER + bytes <= self.memory.bytes;
            assert_eq!(offset == self.extent() + BLOCK_HEADER, fits_on_top);
        }
        self.root = if is_linked { offset as u64 } else { self.root };
        let before = self.blocks.range(..offset).next_back().map_or(0, |(&before, _)| before);
        let (found, usable) = self.area.next_block(before).unwrap().unwrap();
        assert!(found == offset && usable >= bytes);
        let (first, is_zeroed) =
            (choices.below(1 << 30) as u64, self.flags & RawArea::ZERO_ON_ALLOC != 0);
        let words = self.words(offset, usable);
        assert!(!is_zeroed || words.iter().all(|word| *word == [0; 8]));
        words.fill(SECRET.to_ne_bytes());
        words[0] = first.to_ne_bytes();
        self.blocks.insert(offset, (usable, first));
    }

    pub fn free(&mut self, choices: &mut Choices) {
        let chosen = choices.below(self.blocks.len().max(1));
        let Some((&offset, &(_, first))) = self.blocks.iter().nth(chosen) else { return };
        assert_eq!(self.area.free(offset + 8), Err(Error::ForeignBlock));
        if choices.below(4) == 0 {
            self.area.free_linked(offset, &[AreaLink::root(self.root, 1)]).unwrap();
            self.root = 1;
        } else {
            self.area.free(offset).unwrap();
        }
        if self.flags & (RawArea::DONT_FREE | RawArea::NO_FREEING) == 0 {
            self.blocks.remove(&offset);
            let is_left = self.words(offset, 8)[0] == first.to_ne_bytes();
            assert!(self.flags & RawArea::ZERO_ON_FREE == 0 || !is_left);
        }
    }

    /// Runs `assign`, which gives this area the value of `source` if it fits.
    pub fn take(
        &mut self,
        source: &Modelled,
        assign: impl Fn(RawArea) -> plimem::Result<()>,
    ) -> bool {
        let (before, fits) = (self.memory.slice().to_vec(), source.extent() <= self.memory.bytes);
        let result = assign(self.area);
        if fits {
            result.unwrap();
            (self.root, self.blocks) = (source.root, source.blocks.clone());
        } else {
            assert_eq!(result, Err(Error::AreaTooSmallForValue));
            assert!(before == self.memory.slice());
        }
        self.verify();
        fits
    }

    pub fn verify(&mut self) {
        let (census, info) = (self.area.check().unwrap(), self.area.info().unwrap());
        assert_eq!(self.area.version(), Ok(self.version));
        let expected: Vec<_> = self.blocks.iter().map(|(&at, &(bytes, _))| (at, bytes)).collect();
        assert_eq!((self.walk(), self.area.root()), (expected, Ok(self.root)));
        assert_eq!(
            (info.flags, info.size, info.extent),
            (self.flags, self.memory.bytes, self.extent())
        );
        assert_eq!((info.live_blocks, info.live_bytes), (self.blocks.len(), census.live_bytes));
        assert_eq!(
            (info.free_blocks, info.free_bytes),
            (self.gaps().len(), self.gaps().iter().sum())
        );
        let mut secrets = 0;
        for (offset, (bytes, first)) in self.blocks.clone() {
            let words = self.words(offset, bytes);
            assert_eq!(words[0], first.to_ne_bytes());
            assert!(words[1..].iter().all(|word| *word == SECRET.to_ne_bytes()));
            secrets += words.len() - 1;
        }
        if self.flags & RawArea::ZERO_ON_FREE != 0 {
            let all = self.words(0, info.size);
            assert_eq!(all.iter().filter(|word| **word == SECRET.to_ne_bytes()).count(), secrets);
        }
    }
}

pub fn stored(area: RawArea) -> Vec<u8> {
    let mut bytes = vec![0; area.stored_bytes().unwrap()];
    assert_eq!(area.write_extent(&mut bytes), Ok(bytes.len()));
    bytes
}

#[test]
fn areas_hold_what_the_model_holds() {
    let mut outcomes = [0; 2];
    for seed in 0..128 {
        let choices = &mut Choices::new(seed);
        // The first area has each combination of flags and version in turn.
        let mut versions = [seed as usize / 64, choices.below(2), choices.below(2)].into_iter();
        let flags = [seed as u32 % 32, choices.below(8) as u32, choices.below(2) as u32];
        let mut areas = flags.map(|flags| {
            let most = [300, 3000, 8000][choices.below(3)];
            let version = VERSIONS[versions.next().unwrap()];
            Modelled::of_version(version, 544 + 16 * choices.below(most), flags)
        });
        for _ in 0..1500 {
            areas.swap(0, choices.below(3));
            let [target, source, _] = &mut areas;
            match choices.below(200) {
                0 => {
                    target.area.empty().unwrap();
                    (target.root, target.blocks) = (0, BTreeMap::new());
                }
                1..4 => {
                    outcomes[usize::from(target.take(source, |it| it.assign(source.area)))] += 1
                }
                4..6 => {
                    let bytes = stored(source.area);
                    if target.take(source, |it| it.read_extent(&bytes).map(drop)) {
                        assert!(stored(target.area) == bytes);
                    }
                }
                6..9 => assert_eq!(target.area.available(), Ok(target.available())),
                9..12 => target.verify(),
                12 if choices.below(16) == 0 => {
                    target.area.upgrade().unwrap();
                    target.version = 2;
                }
                12..120 => target.alloc(choices),
                _ => target.free(choices),
            }
        }
        areas.iter_mut().for_each(Modelled::verify);
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}

#[test]
fn a_damaged_source_is_refused_or_gives_a_sound_area() {
    let mut outcomes = [0; 2];
    for seed in 0..4000 {
        let choices = &mut Choices::new(seed);
        let [mut source, mut target] = [1, 2].map(|bit| {
            Modelled::of_version(VERSIONS[usize::from(seed & bit != 0)], 4096, RawArea::PRIVATE)
        });
        (0..20).for_each(|_| source.alloc(choices));
        (0..8).for_each(|_| source.free(choices));
        target.alloc(choices);
        for _ in 0..10 {
            source.memory.slice()[320 + choices.below(1500)] ^= 1 << choices.below(8);
        }
        let result = target.area.assign(source.area);
        outcomes[usize::from(result.is_ok())] += 1;
        if result.is_ok() { target.area.check().map(drop).unwrap() } else { target.verify() }
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}

#[test]
fn a_forged_extend_flag_leads_nowhere() {
    let mut forged = Modelled::new(4096, 0);
    forged.memory.slice()[8..16].copy_from_slice(&32u64.to_ne_bytes());
    for ticket in [0, 4096, forged.memory.base.addr() as u64, u64::MAX] {
        forged.memory.slice()[24..32].copy_from_slice(&ticket.to_ne_bytes());
        let area = forged.area;
        let results =
            [area.alloc(1).map(drop), area.free(528), area.empty(), area.check().map(drop)];
        assert_eq!(results, [Err(Error::AreaMoved); 4]);
    }
}
