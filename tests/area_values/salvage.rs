//! The salvager on flagged and on unfinished areas.

use crate::area_support::{Choices, VERSIONS};
use crate::model::{Modelled, stored};
use plimem::Error;
use plimem::area::{Salvaged, Survey};
use std::io::Write;

fn salvage(source: &mut Modelled, target: &Modelled) -> (Option<Error>, Salvaged) {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(source.memory.slice()).unwrap();
    let mut survey = Survey::new(&file).unwrap();
    (survey.header_fault().unwrap(), survey.salvage(target.area).unwrap())
}

#[test]
fn a_flagged_area_is_salvaged_whole_and_an_unfinished_one_is_named() {
    const UNFINISHED: usize = 376;
    for (flags, version) in (0..32).flat_map(|flags| VERSIONS.map(|it| (flags, it))) {
        let choices = &mut Choices::new(flags.into());
        let (mut source, target) =
            (Modelled::of_version(version, 1 << 16, flags), Modelled::new(1 << 16, 0));
        (0..40).for_each(|_| source.alloc(choices));
        (0..20).for_each(|_| source.free(choices));
        let (fault, report) = salvage(&mut source, &target);
        assert!(fault.is_none() && report.unknown.is_empty() && !report.was_unfinished);
        assert_eq!(target.area.version(), Ok(version));
        assert!(stored(target.area)[48..] == stored(source.area)[48..]);

        source.memory.slice()[UNFINISHED..][..8].copy_from_slice(&1u64.to_ne_bytes());
        let (fault, report) = salvage(&mut source, &Modelled::new(1 << 16, 0));
        assert_eq!((fault, report.was_unfinished), (Some(Error::AreaUnfinished), true));
        assert!(!report.is_whole());
    }
}
