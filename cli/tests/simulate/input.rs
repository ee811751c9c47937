//! Files as people save them.

use crate::{Folder, HEADER};

const CLEAN: &str = "size_doublewords,interarrival_s,holding_s
2,0.0655,125.26
9,0.003,0.343
84,5.745,1632.512
1024,2,7
";
const RUN: &str = "w.csv --algorithm subpools-2/32 --warmup 0 --duration 20 --json";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn each_line(change: impl Fn(usize, Vec<&str>) -> String) -> String {
    let lines = CLEAN.lines().enumerate();
    lines.map(|(index, line)| change(index, line.split(',').collect()) + "\n").collect()
}

#[test]
fn every_way_to_save_a_table_gives_the_same_result() {
    let marked = format!("\u{FEFF}{CLEAN}");
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let quoted = each_line(|_, cells| format!("\"{}\"", cells.join("\",\"")));
    let mut reversed: Vec<&str> = CLEAN.lines().collect();
    reversed[1..].reverse();
    let texts = [
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().into(),
        format!("{CLEAN}\x1A"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(',', "\u{A0}, "),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,\n \n"),
        CLEAN.to_uppercase(),
        CLEAN.replace("\n9,", "\n# a note\n+9.0,").replace("0.003", "3E-03"),
        CLEAN.replace("1632.512", "\"1,632.512\"").replace("1024", "\"1,024\""),
        CLEAN.replace(HEADER, "Size (doublewords),Mean interarrival time [s],Holding-Time"),
        CLEAN.replace(HEADER, "doublewords,IAT,HT"),
        format!("Holding times, by size; 5\" disks,,\nsize\n\n{CLEAN}"),
        format!("sep=;\n{european}"),
        european.replace(';', "\t"),
        european.replace("1632", "1.632").replace("1024", "1.024"),
        european.replace("1632", "1\u{202F}632"),
        quoted.replace('.', ","),
        quoted.replace(',', ", "),
        quoted,
        reversed.join("\n"),
        each_line(|_, cells| [cells[2], cells[0], cells[1]].join(",")),
        each_line(|index, cells| format!("{index},{},note", cells.join(","))),
        CLEAN.replace("_s\n", "_s,note\n").replace("0.343", "0.343,\"two\nlines, 1.5\""),
        "size_bytes,interarrival_ms,holding_s\n16,65.5,125.26\n65,3,0.343\n672,5745,1632.512\n8192,2000,7"
            .into(),
    ];
    let encoded = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        utf16(&format!("\u{FEFF}Größen\r\n{}", european.replace(';', "\t")), u16::to_le_bytes),
        [b"Gr\xF6\xDFen\n", CLEAN.as_bytes()].concat(),
    ];
    let expected = Folder::with(CLEAN).run(RUN).unwrap();
    assert_ne!(Folder::with(CLEAN.replace("0.343", "0.344")).run(RUN).unwrap(), expected);
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let shown = String::from_utf8_lossy(&bytes);
        assert_eq!(Folder::with(&bytes).run(RUN).as_ref(), Ok(&expected), "{shown}");
    }
}

#[test]
fn a_bad_cell_is_refused_with_its_line_and_column() {
    for (row, column, cause) in [
        ("3,-1,2", 2, "is negative"),
        ("3,1,−2", 3, "is negative"),
        ("-3,1,2", 1, "is negative"),
        ("0,1,2", 1, "is not a whole number above zero"),
        ("3.5,1,2", 1, "is not a whole number above zero"),
        ("3,0,2", 2, "is not above zero"),
        ("3,NaN,2", 2, "is not a number"),
        ("3,1,inf", 3, "is not a number"),
        ("3,1,1.2.3", 3, "is not a number"),
        ("3,1,2 3", 3, "is not a number"),
        ("3,0.5 s,2", 2, "is not a number"),
        ("#N/A,1,2", 1, "is not a number"),
        ("Total,1,2", 1, "is not a number"),
        ("3,,2", 2, "is empty"),
        ("3,1", 3, "is empty"),
        ("3,\"2,700\",2", 2, "is ambiguous: write 2700 or 2.7000"),
        ("3,\"2,5\",2", 2, "is ambiguous: the file's decimal mark is '.'"),
        ("9,1,2", 1, "is ambiguous: line 6 has the same size"),
        ("3,1,2,5", 4, "the header has only 3 columns"),
        ("3,1,\"2\n4,1,2", 3, "a quotation mark is not closed"),
        ("536870913,1,2", 1, "the limit for a block is 4 GiB"),
        ("3,1e-300,2", 2, "the limit is 1e-15 s"),
        ("3,1,1e999", 3, "the limit is 1e15 s"),
    ] {
        let text = format!("A title\n{CLEAN}{row}\n").replace(".26\n", ".26\n\n\n");
        for ending in ["\n", "\r\n"] {
            let said = Folder::with(text.replace('\n', ending)).run(RUN).unwrap_err();
            assert!(said.contains(&format!("w.csv: line 9, column {column}")), "{said}");
            assert!(said.contains(cause), "{said}");
        }
    }
}

#[test]
fn a_file_that_is_no_workload_is_refused() {
    for (text, cause) in [
        ("", "found no header line"),
        ("1,2,3\n", "found no header line"),
        ("PK\x03\x04\0\0", "save the table as CSV"),
        (HEADER, "no rows follow the header on line 1"),
        ("size,interarrival_s,holding_s\n1,2,3", "line 1, column 1 (size): the unit is ambiguous"),
        ("bytes,iat,ht,doublewords\n8,2,3,1", "line 1, column 4 (doublewords): ambiguous"),
        ("bytes,interarrival_s,holding_min\n8,2,3", "line 1: no column holds the holding time"),
        ("bytes;iat;ht\n8;1.500;3", "line 2, column 2 (iat): \"1.500\" is ambiguous"),
        ("bytes;iat;ht\n1,000;1;3", "line 2, column 1 (bytes): \"1,000\" is ambiguous"),
        ("bytes\tiat\tht\n8\t1,500\t3", "line 2, column 2 (iat): \"1,500\" is ambiguous"),
    ] {
        Folder::with(text).refuses(RUN, cause);
    }
    Folder::new().refuses("frkvm2", "frkvm2: not frkvm1, yktvmv or a file");
    Folder::new().refuses("/dev/zero", "the limit for a file is 16 MiB");
}
