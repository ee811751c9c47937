//! Prints `plimem.h`: cbindgen's view of the exports, between a preamble and the inline paths.

use std::fmt::Write;
use std::path::Path;

/// The workspace has one version.
const VERSIONS: &str = concat!(
    concat!("#define PLM_VERSION_MAJOR ", env!("CARGO_PKG_VERSION_MAJOR"), "\n"),
    concat!("#define PLM_VERSION_MINOR ", env!("CARGO_PKG_VERSION_MINOR"), "\n"),
    concat!("#define PLM_VERSION_PATCH ", env!("CARGO_PKG_VERSION_PATCH"), "\n"),
    concat!("#define PLM_VERSION_STRING \"", env!("CARGO_PKG_VERSION"), "\""),
);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |name| std::fs::read_to_string(here.join(name));

    let mut statuses = String::from("#define PLM_OK 0\n");
    for &(error, name) in plimem::Error::ALL {
        writeln!(statuses, "#define {name} {} /* {error} */", error as i32)?;
    }
    let mut config = cbindgen::Config::from_file(here.join("cbindgen.toml"))?;
    let preamble = read("preamble.h")?.replace("@VERSIONS@", VERSIONS);
    config.header = Some(preamble.replace("@STATUSES@", statuses.trim_end()));
    config.trailer = Some(read("inline.h")?);
    cbindgen::Builder::new()
        .with_config(config)
        .with_src(here.join("../../src/ffi/mod.rs"))
        .with_src(here.join("../../src/pli/condition.rs"))
        .with_src(here.join("../../src/heap/stats.rs"))
        .with_src(here.join("../../src/area/txn/slot.rs"))
        .with_src(here.join("../../src/area/txn/latch_bytes.rs"))
        .with_src(here.join("../../src/area/survey/info.rs"))
        .with_src(here.join("../../src/pli/multics_later.rs"))
        .with_src(here.join("../../src/swap/stats.rs"))
        .generate()?
        .write(std::io::stdout());
    Ok(())
}
