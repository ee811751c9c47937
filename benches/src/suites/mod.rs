//! The suites. To add one, write a file with `plan` and `print`, and list it here.

mod area;
mod crowd;
mod heap;
pub mod place;
mod programs;
mod scale;
mod stack;
mod stalls;
mod subpools;
mod swap;
mod sweep;
mod threads;
mod txn;

use crate::Options;
use crate::measure::{Plan, Row};

pub struct Suite {
    pub name: &'static str,
    pub title: &'static str,
    /// Builds the chosen sides and workloads.
    pub plan: fn(&Options) -> anyhow::Result<Plan>,
    pub print: fn(&[Row]),
}

pub const SUITES: &[Suite] = &[
    Suite { name: "stack", title: "Stack", plan: stack::plan, print: stack::print },
    Suite { name: "heap", title: "Heap", plan: heap::plan, print: heap::print },
    Suite { name: "subpools", title: "Subpools", plan: subpools::plan, print: subpools::print },
    Suite { name: "scale", title: "Scale", plan: scale::plan, print: scale::print },
    Suite { name: "programs", title: "Programs", plan: programs::plan, print: programs::print },
    Suite { name: "threads", title: "Threads", plan: threads::plan, print: threads::print },
    Suite { name: "sweep", title: "Sizes", plan: sweep::plan, print: sweep::print },
    Suite { name: "area", title: "Areas", plan: area::plan, print: area::print },
    Suite { name: "crowd", title: "Crowds", plan: crowd::plan, print: crowd::print },
    Suite { name: "stalls", title: "Stalls", plan: stalls::plan, print: stalls::print },
    Suite { name: "txn", title: "Transactions", plan: txn::plan, print: txn::print },
    Suite { name: "swap", title: "Swapping", plan: swap::plan, print: swap::print },
];
