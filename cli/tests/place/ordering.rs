//! Each format, through its linker.

use crate::support::{FLAGS, Folder, sample};

const LINKERS: [(&str, &str); 3] = [
    ("ld", "-fuse-ld=bfd -Wl,-T,order"),
    ("gold", "-fuse-ld=gold -Wl,--section-ordering-file,order"),
    ("lld", "-fuse-ld=lld -Wl,--symbol-ordering-file,order,--no-warn-symbol-ordering"),
];
const TOOLS: [&str; 2] = ["ld.gold", "ld.lld"];

/// Links `placed` from the order for `program` and `arguments`, and returns its functions.
fn relink(
    folder: &Folder,
    link: &str,
    (format, flags): (&str, &str),
    arguments: &str,
) -> Vec<String> {
    folder.run(&format!("place order {arguments} --format {format} -o order"));
    folder.run(&format!("{link} {flags} -o placed"));
    folder.functions("placed").into_iter().map(|(_, name)| name).collect()
}

/// Every function that ran comes before every one whose name has a mark of `idle`.
#[track_caller]
fn assert_traced_first(folder: &Folder, trace: &str, placed: &[String], idle: &[&str]) {
    let is_idle = |name: &String| idle.iter().any(|mark| name.contains(mark));
    let late = &placed[placed.iter().position(is_idle).unwrap()..];
    // The C runtime's functions have no sections of their own.
    let runtime = "_start _init _fini frame_dummy register_tm_clones deregister_tm_clones __do_global_dtors_aux";
    for (_, name) in folder.entries(trace) {
        let is_runtime = runtime.split(' ').any(|it| it == name);
        assert!(is_runtime || !late.contains(&name), "{name} in {placed:?}");
    }
}

/// The functions of the rows in `sample.c`, with or without their numbers.
fn rows(placed: &[String]) -> Vec<&str> {
    let is_row = |name: &&str| name.ends_with(['1', '2', '3', '4']) && !name.contains(['.', '_']);
    placed.iter().map(|it| &**it).filter(is_row).collect()
}

#[test]
fn every_linker_obeys_for_c() {
    for compiler in ["gcc", "clang"] {
        let Some(folder) = sample(compiler, &TOOLS) else { continue };
        let printed = folder.run("place trace -o t ./sample ca");
        let link = format!("{compiler} sample.o other.o");
        for linker in LINKERS {
            let placed = relink(&folder, &link, linker, "sample t --strategy first-touch");
            assert_eq!(rows(&placed)[..8].join(" "), "both1 a1 both2 a2 both3 a3 both4 a4");
            assert_traced_first(&folder, "t", &placed, &["unused", "never", "split.cold", "b1"]);
            let placed = relink(&folder, &link, linker, "sample t");
            assert_traced_first(&folder, "t", &placed, &["unused", "never", "split.cold", "b1"]);
            assert_eq!(folder.run("./placed ca"), printed);
            // The trace still serves, without a warning, for the program in its new order.
            folder.run("place order placed t --strategy first-touch --format lld -o again");
            assert!(folder.read("again").contains("both1\na1\nboth2\n"));
        }
        if compiler == "gcc" {
            let names = Vec::from_iter(folder.functions("sample").into_iter().map(|it| it.1));
            assert!(names.contains(&"split.cold".into()), "{names:?}");
            assert!(names.iter().any(|it| it.starts_with("cloned.")), "{names:?}");
        }
    }
}

#[test]
fn every_linker_obeys_for_cpp() {
    for compiler in ["g++", "clang++"] {
        let Some(folder) = Folder::with(&[compiler, "nm", TOOLS[0], TOOLS[1]]) else { continue };
        folder.run(&format!("{compiler} {FLAGS} -c @/shapes.cpp"));
        let link = format!("{compiler} shapes.o");
        folder.run(&format!("{link} -o shapes"));
        let printed = folder.run("place trace -o t ./shapes");
        assert!(folder.entries("t").iter().any(|it| it.1 == "_ZN6shapes6SquareC1Ei"));
        assert_eq!(printed, "made\nmade\n2\nmade\nnegative\nmade\n8\n");
        for linker in LINKERS {
            assert_traced_first(
                &folder,
                "t",
                &relink(&folder, &link, linker, "shapes t"),
                &["unused_second"],
            );
            assert_eq!(folder.run("./placed"), printed);
        }
        folder.write("plain", "1 shapes::Square::area() const\n1 shapes::twice<int>\n");
        folder.run("place order shapes plain --strategy first-touch --format lld -o order");
        assert_eq!(folder.read("order"), "_ZNK6shapes6Square4areaEv\n_ZN6shapes5twiceIiEET_S1_\n");
    }
}

#[test]
fn rust_is_placed_and_its_trace_outlives_the_hashes_in_its_names() {
    let Some(folder) = Folder::with(&["rustc", "nm"]) else { return };
    let compile = "rustc -O @/tally.rs -Cstrip=debuginfo";
    folder.run(compile);
    let printed = folder.run("place trace -o t ./tally");
    folder.run("place order tally t --format ld --strategy first-touch -o order");
    folder.run(&format!("{compile} -Clink-arg=-Wl,-T,order -o placed"));
    let placed = Vec::from_iter(folder.functions("placed").into_iter().map(|it| it.1));
    assert_traced_first(&folder, "t", &placed, &["5tally6unused"]);
    assert_eq!(folder.run("./placed"), printed);

    folder.run(&format!("{compile} -Cmetadata=other -o rehashed"));
    folder.write("plain", "1 tally::step\n");
    let steps = |arguments| {
        folder
            .run(&format!("place order {arguments} --format lld --strategy first-touch -o order"));
        let order = folder.read("order");
        let mut steps = Vec::from_iter(order.lines().filter(|it| it.contains("5tally4step")));
        steps.sort();
        assert_eq!(steps.len(), 2, "{arguments}");
        steps.join(" ")
    };
    assert_ne!(steps("rehashed t"), steps("tally t"));
    assert_eq!(steps("tally plain"), steps("tally t"));
}

#[test]
fn the_default_groups_by_workload_and_the_report_foresees_the_link() {
    let Some(folder) = sample("gcc", &[]) else { return };
    folder.run("place trace -o a ./sample aaa");
    folder.run("place trace -o b ./sample bbb");
    let placed = relink(&folder, "gcc sample.o other.o", LINKERS[0], "sample a b");
    let mut groups = Vec::from_iter(rows(&placed).iter().map(|it| &it[..it.len() - 1]));
    groups.dedup();
    assert!(groups[..3] == ["a", "both", "b"] || groups[..3] == ["b", "both", "a"], "{placed:?}");

    let report = folder.report("sample a b --relinked placed --frames 100,1 --map map.svg");
    assert_eq!(report["frames"], serde_json::json!([100, 1]));
    for trace in report["traces"].as_array().unwrap() {
        let layouts = trace["layouts"].as_array().unwrap();
        let names = Vec::from_iter(layouts.iter().map(|it| it["layout"].as_str().unwrap()));
        assert_eq!(names, ["linked", "first-touch", "ryder", "workloads", "placed"]);
        let pages = |index: usize| layouts[index]["pages_touched"].as_u64().unwrap();
        assert!(pages(0) >= 7 && pages(4) <= 4 && pages(3).abs_diff(pages(4)) <= 1, "{trace}");
        assert_eq!(layouts[4]["faults"][0], pages(4));
        assert!(layouts[4]["faults"][1].as_u64().unwrap() > pages(4));
        let label = format!("placed: {} of {} pages", pages(4), layouts[4]["pages"]);
        assert!(folder.read("map.svg").contains(&label));
    }
    let pages_of_b = |training| {
        let table = folder.run(&format!("place report sample b --train {training}"));
        let row = table.lines().find(|it| it.starts_with("first-touch")).unwrap().to_string();
        row.split_whitespace().nth(2).unwrap().parse::<u32>().unwrap()
    };
    assert!(pages_of_b("a") > pages_of_b("b"));
}

#[test]
fn ryders_lists_keep_to_their_pages_when_linked() {
    let Some(folder) = sample("gcc", &[]) else { return };
    folder.write("t", "1 a1\n2 b1\n1 a3\n2 b4\n1 a1\n2 unused2\n");
    relink(&folder, "gcc sample.o other.o", LINKERS[0], "sample t --strategy ryder");
    let placed = folder.functions("placed");
    let at = |name: &str| placed.iter().find(|it| it.1 == name).unwrap().0;
    assert_eq!([at("a1") % 4096, at("a3") - at("a1")], [0, 1008]);
    assert_eq!(
        [at("unused2") % 4096, at("b1") - at("unused2"), at("b4") - at("b1")],
        [0, 5008, 1008]
    );
    assert!(at("unused2") < at("a1") && at("unused4") % 4096 == 0);
    assert_eq!(folder.run("./placed abc"), folder.run("./sample abc"));
    folder.says(
        "place order sample t --strategy ryder --format gold -o o",
        0,
        &["only --format ld"],
    );
}
