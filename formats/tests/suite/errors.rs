//! Tests of the errors and warnings for invalid input.

use crate::*;

fn error_message(bytes: &[u8]) -> String {
    read_inputs(&[bytes], &ReadOptions::default()).unwrap_err().to_string()
}

fn msr_fixture_with_line(line: &str) -> Vec<u8> {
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

    for (line, expected) in cases {
        let message = error_message(&msr_fixture_with_line(line));
        assert!(message.starts_with("input, line 4") && message.contains(expected), "{message}");
        let mut options = ReadOptions::default();
        options.skip_bad = true;
        let (events, trace) = read_inputs(&[&msr_fixture_with_line(line)], &options).unwrap();
        assert_eq!((events.len(), trace.summary.skipped_lines), (3, 1));
    }
}

#[test]
fn a_truncated_last_line_is_a_warning() {
    let (events, trace) = import(&msr_fixture_with_line("128166372030000000,web,0,Re"));
    assert!(
        events.len() == 3
            && trace.summary.truncated
            && trace.summary.warnings[0].contains("line 4")
    );
}

#[test]
fn input_that_is_not_a_trace_is_rejected_with_the_reason() {
    assert!(error_message(b"").contains("empty"));
    assert!(
        error_message(b"Dear reader,\nthis is a letter.\n")
            .contains("not a trace in any known format")
    );
    assert!(
        error_message(b"\x7fELF\x02\x01\x01\0\0\0\0\0\0\0\0\0\x03\0>\0\x01\0\0\0\xff")
            .contains("not a trace in any known format")
    );
    assert!(
        error_message(&msr_fixture_with_line(&"9".repeat(17 << 20)))
            .contains("line 4: the line is over the limit")
    );
}

#[test]
fn formats_that_differ_are_not_merged() {
    let error = read_inputs(&[&fixture("msr.csv"), &fixture("spc.txt")], &ReadOptions::default())
        .unwrap_err();
    assert!(error.to_string().contains("cannot be merged"), "{error}");
}

#[test]
fn a_lookalike_table_is_rejected_with_a_working_columns_suggestion() {
    let tables = [
        ("0 2048 8 0\n1500 4096 8 1\n3100 2056 8 0\n", "arc"),
        ("0,4096,0,0\n8192,4096,0,1\n4096,8192,0,2\n", "arc"),
        ("time offset size op\n5 16 0 0\n9 24 0 0\n12 32 0 0\n", "arc"),
        ("1,1048576,4096,R,1000\n1,1052672,4096,R,1250\n1,0,8192,W,2000\n", "spc"),
        ("0,2048,8,R,0.1\n0,2056,8,R,0.2\n0,64,16,W,0.3\n", "spc"),
        ("disk,offset,size,op,time\n0,8,4096,R,0.1\n0,24,4096,R,0.2\n0,64,512,W,0.3\n", "spc"),
        ("0,2048,8,0,1\n250,90000,8,1,1\n900,4096,8,0,2\n", "tencent"),
        ("1538323200,8192,4096,0,1\n1538323201,0,8192,1,1\n1538323202,4096,4096,0,1\n", "tencent"),
        ("0,R,2048,8,10\n0,W,4096,8,20\n0,R,64,8,30\n", "alibaba"),
        (
            "1700000000000000,h,0,Read,0,512,5\n1700000000001000,h,0,Read,8192,512,5\n1700000000002000,h,0,Write,4096,512,5\n",
            "msr",
        ),
        (
            "Timestamp,Hostname,DiskNumber,Type,Size,lba,ResponseTime\n0,h,0,Read,512,8,5\n1,h,0,Read,512,9,5\n2,h,0,Read,512,64,5\n",
            "msr",
        ),
    ];

    for (table, format) in tables {
        let message = error_message(table.as_bytes());
        assert!(message.contains(&format!("the shape of {format}")), "{table}: {message}");
        let mut options = ReadOptions::default();
        options.columns =
            Some(message.rsplit_once("--columns ").expect(&message).1.parse().unwrap());
        assert_eq!(
            read_inputs(&[table.as_bytes()], &options).expect(&message).0.len(),
            3,
            "{message}"
        );
    }
}

#[test]
fn columns_that_match_no_line_are_an_error() {
    let mut options = ReadOptions::default();
    options.columns = Some("offset=lba,size=bytes".parse().unwrap());
    let error = read_inputs(&[b"lba,length\n8,512\n16,512\n"], &options).unwrap_err().to_string();
    assert!(error.contains("no header names a column \"bytes\""), "{error}");
}
