//! What a linker can be told to move. The paper calls these programs.

use super::names::Names;
use super::program::{FunctionId, Program};
use super::trace::{Entry, OUTSIDE};

/// An index into `Units::members`, or `OUTSIDE`.
pub type UnitId = u32;

/// The functions of `crtbegin.o`, which share one section.
pub const START_UP: [&str; 4] =
    ["deregister_tm_clones", "register_tm_clones", "__do_global_dtors_aux", "frame_dummy"];

/// A unit is a function, or all those that share a name, since order files go by name.
pub struct Units<'a> {
    pub program: &'a Program,
    /// In link order.
    pub members: Vec<Vec<FunctionId>>,
    /// With padding.
    pub sizes: Vec<u64>,
    of_function: Vec<UnitId>,
}

impl<'a> Units<'a> {
    pub fn new(names: &Names<'a>) -> Units<'a> {
        let program = names.program;
        let mut of_function = vec![OUTSIDE; program.functions.len()];
        let (mut members, mut start_up) = (Vec::<Vec<_>>::new(), None);
        for (id, function) in (0..).zip(&program.functions).filter(|(_, it)| it.is_movable) {
            let first_namesakes = function.names.iter().map(|name| names.exactly(name)[0]);
            let mut unit = first_namesakes.map(|it| of_function[it as usize]).min();
            if START_UP.contains(&&*function.names[0]) {
                unit = Some(*start_up.get_or_insert(members.len() as UnitId));
            }
            let unit = unit.unwrap_or(OUTSIDE).min(members.len() as UnitId) as usize;
            members.resize_with(members.len().max(unit + 1), Vec::new);
            members[unit].push(id);
            of_function[id as usize] = unit as UnitId;
        }
        let padded = |&id| program.function(id).size.next_multiple_of(program.alignment);
        let sizes = members.iter().map(|ids| ids.iter().map(padded).sum()).collect();
        Units { program, members, sizes, of_function }
    }

    pub fn of(&self, function: FunctionId) -> UnitId {
        self.of_function.get(function as usize).copied().unwrap_or(OUTSIDE)
    }

    /// The units that `entries` run, each once, in the order of first touch.
    pub fn touched<'e>(&self, entries: impl IntoIterator<Item = &'e Entry>) -> Vec<UnitId> {
        let mut is_seen = vec![false; self.sizes.len()];
        let units = entries.into_iter().flat_map(|it| [self.of(it.caller), self.of(it.function)]);
        let is_new = |&unit: &UnitId| {
            unit != OUTSIDE && !std::mem::replace(&mut is_seen[unit as usize], true)
        };
        units.filter(is_new).collect()
    }
}
