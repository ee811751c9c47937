//! The eight routes, and the choices of the granule manager.

use crate::support::{Rig, Session, noise, page};
use plimem::Error;
use plimem::swap::Standing::{self, *};

const BUDGET: usize = 96;

fn standings(sessions: &[Session]) -> Vec<Standing> {
    sessions.iter().map(Session::standing).collect()
}

#[test]
fn each_route_is_taken_and_counted() {
    let rig = Rig::new(BUDGET);
    let mut it = rig.session(2);
    let preswap = |it: &Session| {
        rig.preswap(it.id);
        rig.settle();
    };
    assert_eq!(rig.traffic(|| it.park(false).unwrap()), "A");
    assert_eq!(rig.traffic(|| it.wake_whole()), "F");
    it.park(false).unwrap();
    assert_eq!(rig.traffic(|| preswap(&it)), "D");
    assert_eq!(rig.traffic(|| it.wake_whole()), "G");
    it.park(false).unwrap();
    assert_eq!(rig.traffic(|| rig.flush()), "C");
    assert_eq!(rig.traffic(|| preswap(&it)), "E");
    assert_eq!(rig.traffic(|| it.wake_whole()), "G");
    rig.reclaim(usize::MAX);
    assert_eq!(rig.traffic(|| it.park(false).unwrap()), "B");
    assert_eq!(rig.traffic(|| it.wake_whole()), "H");

    let stats = rig.stats();
    assert_eq!((stats.buffer_requests, stats.buffer_refusals), (5, 1));
    assert!(
        stats.granule_refusals_busy > 0 && stats.granule_requests > stats.granule_refusals_busy
    );
    assert!(0 < stats.wake_mean_ns && stats.wake_mean_ns <= stats.wake_p99_ns);
    assert!(0 < stats.park_mean_ns && stats.park_mean_ns <= stats.park_p99_ns);
}

#[test]
fn the_oldest_idle_session_migrates_first_and_then_the_newest_ready_one() {
    let rig = Rig::new(BUDGET);
    let sessions = [true, false, true, false, true].map(|is_ready| rig.parked(is_ready));
    for next in [1, 3, 4, 2, 0] {
        // The first call takes the reserve, and so the second needs a migration.
        rig.reclaim(0);
        assert_ne!(sessions[next].standing(), OnDisk);
        assert_eq!(rig.traffic(|| assert!(rig.reclaim(1) > 0)), "C");
        assert_eq!(sessions[next].standing(), OnDisk);
    }
}

#[test]
fn the_reserve_counts_migrations_that_are_queued_or_in_flight() {
    let rig = Rig::new(BUDGET);
    let sessions = rig.crowd(false);
    let last = sessions.last().unwrap();
    // Parking again only prompts the granule manager.
    let assert_steady = || {
        let before = standings(&sessions);
        (0..20).for_each(|_| last.park(false).unwrap());
        assert_eq!(standings(&sessions), before);
    };
    assert_steady();
    rig.while_writing(|| {
        assert_eq!(sessions[0].standing(), Migrating);
        assert_steady();
    });
    assert!(rig.stats().migrations <= 2 && rig.stats().granule_refusals > 0);
}

#[test]
fn a_wake_cancels_a_queued_migration() {
    let rig = Rig::new(BUDGET);
    let mut sessions = rig.crowd(false);
    assert_eq!(sessions[0].standing(), QueuedFromDontKeep);
    assert_eq!(rig.traffic(|| sessions[0].wake_whole()), "F");
    rig.settle();
    sessions[0].assert_whole();
}

#[test]
fn a_wake_overtakes_a_stalled_migration_whose_space_is_then_freed() {
    let rig = Rig::new(BUDGET);
    let mut sessions = rig.crowd(false);
    sessions.truncate(1);
    rig.while_writing(|| {
        assert_eq!(sessions[0].standing(), Migrating);
        assert_eq!(rig.traffic(|| sessions[0].wake_whole()), "F");
        sessions[0].add(noise(7, 100));
        sessions[0].park(false).unwrap();
    });
    assert_eq!((sessions[0].standing(), rig.stats().disk_bytes), (DontKeep, 0));
    sessions[0].wake_whole();
}

#[test]
fn a_preswap_overtakes_a_stalled_migration() {
    let rig = Rig::new(BUDGET);
    let mut sessions = rig.crowd(false);
    rig.while_writing(|| rig.preswap(sessions[0].id));
    assert_eq!(sessions[0].standing(), Preswapped);
    sessions[0].wake_whole();
}

#[test]
fn a_preswapped_session_is_pinned_until_newer_hints_crowd_it_out() {
    let rig = Rig::new(BUDGET);
    let mut pinned = rig.parked(false);
    rig.preswap(pinned.id);
    let others: Vec<_> = (0..60).map(|_| rig.parked(false)).collect();
    rig.flush();
    assert_eq!((pinned.standing(), standings(&others)), (Preswapped, vec![OnDisk; 60]));

    for other in &others[..20] {
        rig.preswap(other.id);
        rig.settle();
    }
    assert_eq!((pinned.standing(), others[19].standing()), (DontKeep, Preswapped));
    pinned.wake_whole();
}

#[test]
fn a_preswap_unpacks_ahead_within_the_budget() {
    let rig = Rig::new(256);
    let mut sessions: Vec<_> = (0..10).map(|_| rig.parked(false)).collect();
    let before = rig.stats().store_bytes;
    sessions.iter().for_each(|it| rig.preswap(it.id));
    rig.settle();
    let copied = (rig.stats().store_bytes - before) as usize / page();
    assert!((8..=16).contains(&copied), "{copied}");
    rig.audit();
    assert_eq!(rig.traffic(|| sessions.iter_mut().for_each(Session::wake_whole)), "G".repeat(10));
    sessions.iter().for_each(|it| it.park(false).unwrap());
    sessions.iter_mut().for_each(Session::wake_whole);
}

#[test]
fn the_store_manager_takes_an_unpacked_copy_before_any_session_migrates() {
    let rig = Rig::new(256);
    let (mut pinned, other) = (rig.parked(false), rig.parked(false));
    rig.reclaim(0);
    rig.pass_time();
    let before = rig.store.delivered();
    rig.preswap(pinned.id);
    rig.settle();
    assert!(rig.store.delivered() > before);
    assert!(rig.reclaim(1) > 0);
    assert_eq!((rig.store.delivered(), other.standing()), (before, DontKeep));
    assert_eq!(rig.traffic(|| pinned.wake_whole()), "G");
}

#[test]
fn what_shrinks_is_compressed_and_what_does_not_is_kept_as_it_is() {
    let disk_pages = |contents: Vec<u8>| {
        let rig = Rig::new(0);
        let mut it = rig.try_session(1000 * page()).unwrap();
        it.add(contents);
        it.park(false).unwrap();
        let pages = rig.stats().disk_bytes as usize / page();
        it.wake_whole();
        pages
    };
    assert!(disk_pages(noise(1, 64).repeat(500 * page() / 64)) < 10);
    assert!((500..=503).contains(&disk_pages(noise(1, 500 * page()))));
}

#[test]
fn a_session_of_megabytes_takes_every_route() {
    // The store has room for all of it, for a part, and for none.
    for (budget, expected) in [(8000, "AACEFG"), (2000, "BBEGH"), (0, "BBHH")] {
        let rig = Rig::new(budget);
        let mut it = rig.session(1500);
        it.add_frame(noise(3, 20 * page() + 5));
        let traffic = rig.traffic(|| {
            it.park(false).unwrap();
            it.wake_whole();
            it.park(true).unwrap();
            rig.flush();
            rig.preswap(it.id);
            rig.settle();
            it.wake_whole();
        });
        assert_eq!(traffic, expected);
    }
}

#[test]
fn holes_are_neither_stored_nor_backed_again() {
    let rig = Rig::new(0);
    let mut it = rig.try_session(4000 * page()).unwrap();
    for seed in 0..10 {
        it.add(noise(seed, 100 * page()));
        it.add(noise(seed, 50));
    }
    (0..10).for_each(|index| it.free(index));
    it.park(false).unwrap();
    assert!(rig.stats().disk_bytes as usize <= 2 * page());
    it.wake_whole();
    assert!(rig.stats().awake_bytes as usize <= 30 * page());
    (0..10).for_each(|seed| it.add(noise(seed, 100 * page())));
    it.assert_whole();
}

#[test]
fn the_file_reuses_its_space() {
    let rig = Rig::new(0);
    let parked = |pages| Some(rig.session(pages)).inspect(|it| it.park(false).unwrap()).unwrap();
    let mut sessions: Vec<_> = (0..20).map(|index| parked(1 + index % 7)).collect();
    let len = rig.platter().bytes.len();
    for turn in 0..500 {
        let it = &mut sessions[turn * 7 % 20];
        it.wake_whole();
        it.park(false).unwrap();
    }
    assert_eq!(rig.platter().bytes.len(), len);
}

#[test]
fn a_wake_beyond_the_budget_is_refused_unless_no_other_session_is_awake() {
    let rig = Rig::new(BUDGET);
    let (small, mut large) = (rig.parked(false), rig.session(2 * BUDGET));
    assert_eq!(rig.wake(small.id), Err(Error::OverBudget));
    assert_eq!(rig.try_session(page()).err(), Some(Error::OverBudget));
    large.park(false).unwrap();
    rig.wake(small.id).unwrap();
    assert_eq!((rig.wake(large.id), large.standing()), (Err(Error::OverBudget), OnDisk));
    small.park(false).unwrap();
    large.wake_whole();
}

#[test]
fn granules_give_way_to_a_wake() {
    let rig = Rig::new(BUDGET);
    let mut large = rig.session(BUDGET * 2 / 3);
    large.park(false).unwrap();
    let _crowd = rig.crowd(false);
    large.wake_whole();
    let stats = rig.stats();
    assert!((stats.awake_bytes + stats.store_bytes) as usize <= BUDGET * page(), "{stats:?}");
}

#[test]
fn parking_or_waking_twice_moves_nothing() {
    let rig = Rig::new(BUDGET);
    let mut it = rig.parked(false);
    assert_eq!((rig.traffic(|| it.park(true).unwrap()).as_str(), it.standing()), ("", Keep));
    assert_eq!(rig.traffic(|| (0..2).for_each(|_| it.wake_whole())), "F");
    assert_eq!(rig.traffic(|| rig.preswap(it.id)), "");
}

/// The rig checks that nothing is left.
#[test]
fn a_session_can_be_deleted_in_each_state() {
    let rig = Rig::new(BUDGET);
    let delete = |it: Session, standing| assert_eq!(it.standing(), standing);
    delete(rig.session(2), Awake);
    delete(rig.parked(false), DontKeep);
    delete(rig.parked(true), Keep);
    let [on_disk, queued, fetched] = [(); 3].map(|()| rig.parked(false));
    rig.flush();
    delete(on_disk, OnDisk);
    rig.preswap(queued.id);
    delete(queued, QueuedForPreswap);
    rig.preswap(fetched.id);
    rig.settle();
    delete(fetched, Preswapped);
    delete(rig.crowd(false).remove(0), QueuedFromDontKeep);
    delete(rig.crowd(true).pop().unwrap(), QueuedFromKeep);
    let mut sessions = rig.crowd(false);
    rig.while_writing(|| delete(sessions.remove(0), Migrating));
}
