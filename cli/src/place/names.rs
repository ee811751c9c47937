//! Finds functions by name: exactly, or without what compilers add to names.

use super::program::{FunctionId, Program};
use cpp_demangle::{DemangleOptions, Symbol};
use rustc_hash::FxHashMap;
use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;

/// What GCC and LLVM append to a function's name for a copy or a part of it.
const CLONE_MARKS: [&str; 8] =
    ["isra", "part", "constprop", "cold", "lto_priv", "localalias", "llvm", "__uniq"];

pub struct Names<'a> {
    pub program: &'a Program,
    /// Ranges of `by_name`. A plain trace looks here for each entry, so both are compact.
    exact: FxHashMap<&'a str, Range<u32>>,
    by_name: Vec<FunctionId>,
    /// Demangling is slow, and most traces need none.
    loose: OnceCell<HashMap<String, Vec<FunctionId>>>,
}

impl<'a> Names<'a> {
    pub fn new(program: &'a Program) -> Names<'a> {
        let ids =
            (0..).zip(&program.functions).flat_map(|(id, it)| it.names.iter().map(move |_| id));
        let mut symbols = Vec::from_iter(program.all_names.lines().zip(ids));
        symbols.sort_unstable();
        let mut exact = FxHashMap::default();
        for (index, &(name, _)) in (0..).zip(&symbols) {
            exact.entry(name).or_insert(index..index).end += 1;
        }
        let by_name = symbols.iter().map(|&(_, id)| id).collect();
        Names { program, exact, by_name, loose: OnceCell::new() }
    }

    /// Static functions may share a name.
    pub fn exactly(&self, name: &str) -> &[FunctionId] {
        self.exact.get(name).map_or(&[], |it| &self.by_name[it.start as usize..it.end as usize])
    }

    /// The functions with this symbol, or else those that the same source gave rise to.
    pub fn find(&self, name: &str) -> &[FunctionId] {
        if let found @ [_, ..] = self.exactly(name) {
            return found;
        }
        let loose = self.loose.get_or_init(|| {
            let mut loose = HashMap::<_, Vec<_>>::new();
            for (id, function) in (0..).zip(&self.program.functions) {
                for name in function.names.iter().flat_map(|name| source_names(name)) {
                    let ids = loose.entry(name).or_default();
                    ids.extend((ids.last() != Some(&id)).then_some(id));
                }
            }
            loose
        });
        loose.get(&source_names(name)[0]).map_or(&[], |ids| ids)
    }

    /// The function that one of another link or build has become.
    pub fn successor(&self, name: &str, file: &str, size: u64) -> Option<FunctionId> {
        self.find(name).iter().copied().min_by_key(|&id| {
            let function = self.program.function(id);
            (function.file != file, function.size.abs_diff(size))
        })
    }
}

/// If `name` is the rarely run part that a compiler split off a function, that function's name.
pub fn owner_of_cold_part(name: &str) -> Option<&str> {
    let (owner, rest) = name.rsplit_once(".cold")?;
    (rest.is_empty() || rest.strip_prefix('.').is_some_and(is_number)).then_some(owner)
}

fn is_number(text: &str) -> bool {
    text.bytes().all(|it| it.is_ascii_digit())
}

/// What a programmer would call the symbol, the fullest name first. A cold part stays apart.
fn source_names(symbol: &str) -> Vec<String> {
    let mut stem = symbol;
    while let Some((start, last)) = stem.rsplit_once('.') {
        if !is_number(last) && !CLONE_MARKS.contains(&last) {
            break;
        }
        stem = start;
    }
    let cpp = || -> Option<Vec<String>> {
        let parsed = Symbol::new(stem.starts_with("_Z").then_some(stem)?).ok()?;
        let full = DemangleOptions::new().no_return_type();
        [full, full.no_params()].iter().map(|it| parsed.demangle_with_options(it).ok()).collect()
    };
    let mut names = match rustc_demangle::try_demangle(stem) {
        Ok(rust) => vec![format!("{rust:#}")],
        Err(_) => cpp().unwrap_or_else(|| vec![stem.to_string()]),
    };
    if owner_of_cold_part(symbol).is_some() {
        names.iter_mut().for_each(|name| name.push_str(".cold"));
    }
    names
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_symbol_is_known_by_its_source_names() {
        for (symbol, names) in [
            ("step.constprop.0.isra.0", &["step"][..]),
            ("step.part.3.cold", &["step.cold"]),
            ("step.cold.1", &["step.cold"]),
            ("main.coldest", &["main.coldest"]),
            ("_ZN2vm4stepEi.isra.0", &["vm::step(int)", "vm::step"]),
            ("_ZN2vm4step17h0123456789abcdefE.llvm.42", &["vm::step"]),
            ("_RNvCs1234_2vm4step", &["vm::step"]),
        ] {
            assert_eq!(source_names(symbol), names);
        }
    }
}
