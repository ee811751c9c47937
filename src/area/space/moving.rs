//! Choosing another lane after a collision.

use super::table;
use crate::area::journal::lane_step::{choice, choose};
use crate::area::layout::Region;
use crate::area::lock::Caller;

/// Makes a call's move of that number: first to this processor's lane or, from that, to a spare one,
/// and then to each in turn. If it is time to ask the main lock for a lane, it gives the number of
/// lanes that the area should have.
#[cold]
#[inline(never)]
pub fn move_on(region: Region, moves: usize) -> Option<usize> {
    let cpu = Caller::known(region).and_then(|it| it.rseq?.cpu()).unwrap_or(0);
    let count = region.lanes().count.max(1);
    choose(match moves {
        1 if choice() % count != cpu % count => cpu,
        1 => choice() + count / 2,
        _ => choice() + 1,
    });
    Some(table::lanes_for(cpu)).filter(|&wanted| moves >= count || moves == 1 && wanted > count)
}
