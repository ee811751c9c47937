//! Choosing another lane after a collision.

use super::table;
use crate::area::journal::lane_step::{choice, choose};
use crate::area::layout::Region;
use crate::area::lock::Caller;
use crate::sys::shared_futex;

/// Makes a call's move of that number: first to any other lane, and then to each in turn. Threads so
/// come to have a lane each where there are enough, which keeps each one's blocks on pages of its own.
///
/// If it is time to ask the main lock for a lane, it gives the number that the area should have.
#[cold]
#[inline(never)]
pub fn move_on(region: Region, moves: usize) -> Option<usize> {
    let count = region.lanes().count.max(1);
    let step = if moves == 1 {
        shared_futex::now().subsec_nanos() as usize / 16 % (count - 1).max(1)
    } else {
        0
    };
    choose(choice() + 1 + step);
    Some(wanted()).filter(|&wanted| moves >= count || moves == 1 && wanted > count)
}

pub fn wanted() -> usize {
    table::lanes_for(Caller::cpu())
}
