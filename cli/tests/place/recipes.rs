//! The manual's recipes, run as they are printed.

use crate::support::{Folder, SOURCES};
use std::fs;
use std::path::Path;

/// Runs the recipe at `index`, which the command's own help must give too.
fn follow(folder: &Folder, index: usize) {
    let manual = include_str!("../../../docs/placement.md");
    let block = manual.split("```sh\n").nth(index + 1).unwrap();
    let recipe = block.split_once("```").unwrap().0;
    let help = folder.run("place --help");
    assert!(help.contains(&recipe.trim_end().replace('\n', "\n  ")), "{recipe} is not in {help}");

    folder.write("recipe", recipe);
    let commands = Path::new(env!("CARGO_BIN_EXE_plimem")).parent().unwrap();
    let path = format!("{}:{}", commands.display(), std::env::var("PATH").unwrap());
    let mut shell = folder.command("sh -e recipe");
    let output = shell.env("PATH", path).env_remove("CARGO_TARGET_DIR").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !errors.contains("warning"), "{errors}");
}

fn copy(folder: &Folder, source: &str, name: &str) {
    fs::copy(Path::new(SOURCES).join(source), folder.path(name)).unwrap();
}

fn precedes(folder: &Folder, program: &str, marks: [&str; 2]) -> bool {
    let functions = folder.functions(program);
    let [first, second] = marks.map(|mark| functions.iter().position(|it| it.1.contains(mark)));
    first.unwrap() < second.unwrap()
}

#[test]
fn the_recipes_for_c_work() {
    for (index, compiler) in ["gcc", "clang"].into_iter().enumerate() {
        let Some(folder) = Folder::with(&[compiler, "nm", "ld.lld"]) else { continue };
        copy(&folder, "sample.c", "sample.c");
        copy(&folder, "other.c", "other.c");
        follow(&folder, index);
        assert!(!precedes(&folder, "app", ["both4", "unused1"]));
        assert!(precedes(&folder, "placed", ["both4", "unused1"]));
    }
}

#[test]
fn the_recipe_for_cargo_works() {
    let Some(folder) = Folder::with(&["cargo", "nm"]) else { return };
    folder.write("Cargo.toml", "[workspace]\n[package]\nname = 'app'\nedition = '2024'\n");
    fs::create_dir(folder.path("src")).unwrap();
    copy(&folder, "tally.rs", "src/main.rs");
    follow(&folder, 2);
    assert!(precedes(&folder, "target/release/app", ["lang_start_internal", "3app6unused"]));
}
