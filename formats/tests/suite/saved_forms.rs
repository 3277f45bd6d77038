//! Tests that a trace reads the same after an editor or a spreadsheet has saved it.

use crate::*;

const TABLES: [&str; 8] = [
    "msr.csv",
    "spc.txt",
    "systor.csv",
    "tencent.csv",
    "alibaba.csv",
    "etw.csv",
    "thesios.csv",
    "events.csv",
];
const OTHERS: [&str; 13] = [
    "fiu.txt",
    "blkparse.txt",
    "arc.txt",
    "lirs.txt",
    "fiu-syscall.txt",
    "strace.log",
    "disksim.txt",
    "ftrace.txt",
    "perf.txt",
    "biosnoop.txt",
    "iosnoop.txt",
    "fio-2.iolog",
    "fio-3.iolog",
];

fn assert_same(name: &str, forms: impl Fn(&str) -> Vec<Vec<u8>>) {
    let clean = fixture(name);
    for (index, form) in forms(std::str::from_utf8(&clean).unwrap()).iter().enumerate() {
        let read = read_inputs(&[form], &ReadOptions::default())
            .unwrap_or_else(|error| panic!("{name}, form {index}: {error}"));
        assert_eq!(transfers(&read), transfers(&import(&clean)), "{name}, form {index}");
    }
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    for name in TABLES.iter().chain(&OTHERS) {
        assert_same(name, |text| {
            let marked = format!("\u{feff}{text}");
            let wide = [u16::to_le_bytes, u16::to_be_bytes]
                .map(|order| marked.encode_utf16().flat_map(order).collect());
            let narrow = [
                marked.clone(),
                text.replace('\n', "\r\n"),
                text.replace('\n', "\r"),
                text.replace('\n', "  \n\n"),
                text.trim_end().into(),
            ];
            narrow.into_iter().map(String::into_bytes).chain(wide).collect()
        });
    }
}

#[test]
fn delimiters_quotes_case_and_titles_change_nothing() {
    for name in &TABLES[..5] {
        assert_same(name, |text| {
            let quoted =
                text.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
            let delimited = [";", "\t", " , "].map(|delimiter| text.replace(',', delimiter));
            let others = [
                quoted,
                text.to_uppercase(),
                text.to_lowercase(),
                "Our trace, of 3 requests\n".repeat(500) + text,
            ];
            delimited.into_iter().chain(others).map(String::into_bytes).collect()
        });
    }

    assert_same("msr.csv", |text| {
        vec![format!("Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n{text}").into()]
    });
}

#[test]
fn a_path_may_be_in_any_encoding() {
    for path in [&b"/caf\xe9"[..], b"/caf\\351"] {
        let (events, trace) =
            import(&[b"open(\"", path, b"\", O_RDONLY) = 3\nread(3, \"\", 9) = 9\n"].concat());
        let Kind::File(call) = events.last().unwrap().kind else { panic!("{events:?}") };
        assert_eq!(trace.catalog.path(call.file), b"/caf\xe9");
    }
}

#[test]
fn data_frame_row_and_column_indexes_change_nothing() {
    for (name, width) in [("msr.csv", 7), ("tencent.csv", 5), ("alibaba.csv", 5)] {
        assert_same(name, |text| {
            let top: String = (0..width).map(|column| format!(",{column}")).collect();
            let rows: String =
                text.lines().zip(0..).map(|(line, row)| format!("{row},{line}\n")).collect();
            vec![format!("{top}\n{rows}").into(), format!("{}\n{text}", &top[1..]).into()]
        });
    }
}
