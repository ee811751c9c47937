//! What is recorded, and that the program behaves as it does untraced.

use crate::support::{FLAGS, Folder};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

fn scenes(flags: &str) -> Option<Folder> {
    let folder = Folder::with(&["gcc"])?;
    folder.run(&format!("gcc {FLAGS} {flags} -pthread @/scenes.c -o scenes"));
    Some(folder)
}

/// The entries of `ping`, `pong` and `in_child`.
fn calls(folder: &Folder, options: &str, scene: &str) -> Vec<(u32, String)> {
    folder.run(&format!("place trace -o t {options} -- ./scenes {scene}"));
    let mut entries = folder.entries("t");
    entries.retain(|(_, name)| ["ping", "pong", "in_child"].contains(&&**name));
    entries
}

#[test]
fn calls_are_recorded_in_sequence_up_to_the_bound() {
    for flags in ["-fPIE -pie", "-fno-PIE -no-pie", "-static"] {
        let Some(folder) = scenes(flags) else { return };
        let names = |options| {
            Vec::from_iter(calls(&folder, options, "sequence").into_iter().map(|it| it.1)).join(" ")
        };
        assert_eq!(names(""), "ping ping pong ping pong ping");
        assert_eq!(names("--calls 3"), "ping ping pong ping pong");
        assert_eq!(names("--calls 1"), "ping pong");
    }
}

#[test]
fn threads_children_and_a_second_exec_are_tasks_of_their_own() {
    let Some(folder) = scenes("") else { return };
    assert_eq!(calls(&folder, "", "relay_race"), [(2, "ping".into()), (3, "ping".into())]);
    assert_eq!(calls(&folder, "", "stopping"), [(2, "in_child".into())]);
    let after_exec = calls(&folder, "", "exec_in_thread");
    assert!(after_exec.len() == 6 && after_exec[0].0 > 2, "{after_exec:?}");
}

#[test]
fn a_traced_program_ends_as_it_does_untraced() {
    let Some(folder) = scenes("") else { return };
    let sound = "racing forking leader_first jumping own_traps blocked_trap ignored_trap ticking";
    let others = [("exec_other", Some(5)), ("abrupt", Some(42)), ("stray_trap", None)];
    for (scene, code) in sound.split(' ').map(|it| (it, Some(0))).chain(others) {
        let plain = folder.output(&format!("./scenes {scene}"));
        assert_eq!(plain.status.code(), code, "{scene}");
        for calls in [1, 20, 1000] {
            let traced =
                folder.output(&format!("place trace -o t --calls {calls} ./scenes {scene}"));
            let [plain, traced] = [&plain, &traced]
                .map(|it| (it.status.code(), it.status.signal(), &it.stdout, &it.stderr));
            assert_eq!(traced, plain, "{scene} with {calls} calls");
            assert!(folder.entries("t").iter().any(|(_, name)| name == "main"));
            std::fs::remove_file(folder.path("t")).unwrap();
        }
    }
}

#[test]
fn streams_and_signals_pass_through() {
    let Some(folder) = scenes("") else { return };
    let start = |scene: &str| {
        let mut command = folder.command(&format!("place trace -o t -- ./scenes {scene}"));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    };
    let mut tracer = start("echo --calls");
    tracer.stdin.take().unwrap().write_all(b"HAL").unwrap();
    let output = tracer.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &*output.stdout, &*output.stderr),
        (Some(3), &b"IBM"[..], &b"--calls"[..])
    );

    for (signal, ending, words) in
        [(libc::SIGINT, (Some(9), None), "caught\n"), (libc::SIGTERM, (None, Some(15)), "")]
    {
        std::fs::remove_file(folder.path("t")).unwrap();
        let mut tracer = start("waiting");
        BufReader::new(tracer.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
        // SAFETY: it signals our own child.
        assert_eq!(unsafe { libc::kill(tracer.id() as _, signal) }, 0);
        let output = tracer.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.status.signal()), ending);
        assert_eq!(output.stdout, words.as_bytes());
        assert!(!folder.entries("t").is_empty());
    }
    folder.run("./scenes job_control place trace -o t ./scenes waiting");

    let mut tracer = start("orphan");
    let input = tracer.stdin.take();
    assert!(tracer.wait().unwrap().success());
    drop(input);
    let mut late_words = String::new();
    tracer.stdout.unwrap().read_to_string(&mut late_words).unwrap();
    assert_eq!(late_words, "9\n");

    let line = "./scenes without_ptrace place trace -o none ./scenes echo ran";
    folder.says(line, 1, &["ptrace is forbidden", "ptrace_scope", "SYS_PTRACE"]);
    assert!(!folder.path("none").exists());
}
