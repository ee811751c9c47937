//! A disk that is full, fails or lies, and a system that refuses memory.

use crate::support::{Rig, noise, page};
use plimem::Error;
use plimem::swap::Standing::*;
use std::io::ErrorKind;

#[test]
fn a_failed_park_leaves_the_session_awake_and_whole() {
    let causes =
        [(ErrorKind::StorageFull, Error::SwapFileFull), (ErrorKind::Other, Error::SwapFileFailed)];
    // With a budget, the image outgrows its granules on the way.
    for (budget, (kind, cause)) in [0, 500].into_iter().flat_map(|it| causes.map(|c| (it, c))) {
        let rig = Rig::new(budget);
        let mut it = rig.session(300);
        rig.platter().write_error = Some(kind);
        assert_eq!(it.park(false), Err(cause));
        it.assert_whole();
        assert_eq!((rig.stats().disk_failures, rig.stats().disk_bytes), (1, 0));
        rig.platter().write_error = None;
        it.park(false).unwrap();
        it.wake_whole();
    }
}

#[test]
fn a_failed_migration_leaves_the_session_in_store() {
    let rig = Rig::new(96);
    let mut sessions = rig.crowd(false);
    rig.platter().write_error = Some(ErrorKind::StorageFull);
    rig.settle();
    rig.flush();
    assert!(sessions.iter().all(|it| it.standing() == DontKeep));
    assert_eq!((rig.stats().disk_failures, rig.stats().disk_bytes), (1, 0));
    rig.platter().write_error = None;
    rig.flush();
    for mut it in sessions.drain(..) {
        assert_eq!(rig.traffic(|| it.wake_whole()), "H");
    }
}

#[test]
fn a_failed_read_leaves_the_session_on_the_disk() {
    let rig = Rig::new(96);
    let mut it = rig.parked(false);
    rig.flush();
    rig.platter().read_error = Some(ErrorKind::Other);
    rig.preswap(it.id);
    rig.settle();
    assert_eq!((rig.wake(it.id), it.standing()), (Err(Error::SwapFileFailed), OnDisk));
    assert_eq!((rig.stats().preswap_failures, rig.stats().disk_failures), (1, 2));
    rig.platter().read_error = None;
    it.wake_whole();
}

#[test]
fn a_flipped_bit_is_refused_or_harmless() {
    let rig = Rig::new(0);
    let mut it = rig.parked(false);
    let mut refused = 0;
    for at in (0..64).chain((64..2 * page()).step_by(13)) {
        rig.platter().bytes[at] ^= 1 << (at % 8);
        if let Err(cause) = rig.wake(it.id) {
            assert_eq!((cause, it.standing()), (Error::SwapBadChecksum, OnDisk));
            refused += 1;
            rig.platter().bytes[at] ^= 1 << (at % 8);
        } else {
            assert!(at % page() < 8, "only a granule's link is unused, not byte {at}");
        }
        it.wake_whole();
        it.park(false).unwrap();
    }
    assert_eq!(rig.stats().disk_failures, refused);
}

#[test]
fn damage_is_found_after_a_preswap_too() {
    let rig = Rig::new(256);
    let it = rig.parked(false);
    rig.flush();
    rig.platter().bytes[page() + 100] ^= 1;
    rig.preswap(it.id);
    rig.settle();
    assert_eq!((it.standing(), rig.wake(it.id)), (Preswapped, Err(Error::SwapBadChecksum)));
}

#[test]
fn an_earlier_image_in_the_same_place_is_refused() {
    let rig = Rig::new(0);
    let mut it = rig.parked(false);
    it.wake_whole();
    it.add(noise(1, 16));
    rig.platter().loses_writes = true;
    it.park(false).unwrap();
    assert_eq!(rig.wake(it.id), Err(Error::SwapBadChecksum));
}

#[test]
fn a_refused_mapping_loses_nothing() {
    let mut failures = 0;
    for after in 0..12 {
        let rig = Rig::new(96);
        let mut it = rig.session(2);
        rig.store.system.fail(after, 1000);
        let result = rig.try_session(page()).and_then(|_| it.park(false));
        assert!(matches!(result, Ok(()) | Err(Error::OutOfMemory)));
        failures += usize::from(result.is_err());
        rig.store.system.fail(0, 0);
        it.wake_whole();
    }
    assert!((1..12).contains(&failures));
}

#[test]
fn a_region_of_a_bad_size_is_refused() {
    let rig = Rig::new(96);
    assert_eq!(rig.try_session(4095).err(), Some(Error::RegionTooSmall));
    assert_eq!(rig.try_session(usize::MAX).err(), Some(Error::SizeOverflow));
    assert_eq!(rig.try_session(1 << 60).err(), Some(Error::OutOfMemory));
}
