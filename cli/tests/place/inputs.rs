//! Plain, old, stale and bad inputs.

use crate::support::{FLAGS, Folder, SOURCES, sample};

fn first_touch(folder: &Folder, trace: &str) -> String {
    folder.output(&format!(
        "place order sample {trace} --strategy first-touch --format lld -o order"
    ));
    folder.read("order").replace('\n', " ")
}

#[test]
fn a_plain_trace_gives_names_or_addresses() {
    let Some(folder) = sample("gcc", &[]) else { return };
    let functions = folder.functions("sample");
    let at = |name: &str| functions.iter().find(|it| it.1 == name).unwrap().0;
    let (inside, callee, call) = (at("a2") + 9, at("b1"), at("both3") + 1);
    folder.write("t", format!("\u{feff}# a comment\r\nui b3\r\n\njit\t{inside:#x}\nui {callee:#x} {call:#x}\nui cloned\nui twin"));
    let clone = &functions.iter().find(|it| it.1.starts_with("cloned.")).unwrap().1;
    assert_eq!(first_touch(&folder, "t"), format!("b3 a2 both3 b1 {clone} twin "));
}

#[test]
fn a_trace_of_version_1_still_opens() {
    let Some(folder) = sample("gcc", &[]) else { return };
    let order = first_touch(&folder, "@/../v1.trace");
    assert!(order.contains("main both1 a1 both2 a2 both3 a3 both4 a4 "), "{order}");
}

#[test]
fn a_stale_trace_is_used_with_a_warning_and_a_foreign_one_is_refused() {
    let Some(folder) = sample("gcc", &[]) else { return };
    folder.run("place trace -o t ./sample a");
    let all = folder.read("t").lines().filter(|it| it.starts_with("function ")).count();
    let share = |count: usize| format!("{count} ({:.1}%)", count as f64 * 100.0 / all as f64);
    folder.run(&format!("gcc {FLAGS} -DBULK=\"990\" -Dboth2=renamed @/sample.c other.o -o sample"));
    let facts = format!("{} are not in sample and {} have changed size", share(1), share(4));
    folder.says(
        "place order sample t --format lld -o o",
        0,
        &["warning: t: stale", &share(5), &facts, "trace this build again"],
    );
    assert!(first_touch(&folder, "t").contains("both1 a1 a2 both3"));

    folder.write("plain", "1 a1\n1 a2\n1 0x1\n1 a3\n");
    folder.says("place report sample plain", 0, &["1 (25.0%)"]);
    folder.write("empty.c", "int main(void) { return 0; }");
    folder.run("gcc empty.c -o empty");
    folder.run("place trace -o t ./sample abc");
    for trace in ["t", "plain"] {
        folder.says(
            &format!("place order empty {trace} --format ld -o none"),
            1,
            &["another build", "%", "trace this build"],
        );
    }
    folder.says("place report sample t --relinked empty", 1, &["empty: it lacks"]);
    assert!(!folder.path("none").exists());
}

#[test]
fn a_bad_trace_is_refused_with_its_line() {
    let Some(folder) = sample("gcc", &[]) else { return };
    let head = "plimem-trace 1\nfunction 0x10 8 main\n";
    for (text, cause) in [
        ("1 main\nmain\n".into(), "line 2: `main` is one word; write `TASK NAME`"),
        ("1 4096\n".into(), "line 1: `4096` is not an address"),
        ("1 0x10000000000000000\n".into(), "not an address"),
        ("1 ma\0in\n".into(), "line 1: not a line of text"),
        ("x".repeat(2 << 20), "line 1: not a line of text"),
        ("# nothing\n".into(), "no entries"),
        ("plimem-trace 2\n".into(), "version 2 needs a newer plimem"),
        (format!("{head}1 0x10\n"), "cut short"),
        (format!("{head}1 0x10\nend 2\n"), "line 4: 1 entries came before `end 2`"),
        (format!("{head}1 0x18\n"), "line 3: no `function` line covers 0x18"),
        (format!("{head}function 0x10 8 a1\n"), "line 3: a second function"),
        (format!("{head}function 0x20 -1 a1\n"), "line 3: write `function"),
        (format!("{head}1 0x10\nend 1\n{head}"), "line 5: traces cannot be joined"),
    ] {
        folder.write("t", text);
        folder.says("place order sample t --format ld -o none", 1, &["plimem: t: ", cause]);
    }
    assert!(!folder.path("none").exists());
}

#[test]
fn a_bad_program_or_output_is_refused_and_nothing_is_lost() {
    let Some(folder) = sample("gcc", &[]) else { return };
    folder.run("gcc -s sample.o other.o -o stripped");
    folder.run("place trace -o t ./sample a");
    folder.write("script", "#!/bin/sh\n");
    let (trace, program) = (folder.read("t"), std::fs::read(folder.path("sample")).unwrap());
    folder.write("cut", &program[..program.len() / 2]);
    for (name, phrases) in [
        ("stripped", ["stripped", "without -s"]),
        ("script", ["not an ELF file", "name the linked program"]),
        ("sample.o", ["not a linked program", "link it"]),
        ("cut", ["damaged", "link it again"]),
        ("absent", ["absent", "No such file"]),
    ] {
        folder.says(&format!("place trace -o t ./{name}"), 1, &phrases);
        folder.says(&format!("place order {name} t --format ld -o none"), 1, &phrases);
    }
    folder.write("unrunnable", &program);
    folder.write("job", "precious");
    for (line, cause) in [
        ("trace -o t ./unrunnable", "Permission denied"),
        ("trace -o t sample", "write ./sample"),
        ("trace -o sample ./sample", "it is an input"),
        ("trace -o job ./sample job", "it is an input"),
        ("trace -o stripped ./sample", "it is a program"),
        ("trace -o absent/t ./sample", "cannot write absent/t"),
        ("order sample t --format ld -o ./t", "it is an input"),
        ("order sample job --format ld -o t", "it is a trace"),
        ("report sample t --map sample", "it is an input"),
        ("order sample t --format ld -o none --least-affinity 3", "needs --strategy ryder"),
    ] {
        folder.says(&format!("place {line}"), 1, &[cause]);
    }
    assert_eq!((folder.read("t"), std::fs::read(folder.path("sample")).unwrap()), (trace, program));
}

#[test]
fn damage_anywhere_in_the_headers_or_symbols_causes_no_crash() {
    let Some(folder) = sample("gcc", &[]) else { return };
    let (program, mut random) =
        (std::fs::read(folder.path("sample")).unwrap(), fastrand::Rng::with_seed(8));
    std::fs::copy(format!("{SOURCES}/../v1.trace"), folder.path("t")).unwrap();
    for round in 0..40 {
        let mut damaged = program.clone();
        for _ in 0..30 {
            damaged[program.len() - random.usize(1..4500)] =
                random.choice([0, 1, 0x7f, 0xff]).unwrap();
        }
        folder.write("damaged", damaged);
        let output = folder.output("place report damaged t --map map.svg");
        assert!(matches!(output.status.code(), Some(0 | 1)), "round {round}: {output:?}");
    }
}
