//! Each fault gets one clear message and the right exit status.

use crate::*;

#[test]
fn faults_are_named() {
    let desk = Desk::new();
    desk.write("empty", "");
    desk.write("foreign", "Dear reader,\nthis is a letter.\n");
    desk.write("bad", "0,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\n2,hm,0,Read,zero,512,0\n");
    desk.write("huge", format!("0,hm,0,Read,0,512,0\n1,hm,0,Read,0,{},0\n", 1u64 << 60));
    desk.write("stub", &std::fs::read(desk.path("build")).unwrap()[..20]);
    desk.write("rounded", "1.28166E+17,hm,0,Read,0,512,0\n1.28166E+17,hm,0,Read,0,512,0\n");
    desk.write("spoilt", "#VALUE!,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\n");
    let cases = [
        ("compare rounded", 1, "a spreadsheet has rounded it"),
        ("compare spoilt", 1, "line 1, column 1"),
        ("compare missing", 1, "missing"),
        ("compare empty", 1, "empty: the file is empty"),
        ("compare foreign", 1, "not a trace in any known format"),
        ("compare stub", 1, "stub"),
        ("compare bad", 1, "line 3"),
        ("compare huge", 1, "over the limit"),
        ("compare zipf -p lur", 2, "lur"),
        ("compare zipf -p adaptive:level=2", 2, "levels"),
        ("compare zipf -c 0", 2, "cache-size"),
        ("compare zipf -c 1KiB", 2, "block"),
        (
            "compare zipf -p tiptoe --disk none",
            2,
            "need simulated time, and cannot run on --disk none: tiptoe",
        ),
        ("compare zipf --layer syscall", 1, "no reads or writes at the syscall layer"),
        ("compare zipf --memory 1MiB", 1, "MiB of memory"),
        ("compare zipf --disk measured", 1, "latency"),
        ("verify zipf", 1, "zipf"),
        ("import zipf -o zipf", 2, "both the input and the output"),
    ];
    for (words, status, expected) in cases {
        let output = desk.command(words).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            message.contains(expected) && message.matches("error:").count() == 1,
            "{words}: {message}"
        );
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(status), 0),
            "{words}: {message}"
        );
    }
    assert_eq!(desk.json("info bad --skip-bad")["skipped_lines"], 1);
}

#[test]
fn a_cut_trace_says_so_and_a_closed_pipe_is_no_error() {
    let desk = Desk::new();
    let whole = std::fs::read(desk.path("build")).unwrap();
    desk.write("cut", &whole[..whole.len() / 2]);
    assert_eq!(
        [&desk.json("info build")["truncated"], &desk.json("info cut")["truncated"]],
        [false, true]
    );
    assert_eq!(
        desk.script(r#"{ "$1" dump build 2>said; echo $? >status; } | head -c 1; cat said status"#),
        "{0\n"
    );
}

#[test]
fn a_failed_import_leaves_nothing_and_harms_nothing() {
    let desk = Desk::new();
    desk.write("bad", "0,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\nx\n2,hm,0,Read,0,512,0\n");
    desk.write("kept", "precious");
    for output in ["new", "kept"] {
        assert!(desk.command(&format!("import bad -o {output}")).text().is_err());
    }
    assert_eq!(desk.script("ls -A; cat kept"), "bad\nbuild\nkept\nzipf\nprecious");
}

#[test]
fn text_from_a_trace_stays_text() {
    let desk = Desk::new();
    desk.write(
        "log",
        "1 1.0 openat(AT_FDCWD, \"=cmd()\\33[31m\", O_RDONLY) = 3\n1 1.1 read(3, \"\", 9) = 9\n",
    );
    let (table, rows) = (desk.text("stats log"), desk.text("dump log --format csv"));
    assert!(table.contains("=cmd()") && !table.contains('\x1b'), "{table}");
    assert!(rows.contains("=cmd()") && !rows.contains(",=cmd()"), "{rows}");
}
