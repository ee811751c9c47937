//! A layout in the words of each linker.

use super::layout::Layout;
use super::names::{Names, owner_of_cold_part};
use super::program::Function;
use super::units::{START_UP, UnitId, Units};
use std::collections::HashSet;
use std::io::{self, Write};

/// Every run uses the first three, which would otherwise cost the page after the last cold one.
const SCRIPT_HEAD: &str = "SECTIONS
{
  .init : { KEEP(*(SORT_NONE(.init))) }
  .plt : { *(.plt) *(.iplt) }
  .fini : { KEEP(*(SORT_NONE(.fini))) }
  .text.placed :
  {";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// A script for GNU ld or lld: -Wl,-T,FILE
    Ld,
    /// Section names for gold: -Wl,--section-ordering-file,FILE
    Gold,
    /// Symbol names for lld: -Wl,--symbol-ordering-file,FILE
    Lld,
}

impl Format {
    pub fn write(
        self,
        out: &mut dyn Write,
        layout: &Layout,
        units: &Units,
        names: &Names,
    ) -> io::Result<()> {
        let functions = |&unit: &UnitId| {
            units.members[unit as usize].iter().map(|&id| units.program.function(id))
        };
        // A linker heeds, or complains of, a name's second mention.
        let mut seen = HashSet::new();
        let mut unseen = |mut words: Vec<String>| {
            words.retain(|word| seen.insert(word.clone()));
            words
        };
        if self == Format::Ld {
            writeln!(out, "{SCRIPT_HEAD}")?;
        }
        // lld can insert nothing before an empty `.text`, so the last unit of all is left there.
        let last = layout.blocks.iter().flatten().nth(units.sizes.len().saturating_sub(1));
        let left = last.filter(|_| self == Format::Ld);
        for block in &layout.blocks {
            if let (Format::Ld, Some(page)) = (self, layout.block_alignment) {
                writeln!(out, "    . = ALIGN({page});")?;
            }
            for function in block.iter().filter(|&it| Some(it) != left).flat_map(functions) {
                let words = match self {
                    Format::Lld => unseen(function.names.clone()),
                    _ => unseen(sections(function, names)),
                };
                if self != Format::Ld {
                    words.iter().try_for_each(|word| writeln!(out, "{word}"))?;
                    continue;
                }
                for object in unseen(start_up_object(function).into_iter().collect()) {
                    writeln!(out, "    {object}(.text)")?;
                }
                if !words.is_empty() {
                    writeln!(out, "    *({})", words.join(" "))?;
                }
            }
        }
        match self {
            Format::Ld => writeln!(out, "  }}\n}}\nINSERT BEFORE .text;"),
            // gold puts first whatever is not listed.
            Format::Gold => writeln!(out, ".text\n.text.*"),
            Format::Lld => Ok(()),
        }
    }
}

/// The C runtime's objects have one section for all their functions.
fn start_up_object(function: &Function) -> Option<String> {
    if START_UP.contains(&&*function.names[0]) {
        return Some("*crtbegin*.o".into());
    }
    function.names.iter().any(|name| name == "_start").then(|| "*crt1.o".into())
}

/// The input sections that may hold `function`. A linked program no longer says which it was.
fn sections(function: &Function, names: &Names) -> Vec<String> {
    let mut sections = Vec::new();
    for symbol in &function.names {
        let mut add = |prefixes: &[&str], name: &str| {
            // Any other character might mean something in a script.
            let name =
                name.replace(|it: char| !it.is_ascii_alphanumeric() && !"_.$".contains(it), "?");
            sections.extend(prefixes.iter().map(|prefix| format!(".text{prefix}.{name}")));
        };
        if let Some(owner) = owner_of_cold_part(symbol) {
            add(&[".unlikely", ".split"], owner);
        }
        // ThinLTO may rename a symbol after its section has been named.
        let unpromoted = symbol.split_once(".llvm.").map(|(name, _)| name);
        for name in [symbol.as_str()].into_iter().chain(unpromoted) {
            add(&["", ".hot", ".startup", ".exit"], name);
            // If the function has a cold part, that is what this section holds.
            if names.exactly(&format!("{symbol}.cold")).is_empty() {
                add(&[".unlikely"], name);
            }
        }
        // clang gives all of a file's initialisers one section.
        if symbol.starts_with("_GLOBAL__sub_I_") || symbol.starts_with("__cxx_global_var_init") {
            sections.push(".text.startup".into());
        }
    }
    sections
}
