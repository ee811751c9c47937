//! The strategies, and the addresses that their orders lead to.

use super::affinity::Sequences;
use super::ryder::Packer;
use super::trace::Trace;
use super::units::{UnitId, Units};
use super::workloads;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Strategy {
    /// As the traces first enter them, one trace after another.
    FirstTouch,
    /// The paper's page-aligned packing lists.
    Ryder,
    /// Grouped by the workloads that use them, by affinity within a group, and dense.
    Workloads,
}

/// The units to put first. The others follow in link order.
pub struct Layout {
    pub blocks: Vec<Vec<UnitId>>,
    /// What each block's start is a multiple of, if that matters.
    pub block_alignment: Option<u64>,
}

impl Strategy {
    pub fn lay_out(
        self,
        units: &Units,
        traces: &[Trace],
        page: u64,
        least_affinity: u32,
    ) -> Layout {
        let dense = |order| Layout { blocks: vec![order], block_alignment: None };
        match self {
            Strategy::FirstTouch => dense(units.touched(traces.iter().flat_map(|it| &it.entries))),
            Strategy::Workloads => dense(workloads::order(units, traces, page)),
            Strategy::Ryder => {
                let sequences =
                    Sequences::of(traces, |all, entry| all.push(units.of(entry.function)));
                let blocks = Packer { sizes: &units.sizes, page, least_affinity }.pack(&sequences);
                Layout { blocks, block_alignment: Some(page) }
            }
        }
    }
}

impl Layout {
    /// Where a linker would put each function, if each has a section of its own.
    pub fn addresses(&self, units: &Units) -> Vec<u64> {
        let functions = &units.program.functions;
        let mut addresses: Vec<u64> = functions.iter().map(|it| it.address).collect();
        let Some(start) = functions.iter().position(|it| it.is_movable) else { return addresses };
        let mut is_placed: Vec<bool> = (0..functions.len()).map(|id| id < start).collect();
        let mut cursor = functions[start].address;
        let mut place = |id: usize, cursor: &mut u64| {
            if !std::mem::replace(&mut is_placed[id], true) {
                let old = functions[id].address | units.program.alignment;
                addresses[id] = cursor.next_multiple_of(1 << old.trailing_zeros());
                *cursor = addresses[id] + functions[id].size;
            }
        };
        for block in &self.blocks {
            cursor = cursor.next_multiple_of(self.block_alignment.unwrap_or(1));
            let members = block.iter().flat_map(|&unit| &units.members[unit as usize]);
            members.for_each(|&id| place(id as usize, &mut cursor));
        }
        (0..functions.len()).for_each(|id| place(id, &mut cursor));
        addresses
    }
}
