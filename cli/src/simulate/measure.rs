//! Plays the events to one algorithm, and takes the paper's measures.

use super::algorithm::pages::{Block, PAGE};
use super::algorithm::{Algorithm, Reading};
use super::events::{Action, Event, Step};
use super::settings::Settings;
use anyhow::{Result, ensure};
use serde::Serialize;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// An algorithm whose structure degenerates is given up beyond this many steps for each request,
/// on top of an allowance.
const MOST_STEPS_PER_REQUEST: u64 = 1000;
const STEP_ALLOWANCE: u64 = 1_000_000_000;

/// Its field names are JSON keys, and are kept for good.
#[derive(Debug, Serialize)]
pub struct Measures {
    pub visited_per_request: f64,
    pub visited_per_release: Option<f64>,
    pub hit_ratio: Option<f64>,
    pub free_list_length: Option<f64>,
    pub storage_efficiency: Option<f64>,
    pub extend_rate: f64,
    pub extended_pages_mean: f64,
    pub extended_pages_max: u64,
    pub storage_out_pages: f64,
    pub split_rate: Option<f64>,
    pub join_rate: Option<f64>,
    pub requests: u64,
    pub requested_pages: f64,
    pub blocks_in_use: f64,
}

/// What the program has done, and what it holds in doublewords.
#[derive(Clone, Copy, Default)]
struct Program {
    requests: u64,
    releases: u64,
    requested: u64,
    out: u64,
}

impl Program {
    fn play(
        &mut self,
        events: &[Event],
        algorithm: &mut dyn Algorithm,
        blocks: &mut Vec<Block>,
    ) -> Result<()> {
        for &Event { time, action } in events {
            match action {
                Action::Request { slot, size } => {
                    let block = algorithm.request(size, time)?;
                    match blocks.get_mut(slot as usize) {
                        Some(used_before) => *used_before = block,
                        None => blocks.push(block),
                    }
                    self.requests += 1;
                    self.requested += u64::from(size);
                    self.out += u64::from(block.len);
                }
                Action::Release { slot, size } => {
                    let block = blocks[slot as usize];
                    algorithm.release(block, time);
                    self.releases += 1;
                    self.requested -= u64::from(size);
                    self.out -= u64::from(block.len);
                }
                Action::LogOff => algorithm.log_off(time),
            }
        }
        Ok(())
    }
}

/// Sums over samples that are evenly spaced in time.
#[derive(Default)]
struct Samples {
    count: u64,
    blocks: u64,
    requested: u64,
    out: u64,
    free_list_length: u64,
    extended_pages: u64,
    most_extended_pages: u64,
}

impl Samples {
    fn add(&mut self, program: Program, reading: Reading) {
        self.count += 1;
        self.blocks += program.requests - program.releases;
        self.requested += program.requested;
        self.out += program.out;
        self.free_list_length += reading.free_list_length.unwrap_or(0);
        self.extended_pages += reading.extended_pages;
        self.most_extended_pages = self.most_extended_pages.max(reading.extended_pages);
    }
}

/// Adds each request that it plays to `progress`.
pub fn run(
    algorithm: &mut dyn Algorithm,
    steps: impl Iterator<Item = Step>,
    settings: &Settings,
    progress: &AtomicU64,
) -> Result<Measures> {
    let (mut program, mut blocks, mut samples) = (Program::default(), vec![], Samples::default());
    let (mut warm_program, mut warm) = (program, algorithm.reading());
    for step in steps {
        let requests_before = program.requests;
        program.play(&step.events, algorithm, &mut blocks)?;
        progress.fetch_add(program.requests - requests_before, Relaxed);
        let reading = algorithm.reading();
        ensure!(
            reading.steps <= STEP_ALLOWANCE + MOST_STEPS_PER_REQUEST * program.requests,
            "given up: it visits more than {MOST_STEPS_PER_REQUEST} items for each request"
        );
        if step.is_measured {
            samples.add(program, reading);
        } else {
            (warm_program, warm) = (program, reading);
        }
    }
    let last = algorithm.reading();
    let requests = program.requests - warm_program.requests;
    let releases = program.releases - warm_program.releases;
    ensure!(requests > 0, "no request came in the measured time; lengthen --duration");
    let per = |count: fn(&Reading) -> Option<u64>, calls: u64| {
        let counted = count(&last)?.saturating_sub(count(&warm)?);
        (calls > 0).then(|| counted as f64 / calls as f64)
    };
    let mean = |sum: u64| sum as f64 / samples.count as f64;
    let requested_pages = mean(samples.requested) / f64::from(PAGE);
    let pages = f64::from(settings.dedicated_pages) + mean(samples.extended_pages);
    Ok(Measures {
        visited_per_request: (last.request_visits - warm.request_visits) as f64 / requests as f64,
        visited_per_release: per(|it| Some(it.release_visits), releases),
        hit_ratio: per(|it| it.hits, requests),
        free_list_length: last.free_list_length.map(|_| mean(samples.free_list_length)),
        storage_efficiency: (pages > 0.0).then(|| requested_pages / pages),
        extend_rate: last.pages_borrowed.saturating_sub(warm.pages_borrowed) as f64 * 60.0
            / settings.duration,
        extended_pages_mean: mean(samples.extended_pages),
        extended_pages_max: samples.most_extended_pages,
        storage_out_pages: mean(samples.out) / f64::from(PAGE),
        split_rate: per(|it| it.splits, requests),
        join_rate: per(|it| it.joins, releases),
        requests,
        requested_pages,
        blocks_in_use: mean(samples.blocks),
    })
}

#[cfg(test)]
mod tests {
    use super::super::events::Events;
    use super::super::settings::Choices;
    use super::super::workload::Workload;
    use super::*;

    struct Degenerate(Reading);

    impl Algorithm for Degenerate {
        fn request(&mut self, len: u32, _: f64) -> Result<Block> {
            self.0.steps += 100 * MOST_STEPS_PER_REQUEST;
            Ok(Block { start: 0, len })
        }

        fn release(&mut self, _: Block, _: f64) {}

        fn reading(&self) -> Reading {
            self.0
        }

        fn free_blocks(&mut self) -> Vec<Block> {
            Vec::new()
        }
    }

    #[test]
    fn an_algorithm_that_degenerates_is_soon_given_up() {
        let workload = Workload::load("yktvmv".as_ref()).unwrap();
        let settings = Settings::new(&workload, &Choices::default()).unwrap();
        let (events, played) = (Events::new(&workload, settings), AtomicU64::new(0));
        let result = run(&mut Degenerate(Reading::default()), events, &settings, &played);
        assert!(result.unwrap_err().to_string().starts_with("given up"));
        assert!(played.into_inner() < 20_000);
    }
}
