//! Runs the simulations on all the cores, and shows their progress.

use super::algorithm::Choice;
use super::events::Events;
use super::measure::{self, Measures};
use super::settings::{MOST_BLOCKS, Settings};
use super::workload::Workload;
use anyhow::Result;
use std::io::{IsTerminal, Write};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// How far the thread that makes events may run ahead.
const STEPS_AHEAD: usize = 64;
/// Shorter runs show no progress.
const QUIET: Duration = Duration::from_secs(2);
const TERMINAL_PERIOD: Duration = Duration::from_millis(250);
const LOG_PERIOD: Duration = Duration::from_secs(10);

pub struct Job {
    pub choice: Choice,
    /// The age threshold, if the algorithm has one.
    pub age: Option<f64>,
}

/// Writes to standard error: one line that changes on a terminal, and elsewhere a line at times.
struct Progress {
    started: Instant,
    due: Duration,
    is_terminal: bool,
}

impl Progress {
    fn show(&mut self, share: f64, done: usize, jobs: usize) {
        let elapsed = self.started.elapsed();
        if elapsed < self.due {
            return;
        }
        self.due = elapsed + if self.is_terminal { TERMINAL_PERIOD } else { LOG_PERIOD };
        let (percent, seconds) = ((share * 100.0).min(99.0), elapsed.as_secs());
        let (start, end) = if self.is_terminal { ("\r", "\x1b[K") } else { ("", "\n") };
        let line =
            format!("simulating: {percent:.0}% after {seconds} s, {done} of {jobs} runs done");
        // Nobody need be reading.
        let _ = write!(std::io::stderr(), "{start}{line}{end}");
    }

    fn clear(&self) {
        if self.is_terminal && self.due > QUIET {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}

struct Runner<'a> {
    workload: &'a Workload,
    settings: Settings,
    /// There are cores enough to make each run's events on a thread of their own.
    has_spare_cores: bool,
    requests_played: AtomicU64,
}

impl Runner<'_> {
    fn run(&self, job: &Job) -> Result<Measures> {
        let Runner { workload, settings, requests_played, .. } = self;
        let algorithm = &mut *job.choice.build(settings.dedicated_pages, job.age.unwrap_or(0.0))?;
        let mut events = Events::new(workload, *settings);
        if !self.has_spare_cores {
            return measure::run(algorithm, events, settings, requests_played);
        }
        thread::scope(|scope| {
            let (sender, steps) = mpsc::sync_channel(STEPS_AHEAD);
            scope.spawn(move || events.try_for_each(|step| sender.send(step).ok()));
            measure::run(algorithm, steps.into_iter(), settings, requests_played)
        })
    }

    /// Collects the results until every worker has gone.
    fn watch<T>(&self, results: Receiver<T>, jobs: usize) -> Vec<T> {
        let Runner { workload, settings, .. } = self;
        let initial = if settings.starts_full { workload.blocks_at(f64::INFINITY) } else { 0.0 };
        let requests = (initial + workload.rate() * settings.end()) * jobs as f64;
        let is_terminal = std::io::stderr().is_terminal();
        let mut progress = Progress { started: Instant::now(), due: QUIET, is_terminal };
        let mut done = Vec::new();
        loop {
            match results.recv_timeout(TERMINAL_PERIOD) {
                Ok(result) => done.push(result),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            progress.show(self.requests_played.load(Relaxed) as f64 / requests, done.len(), jobs);
        }
        progress.clear();
        done
    }
}

/// The results are in the order of `jobs`.
pub fn run_all(workload: &Workload, settings: Settings, jobs: &[Job]) -> Vec<Result<Measures>> {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    // Each run keeps a record of every block.
    let affordable = (2.0 * MOST_BLOCKS / workload.blocks_at(settings.filling_time())) as usize;
    let workers = cores.min(jobs.len()).min(affordable.max(1));
    let has_spare_cores = cores >= 2 * workers;
    let runner = Runner { workload, settings, has_spare_cores, requests_played: 0.into() };
    let next_job = AtomicUsize::new(0);
    let mut results = thread::scope(|scope| {
        let (sender, results) = mpsc::channel();
        for sender in std::iter::repeat_n(sender, workers) {
            let (runner, next_job) = (&runner, &next_job);
            scope.spawn(move || {
                let turns = std::iter::repeat_with(|| next_job.fetch_add(1, Relaxed));
                (turns.take_while(|&index| index < jobs.len()))
                    .try_for_each(|index| sender.send((index, runner.run(&jobs[index]))).ok())
            });
        }
        runner.watch(results, jobs.len())
    });
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}
