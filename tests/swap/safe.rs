//! The safe interface, on a real file.

use plimem::{Error, Swapper};

fn swapper(budget_bytes: usize) -> Swapper {
    Swapper::new(budget_bytes, env!("CARGO_TARGET_TMPDIR")).unwrap()
}

#[test]
fn a_stored_value_is_reached_only_through_its_own_awake_session() {
    let swapper = swapper(1 << 20);
    let [mut own, other] = [(); 2].map(|()| swapper.session(1 << 16).unwrap());
    let counted = std::rc::Rc::new(());
    let value = own.store(counted.clone()).unwrap();
    assert_eq!(other.get(&value).err(), Some(Error::ForeignBlock));
    own.park(false).unwrap();
    assert_eq!(own.task().err(), Some(Error::SessionParked));
    let (cause, value) = own.free(value).unwrap_err();
    assert_eq!(cause, Error::SessionParked);
    own.wake().unwrap();
    own.free(value).unwrap();
    assert_eq!(std::rc::Rc::strong_count(&counted), 1);
}

#[test]
fn a_session_whose_wake_fails_gets_another_turn() {
    let swapper = swapper(0);
    let mut ready = swapper.session(1 << 16).unwrap();
    ready.park(false).unwrap();
    let blocker = swapper.session(1 << 16).unwrap();
    ready.post(7).unwrap();
    assert_eq!((swapper.next(), ready.wake()), (Ok(Some(7)), Err(Error::OverBudget)));
    drop(blocker);
    assert_eq!((swapper.next(), ready.wake()), (Ok(Some(7)), Ok(())));
    ready.park(false).unwrap();
    assert_eq!(swapper.next(), Ok(None));
}

#[test]
fn a_failed_wake_outside_a_turn_queues_nothing_and_loses_no_post() {
    let swapper = swapper(0);
    let mut session = swapper.session(1 << 16).unwrap();
    session.park(false).unwrap();
    let _blocker = swapper.session(1 << 16).unwrap();
    assert_eq!((session.wake(), swapper.next()), (Err(Error::OverBudget), Ok(None)));
    session.post(7).unwrap();
    assert_eq!((session.wake(), swapper.next()), (Err(Error::OverBudget), Ok(Some(7))));
}

#[test]
fn sessions_outlive_their_swapper_and_move_between_threads() {
    let mut session = swapper(1 << 20).session(1 << 16).unwrap();
    let numbers = session.store_slice(&[1, 2, 3]).unwrap();
    session.park(false).unwrap();
    let woken = std::thread::spawn(move || session.wake().map(|()| session));
    assert_eq!(woken.join().unwrap().unwrap().get(&numbers).unwrap(), [1, 2, 3]);
}
