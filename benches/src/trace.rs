//! Turns a VM/SP workload into a seeded trace, in the format that `c/trace.h` reads.

use crate::compile::is_newer;
use crate::{HERE, Options};
use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::path::{Path, PathBuf};

const WARM_UP_EVENTS: usize = 4_000_000;
const TIMED_EVENTS: usize = 16_000_000;
const SEED: u64 = 1984;
const SIZE_BITS: u32 = 10;
const SLOT_BITS: u32 = 21;

/// A row of a workload: the requests for one size.
struct Demand {
    doublewords: u32,
    interarrival_s: f64,
    holding_s: f64,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Happening {
    Arrival { demand: usize },
    Release { slot: u32, doublewords: u32 },
}

struct Simulation {
    random: Rng,
    /// What happens next, by its time in nanoseconds.
    agenda: BinaryHeap<Reverse<(u64, Happening)>>,
    free_slots: Vec<u32>,
    slots: u32,
    live_bytes: u64,
    peak_live_bytes: u64,
    events: Vec<u32>,
}

impl Simulation {
    /// Starts in the steady state. There, the live blocks of a size are Poisson in number, and
    /// what remains of an exponential holding time is distributed like a whole one.
    fn new(demands: &[Demand]) -> Simulation {
        let mut this = Simulation {
            random: Rng::with_seed(SEED),
            agenda: BinaryHeap::new(),
            free_slots: Vec::new(),
            slots: 0,
            live_bytes: 0,
            peak_live_bytes: 0,
            events: Vec::new(),
        };
        let mut population = Vec::new();
        for (index, demand) in demands.iter().enumerate() {
            let mut age = this.exponential(demand.interarrival_s);
            while age < demand.holding_s {
                population.push(demand);
                age += this.exponential(demand.interarrival_s);
            }
            this.schedule(0, demand.interarrival_s, Happening::Arrival { demand: index });
        }
        this.random.shuffle(&mut population);
        population.into_iter().for_each(|demand| this.allocate(0, demand));
        this
    }

    fn exponential(&mut self, mean: f64) -> f64 {
        -mean * (1.0 - self.random.f64()).ln()
    }

    fn schedule(&mut self, now: u64, mean_s: f64, happening: Happening) {
        let time = now + (self.exponential(mean_s) * 1e9) as u64;
        self.agenda.push(Reverse((time, happening)));
    }

    fn record(&mut self, slot: u32, doublewords: u32, frees: bool) {
        self.events.push((slot << SIZE_BITS | doublewords) << 1 | u32::from(frees));
    }

    fn allocate(&mut self, now: u64, &Demand { doublewords, holding_s, .. }: &Demand) {
        let slot = self.free_slots.pop().unwrap_or(self.slots);
        self.slots = self.slots.max(slot + 1);
        self.live_bytes += u64::from(doublewords) * 8;
        self.peak_live_bytes = self.peak_live_bytes.max(self.live_bytes);
        self.record(slot, doublewords, false);
        self.schedule(now, holding_s, Happening::Release { slot, doublewords });
    }

    fn run(&mut self, demands: &[Demand], events: usize) {
        while self.events.len() < events
            && let Some(Reverse((now, happening))) = self.agenda.pop()
        {
            match happening {
                Happening::Arrival { demand } => {
                    self.allocate(now, &demands[demand]);
                    self.schedule(now, demands[demand].interarrival_s, happening);
                }
                Happening::Release { slot, doublewords } => {
                    self.free_slots.push(slot);
                    self.live_bytes -= u64::from(doublewords) * 8;
                    self.record(slot, doublewords, true);
                }
            }
        }
    }
}

fn workload_file(system: &str) -> PathBuf {
    Path::new(HERE).join(format!("../workloads/{system}.csv"))
}

fn demands(system: &str, load: u32) -> Result<Vec<Demand>> {
    let mut demands = Vec::new();
    for row in csv::Reader::from_path(workload_file(system))?.deserialize() {
        let (doublewords, interarrival_s, holding_s): (u32, f64, f64) = row?;
        ensure!((1..1 << SIZE_BITS).contains(&doublewords), "size {doublewords} is out of range");
        ensure!(interarrival_s > 0.0, "size {doublewords} has no time between arrivals");
        let interarrival_s = interarrival_s / f64::from(load);
        demands.push(Demand { doublewords, interarrival_s, holding_s });
    }
    Ok(demands)
}

/// The trace of `system` with `load` times its arrivals, and so `load` times its live blocks.
pub fn file(options: &Options, system: &str, load: u32) -> Result<PathBuf> {
    let path = options.out.join(format!("{system}-{load}x.trace"));
    if is_newer(&path, &[workload_file(system), Path::new(HERE).join(file!())]) {
        return Ok(path);
    }
    let demands = demands(system, load).with_context(|| format!("cannot read {system}.csv"))?;
    let mut simulation = Simulation::new(&demands);
    simulation.run(&demands, WARM_UP_EVENTS + TIMED_EVENTS);
    let Simulation { slots, peak_live_bytes, events, .. } = simulation;
    ensure!(slots <= 1 << SLOT_BITS, "{system} has too many live blocks for a trace");

    let header = [slots.into(), peak_live_bytes, WARM_UP_EVENTS as u64, TIMED_EVENTS as u64];
    let mut bytes = header.map(u64::to_ne_bytes).concat();
    events.iter().for_each(|event| bytes.extend_from_slice(&event.to_ne_bytes()));
    let unfinished = path.with_extension("unfinished");
    std::fs::write(&unfinished, bytes)?;
    std::fs::rename(unfinished, &path)?;
    Ok(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn live_blocks_start_and_stay_at_the_papers_count() {
        for (system, load, blocks) in
            [("frkvm1", 1, 17_509.0), ("yktvmv", 1, 27_344.0), ("yktvmv", 10, 273_440.0)]
        {
            let demands = demands(system, load).unwrap();
            let mut simulation = Simulation::new(&demands);
            for events in [0, 500_000, 1_000_000] {
                simulation.run(&demands, events);
                let live = simulation.slots as usize - simulation.free_slots.len();
                assert!((live as f64 / blocks - 1.0).abs() < 0.04, "{system}: {live} blocks");
            }
        }
    }
}
