//! The time and memory that ordering a very large program takes.

use super::Bench;
use crate::compile::output_of;
use crate::table;
use anyhow::{Result, ensure};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Command;
use std::time::Instant;

const FUNCTIONS: usize = 100_000;
const ENTRIES: usize = 10_000_000;

/// Picks the next function, given the last.
type Walk = fn(&mut fastrand::Rng, usize) -> usize;

/// Each is split into so many traces. One uniform trace makes the fullest matrix there can be.
const WALKS: [(&str, usize, Walk); 2] = [
    ("local", 10, |random, last| match random.u8(..100) {
        0 => random.usize(..FUNCTIONS),
        _ => (last + FUNCTIONS - 20 + random.usize(..41)) % FUNCTIONS,
    }),
    ("uniform", 1, |random, _| random.usize(..FUNCTIONS)),
];

pub fn measure(bench: &Bench) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let create = |name: &str| File::create(bench.out.join(name)).map(BufWriter::new);
    let mut source = create("large.s")?;
    for index in 0..FUNCTIONS {
        let (name, size) = (format!("function_{index}"), random.usize(16..500));
        writeln!(source, ".type {name}, %function\n{name}: .skip {size}\n.size {name}, {size}")?;
    }
    source.flush()?;
    output_of(
        Command::new("cc")
            .args(["-shared", "-nostdlib", "large.s", "-o", "large"])
            .current_dir(&bench.out),
    )?;

    let mut rows = vec![table::heading(["entries", "strategy", "seconds", "peak MiB"])];
    for (name, files, walk) in WALKS {
        let traces = Vec::from_iter((0..files).map(|it| format!("large-{it}.trace")));
        for trace in &traces {
            let (mut file, mut function) = (create(trace)?, 0);
            for entry in 0..ENTRIES / files {
                function = walk(&mut random, function);
                writeln!(file, "{} function_{function}", entry / 1000 % 8)?;
            }
            file.flush()?;
        }
        for strategy in ["workloads", "ryder"] {
            let line = format!("order large --strategy {strategy} --format ld -o large.order");
            let (seconds, peak) = cost(bench.place(&line).args(&traces))?;
            rows.push(vec![
                name.into(),
                strategy.into(),
                format!("{seconds:.1}"),
                table::mebibytes(peak),
            ]);
        }
        traces.iter().try_for_each(|trace| std::fs::remove_file(bench.out.join(trace)))?;
    }
    table::print("Ordering 100,000 functions from 10 million entries of plain traces.", &rows);
    Ok(())
}

/// Elapsed seconds and peak resident bytes.
fn cost(command: &mut Command) -> Result<(f64, f64)> {
    let start = Instant::now();
    let child = command.spawn()?.id() as libc::pid_t;
    // SAFETY: zeroes are valid in a structure of integers.
    let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
    // SAFETY: it waits for our own child, and both pointers are writable.
    let ended = unsafe { libc::wait4(child, &mut status, 0, &mut usage) };
    ensure!(ended == child && status == 0, "{command:?} failed");
    Ok((start.elapsed().as_secs_f64(), usage.ru_maxrss as f64 * 1024.0))
}
