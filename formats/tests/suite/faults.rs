use crate::*;

fn refusal(bytes: &[u8]) -> String {
    read_parts(&[bytes], &ReadOptions::default()).unwrap_err().to_string()
}

fn with_line(line: &str) -> Vec<u8> {
    [&fixture("msr.csv"), line.as_bytes()].concat()
}

#[test]
fn a_bad_line_is_named_with_its_column_and_cause() {
    let cases = [
        (
            "128166372030000000,web,0,Read,1.5E+11,512,1\n",
            "line 4, column 5: expected an offset in bytes, found \"1.5E+11\": scientific notation",
        ),
        (
            "128166372030000000,web,0,Erase,0,512,1\n",
            "line 4, column 4: expected Read or Write, found \"Erase\"",
        ),
        ("128166372030000000,web,0,Read,-512,512,1\n", "line 4, column 5"),
        ("128166372030000000,web,0\n", "line 4, column 4: expected 7 fields"),
        ("128166372030000000,web,0,Read,0,1152921504606846976,1\n", "limit"),
    ];
    for (line, words) in cases {
        let message = refusal(&with_line(line));
        assert!(message.starts_with("input, line 4") && message.contains(words), "{message}");
        let mut options = ReadOptions::default();
        options.skip_bad = true;
        let (events, trace) = read_parts(&[&with_line(line)], &options).unwrap();
        assert_eq!((events.len(), trace.summary.skipped_lines), (3, 1));
    }
}

#[test]
fn a_cut_last_line_is_a_warning() {
    let (events, trace) = import(&with_line("128166372030000000,web,0,Re"));
    assert!(
        events.len() == 3
            && trace.summary.truncated
            && trace.summary.warnings[0].contains("line 4")
    );
}

#[test]
fn what_is_no_trace_says_so() {
    assert!(refusal(b"").contains("empty"));
    assert!(
        refusal(b"Dear reader,\nthis is a letter.\n").contains("not a trace in any known format")
    );
    assert!(
        refusal(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0>\0\x01\0\0\0\xff")
            .contains("not a trace in any known format")
    );
    assert!(
        refusal(&with_line(&"9".repeat(17 << 20))).contains("line 4: the line is over the limit")
    );
}

#[test]
fn formats_that_differ_are_not_merged() {
    let error = read_parts(&[&fixture("msr.csv"), &fixture("spc.txt")], &ReadOptions::default())
        .unwrap_err();
    assert!(error.to_string().contains("cannot be merged"), "{error}");
}
