//! The paper's first phase: the name, size and address of each function in an ELF file.

use anyhow::{Context, Result, bail, ensure};
use object::{Object, ObjectKind, ObjectSection, ObjectSymbol, SectionKind, SymbolKind};
use std::path::Path;

/// An index into `Program::functions`.
pub type FunctionId = u32;

pub struct Function {
    /// As linked, which is what `nm` prints.
    pub address: u64,
    /// At least 1, and never reaching into the next function.
    pub size: u64,
    /// False if the symbol gives no size, so that `size` includes padding.
    pub is_sized: bool,
    /// Every symbol at the address, sorted.
    pub names: Vec<String>,
    /// The source file of a static function, or empty.
    pub file: String,
    /// False outside `.text`, as in `.init`, where no order file reaches.
    pub is_movable: bool,
    /// The functions that its code seems to call or point to.
    pub references: Vec<FunctionId>,
}

impl Function {
    pub fn end(&self) -> u64 {
        self.address + self.size
    }
}

pub struct Program {
    pub name: String,
    /// By address.
    pub functions: Vec<Function>,
    /// Every function's names, in order, with a newline after each. Close together, they are
    /// quicker to search.
    pub all_names: String,
    /// What the compiler aligned most functions to.
    pub alignment: u64,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub entry: u64,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub architecture: object::Architecture,
}

/// No real address is this high, and sums of lower ones cannot overflow.
const ADDRESS_LIMIT: u64 = 1 << 56;

impl Program {
    pub fn read(path: &Path) -> Result<Program> {
        let name = path.display().to_string();
        let read = || {
            ensure!(path.metadata()?.is_file(), "not a regular file");
            Program::parse(name.clone(), &std::fs::read(path)?)
        };
        read().with_context(|| name.clone())
    }

    fn parse(name: String, bytes: &[u8]) -> Result<Program> {
        ensure!(
            bytes.starts_with(b"\x7fELF"),
            "not an ELF file; name the linked program itself, not a script or an archive"
        );
        let elf = object::File::parse(bytes).context("a damaged ELF file; link it again")?;
        ensure!(
            matches!(elf.kind(), ObjectKind::Executable | ObjectKind::Dynamic),
            "not a linked program; link it, and name the result"
        );
        let mut functions = merge_aliases(function_symbols(&elf, bytes.len() as u64)?);
        if functions.is_empty() {
            bail!(
                "stripped: it has no function symbols; link it without -s (for cargo, set \
                 strip = false), and strip it after placing"
            );
        }
        find_references(&elf, &mut functions);
        let is_usual = |alignment: &u64| {
            let aligned = functions.iter().filter(|it| it.address % alignment == 0);
            aligned.count() * 4 >= functions.len() * 3
        };
        let alignment = [64, 32].into_iter().find(is_usual).unwrap_or(16);
        let (entry, architecture) = (elf.entry(), elf.architecture());
        let all_names =
            functions.iter().flat_map(|it| &it.names).flat_map(|it| [it, "\n"]).collect();
        Ok(Program { name, functions, all_names, alignment, entry, architecture })
    }

    pub fn function(&self, id: FunctionId) -> &Function {
        &self.functions[id as usize]
    }

    /// The function that holds `address`.
    pub fn at(&self, address: u64) -> Option<FunctionId> {
        let index = self.functions.partition_point(|it| it.address <= address).checked_sub(1)?;
        (address < self.functions[index].end()).then_some(index as FunctionId)
    }

    /// Equal for two files only if their functions are at the same addresses. A build ID would
    /// not do: many programs have none.
    pub fn build_hash(&self) -> u32 {
        self.functions.iter().fold(0, |hash, it| {
            let line = format!("{:#x} {} {}\n", it.address, it.size, it.names[0]);
            crc32c::crc32c_append(hash, line.as_bytes())
        })
    }
}

/// One `Function` for each symbol; one without a size runs to the end of its section.
fn function_symbols(elf: &object::File, file_size: u64) -> Result<Vec<Function>> {
    // Tabs and newlines separate names in traces and order files.
    let text = |bytes| String::from_utf8_lossy(bytes).replace(char::is_control, "?");
    let (mut functions, mut file) = (Vec::new(), String::new());
    for symbol in elf.symbols() {
        let name = symbol.name_bytes().context("a damaged symbol table; link it again")?;
        if symbol.kind() == SymbolKind::File {
            file = text(name);
        }
        let section = symbol.section_index().and_then(|index| elf.section_by_index(index).ok());
        let Some(section) = section.filter(|it| it.kind() == SectionKind::Text) else { continue };
        if symbol.kind() != SymbolKind::Text || name.is_empty() {
            continue;
        }
        ensure!(
            section.address() < ADDRESS_LIMIT && section.size() <= file_size,
            "a section lies outside the file; link it again"
        );
        let (address, end) = (symbol.address(), section.address() + section.size());
        if (section.address()..end).contains(&address) {
            let is_sized = symbol.size() > 0;
            functions.push(Function {
                address,
                size: if is_sized { symbol.size().min(end - address) } else { end - address },
                is_sized,
                names: vec![text(name)],
                file: if symbol.is_local() { file.clone() } else { String::new() },
                references: Vec::new(),
                is_movable: section.name().is_ok_and(|it| it.starts_with(".text")),
            });
        }
    }
    Ok(functions)
}

fn merge_aliases(mut symbols: Vec<Function>) -> Vec<Function> {
    symbols.sort_by_key(|it| (it.address, !it.is_sized));
    symbols.dedup_by(|next, kept| {
        if next.address == kept.address {
            kept.names.append(&mut next.names);
        } else {
            kept.size = kept.size.min(next.address - kept.address);
        }
        next.address == kept.address
    });
    for function in &mut symbols {
        function.names.sort();
        function.names.dedup();
    }
    symbols
}

/// On x86-64, a call, a jump and a `lea` each end in a 32-bit distance. Other bytes seldom
/// happen to lead to a function's start, so no instruction needs decoding.
fn find_references(elf: &object::File, functions: &mut [Function]) {
    if elf.architecture() != object::Architecture::X86_64 {
        return;
    }
    let starts = Vec::from_iter(functions.iter().map(|it| it.address));
    for section in elf.sections().filter(|it| it.kind() == SectionKind::Text) {
        let first = starts.partition_point(|&it| it < section.address());
        for function in &mut functions[first..] {
            let Ok(Some(code)) = section.data_range(function.address, function.size) else { break };
            for (next, bytes) in (function.address + 5..).zip(code.windows(5)) {
                let distance = i32::from_le_bytes([bytes[1], bytes[2], bytes[3], bytes[4]]);
                if matches!(bytes[0], 0xe8 | 0xe9) || bytes[0] & 0xc7 == 0x05 {
                    let target = starts.binary_search(&next.wrapping_add_signed(distance.into()));
                    function.references.extend(target.ok().map(|it| it as FunctionId));
                }
            }
        }
    }
}
