//! The driver (Powers, 3.6): a variable-slice round robin. It is cooperative, so it only advises.

use super::Core;
use super::chains::{Chains, Id};
use super::state::State;
use crate::{Error, Result};
use std::time::{Duration, Instant};

const INTERACTIVE_SLICE: Duration = Duration::from_millis(2);
const COMPUTE_SLICE: Duration = Duration::from_millis(20);
/// A transaction is compute-bound once it has run for this many interactive slices.
const SLICES_TO_COMPUTE_BOUND: u32 = 4;
/// The round robin gets a turn after this many emerging sessions, so that nothing starves.
const MOST_EMERGED: u32 = 8;

/// The sessions that have just left a wait.
const EMERGING: usize = 0;
/// The paper's two chains, which it treats as one. Here they are one, and `interactive` tells
/// whether the first would be empty.
const ROUND_ROBIN: usize = 1;

#[derive(Clone, Copy, Default)]
enum Turn {
    #[default]
    Waiting,
    Queued {
        is_interactive: bool,
    },
    Running {
        since: Instant,
        is_posted: bool,
    },
    /// The host has made, woken or begun to park it outside a turn, so no worker may be given it.
    Held {
        is_posted: bool,
    },
}

#[derive(Clone, Copy, Default)]
struct Entry {
    turn: Turn,
    /// The execution time of its present transaction.
    executed: Duration,
    context: usize,
}

pub struct Driver {
    entries: Vec<Entry>,
    queues: Chains<2>,
    /// How many queued sessions are interactive.
    interactive: usize,
    emerged: u32,
    interactive_slice: Duration,
    compute_slice: Duration,
}

impl Driver {
    pub fn new() -> Driver {
        Driver {
            entries: Vec::new(),
            queues: Chains::new(),
            interactive: 0,
            emerged: 0,
            interactive_slice: INTERACTIVE_SLICE,
            compute_slice: COMPUTE_SLICE,
        }
    }

    /// Makes room for the sessions up to `id`.
    pub fn grow(&mut self, id: Id) -> Result<()> {
        self.entries.try_reserve(1).or(Err(Error::OutOfMemory))?;
        self.entries.resize(self.entries.len().max(id + 1), Entry::default());
        self.queues.grow(id)
    }

    pub fn forget(&mut self, id: Id) {
        self.dequeue(id, Turn::Waiting);
        self.entries[id] = Entry::default();
    }

    /// Keeps a session from having a turn until it is next parked, unless it is having one.
    pub fn hold(&mut self, id: Id) {
        match self.entries[id].turn {
            Turn::Waiting => self.dequeue(id, Turn::Held { is_posted: false }),
            Turn::Queued { .. } => self.dequeue(id, Turn::Held { is_posted: true }),
            Turn::Running { .. } | Turn::Held { .. } => {}
        }
    }

    fn is_interactive(&self, executed: Duration) -> bool {
        executed < self.interactive_slice.saturating_mul(SLICES_TO_COMPUTE_BOUND)
    }

    fn enqueue(&mut self, id: Id, queue: usize, executed: Duration) {
        let is_interactive = self.is_interactive(executed);
        self.interactive += usize::from(is_interactive);
        (self.entries[id].turn, self.entries[id].executed) =
            (Turn::Queued { is_interactive }, executed);
        self.queues.make_newest(queue, id);
    }

    fn dequeue(&mut self, id: Id, turn: Turn) {
        if let Turn::Queued { is_interactive } =
            core::mem::replace(&mut self.entries[id].turn, turn)
        {
            self.interactive -= usize::from(is_interactive);
            self.queues.remove(id);
        }
    }

    fn prediction(&self) -> Option<Id> {
        let (emerging, in_turn) = (self.queues.oldest(EMERGING), self.queues.oldest(ROUND_ROBIN));
        if self.emerged < MOST_EMERGED { emerging.or(in_turn) } else { in_turn.or(emerging) }
    }

    /// How long a session that has `executed` for so long may keep its turn, as things stand.
    fn slice(&self, executed: Duration) -> Duration {
        match self.prediction() {
            None => Duration::MAX,
            // An emerging session preempts, after a short grace for one that is itself interactive.
            Some(next)
                if self.queues.oldest(EMERGING) == Some(next) && !self.is_interactive(executed) =>
            {
                Duration::ZERO
            }
            _ if self.interactive > 0 || self.is_interactive(executed) => self.interactive_slice,
            _ => self.compute_slice,
        }
    }

    /// Ends a turn or a hold, and tells whether the session is then queued.
    fn end_turn(&mut self, id: Id, is_ready: bool, now: Instant) -> bool {
        let Entry { turn, executed, .. } = self.entries[id];
        match turn {
            Turn::Running { since, .. } if is_ready => {
                self.enqueue(id, ROUND_ROBIN, executed + now.duration_since(since))
            }
            Turn::Running { is_posted: true, .. } | Turn::Held { is_posted: true } => {
                self.enqueue(id, EMERGING, Duration::ZERO)
            }
            Turn::Running { .. } | Turn::Held { .. } => self.dequeue(id, Turn::Waiting),
            Turn::Waiting | Turn::Queued { .. } => {}
        }
        matches!(self.entries[id].turn, Turn::Queued { .. })
    }
}

impl State {
    /// Notes that a session has been parked, and queues it if it was posted or has yielded.
    pub fn end_turn(&mut self, id: Id, is_ready: bool, now: Instant) {
        let is_queued = self.driver.end_turn(id, is_ready, now);
        self.set_ready(id, is_ready || is_queued);
    }
}

impl Core {
    pub fn set_slices(&self, interactive: Duration, compute_bound: Duration) {
        let driver = &mut self.lock().driver;
        (driver.interactive_slice, driver.compute_slice) = (interactive, compute_bound);
    }

    /// A session's wait has ended, and a transaction begins. `next` will give `context` for it.
    pub fn post(&self, id: Id, context: usize) {
        let mut state = self.lock();
        state.driver.entries[id].context = context;
        match &mut state.driver.entries[id].turn {
            Turn::Waiting => state.driver.enqueue(id, EMERGING, Duration::ZERO),
            Turn::Running { is_posted, .. } | Turn::Held { is_posted } => *is_posted = true,
            Turn::Queued { .. } => {}
        }
        state.set_ready(id, true);
        if let Some(next) = state.driver.prediction() {
            self.preswap_locked(&mut state, next);
        }
    }

    /// Gives the next ready session its turn, and preswaps the one that is predicted to follow.
    pub fn next(&self) -> Option<usize> {
        let mut state = self.lock();
        let driver = &mut state.driver;
        let id = driver.prediction()?;
        let is_emerging = driver.queues.oldest(EMERGING) == Some(id);
        driver.emerged = if is_emerging { driver.emerged.saturating_add(1) } else { 0 };
        driver.dequeue(id, Turn::Running { since: Instant::now(), is_posted: false });
        if let Some(next) = driver.prediction() {
            self.preswap_locked(&mut state, next);
        }
        Some(state.driver.entries[id].context)
    }

    /// Ends a turn whose park or wake has failed for good. Those calls do not, since another thread
    /// could then be given the session while an on-unit has them tried again.
    pub fn abandon_turn(&self, id: Id, is_ready: bool) {
        let mut state = self.lock();
        if state.driver.end_turn(id, is_ready, Instant::now()) {
            state.set_ready(id, true);
        }
    }

    pub fn should_yield(&self, id: Id) -> bool {
        let driver = &self.lock().driver;
        let Entry { turn: Turn::Running { since, .. }, executed, .. } = driver.entries[id] else {
            return false;
        };
        let elapsed = since.elapsed();
        elapsed >= driver.slice(executed + elapsed)
    }
}
