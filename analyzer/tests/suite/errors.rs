//! Bad input and bad usage produce one clear message and the right exit status.

use crate::*;

#[test]
fn each_error_prints_one_message_that_explains_it() {
    let dir = TestDir::new();
    dir.write("empty", "");
    dir.write("foreign", "Dear reader,\nthis is a letter.\n");
    dir.write("bad", "0,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\n2,hm,0,Read,zero,512,0\n");
    dir.write("huge", format!("0,hm,0,Read,0,512,0\n1,hm,0,Read,0,{},0\n", 1u64 << 60));
    dir.write("stub", &std::fs::read(dir.path("build")).unwrap()[..20]);
    dir.write("rounded", "1.28166E+17,hm,0,Read,0,512,0\n1.28166E+17,hm,0,Read,0,512,0\n");
    dir.write("spreadsheet-error", "#VALUE!,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\n");

    let cases = [
        ("compare rounded", 1, "a spreadsheet has rounded it"),
        ("compare spreadsheet-error", 1, "line 1, column 1"),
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
    for (args, status, expected) in cases {
        let output = dir.command(args).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            message.contains(expected) && message.matches("error:").count() == 1,
            "{args}: {message}"
        );
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(status), 0),
            "{args}: {message}"
        );
    }

    assert_eq!(dir.json("info bad --skip-bad")["skipped_lines"], 1);
}

#[test]
fn a_truncated_trace_is_reported_and_a_closed_pipe_is_not_an_error() {
    let dir = TestDir::new();
    let complete = std::fs::read(dir.path("build")).unwrap();
    dir.write("truncated", &complete[..complete.len() / 2]);
    assert_eq!(
        [&dir.json("info build")["truncated"], &dir.json("info truncated")["truncated"]],
        [false, true]
    );
    assert_eq!(
        dir.script(
            r#"{ "$1" dump build 2>stderr; echo $? >status; } | head -c 1; cat stderr status"#
        ),
        "{0\n"
    );
}

#[test]
fn a_failed_import_creates_no_file_and_keeps_an_existing_one() {
    let dir = TestDir::new();
    dir.write("bad", "0,hm,0,Read,0,512,0\n1,hm,0,Read,0,512,0\nx\n2,hm,0,Read,0,512,0\n");
    dir.write("kept", "precious");
    for output in ["new", "kept"] {
        assert!(dir.command(&format!("import bad -o {output}")).text().is_err());
    }
    assert_eq!(dir.script("ls -A; cat kept"), "bad\nbuild\nkept\nzipf\nprecious");
}

#[test]
fn terminal_escapes_and_spreadsheet_formulas_in_file_names_are_escaped() {
    let dir = TestDir::new();
    dir.write(
        "log",
        "1 1.0 openat(AT_FDCWD, \"=cmd()\\33[31m\", O_RDONLY) = 3\n1 1.1 read(3, \"\", 9) = 9\n",
    );

    let table = dir.text("stats log");
    let rows = dir.text("dump log --format csv");
    assert!(table.contains("=cmd()") && !table.contains('\x1b'), "{table}");
    assert!(rows.contains("=cmd()") && !rows.contains(",=cmd()"), "{rows}");
}
