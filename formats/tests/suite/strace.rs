//! Tests of strace logs that are incomplete or misleading. analyzer/tests has more cases, and also
//! runs the installed strace.

use crate::*;

/// Returns each transfer as `path@offset`, with a `?` if the offset is guessed, and the warnings.
fn read_log(log: &str) -> (String, String) {
    let (events, trace) = import(log.as_bytes());
    let show = |event: &Event| match event.kind {
        Kind::File(call) if call.op.transfers() => {
            let mark = if call.flags.contains(Flags::GUESSED_OFFSET) { "?" } else { "" };
            Some(format!(
                "{}@{}{mark}",
                String::from_utf8_lossy(trace.catalog.path(call.file)),
                call.offset.0
            ))
        }
        _ => None,
    };
    (
        events.iter().filter_map(show).collect::<Vec<_>>().join(" "),
        trace.summary.warnings.join("\n"),
    )
}

const OPEN: &str = "7 open(\"/a\", O_RDWR) = 3\n";
const THREAD: &str = "7 clone(flags=CLONE_FILES|CLONE_THREAD) = 8\n";

#[test]
fn each_transfer_finds_its_file_and_offset() {
    let cases = [
        // A read looks up its file before another thread closes the descriptor.
        (format!("{OPEN}{THREAD}8 read(3,  <unfinished ...>\n7 close(3) = 0\n7 open(\"/b\", O_RDONLY) = 3\n8 <... read resumed>\"\", 9) = 9\n"), "/a@0"),
        // With `-z`, calls are logged in the order in which they return.
        (format!("{OPEN}{THREAD}8 open(\"/b\", O_RDONLY) = 3\n7 close(3) = 0\n8 read(3, \"\", 9) = 9\n"), "/b@0"),
        (format!("{OPEN}7 read(3</a>, \"\", 9) = 9\n7 rename(\"/a\", \"/b\") = 0\n7 read(3</b>, \"\", 9) = 9\n7 unlink(\"/b\") = 0\n7 read(3</b>(deleted), \"\", 9) = 9\n"), "/a@0 /b@9 /b@18"),
        (format!("{OPEN}7 read(3<pipe:[5]>, \"\", 9) = 9\n7 read(3</b>, \"\", 9) = 9\n"), "/b@0?"),
        ("read(3</a>, \"\", 9) = 9\nread(3</a>, \"\", 9) = 0\nread(3</a>, \"\", 9) = 9\n".into(), "/a@0? /a@0?"),
        (format!("{OPEN}7 open(\"/dev/fd/3\", O_RDONLY) = 4\n7 read(3, \"\", 9) = 9\n7 read(4, \"\", 9) = 9\n"), "/a@0 /a@0"),
        ("stat(\"/a\", {st_mode=S_IFDIR|0755}) = 0\nopen(\"/a\", O_RDONLY) = 3\nread(3, \"\", 9) = 9\n".into(), "/a@0"),
        (format!("{OPEN}7 clone(flags=SIGCHLD) = 2\n9001 read(3, \"\", 9) = 9\n7 read(3, \"\", 9) = 9\n"), "/a@0 /a@9"),
        (format!("{OPEN}7 exit_group(0) = ?\n{OPEN}7 read(3, \"\", 9) = 9\n"), "/a@0"),
        (format!("{OPEN}7 _llseek(3, 50, 0xffa0, SEEK_SET) = 0\n7 read(3, \"\", 9) = 9\n"), "/a@50"),
        ("open(\"/a\", O_RDONLY) = 3\nworking...read(3, \"\", 9) = 9\ndoneread(3, \"\", 9) = 9\nusage(x\nread(3, \"\", 9) = 9\n".into(), "/a@0 /a@9 /a@18"),
        ("open(\"/a\", O_RDWR) = 3\npwrite64(3, \"\", 9, 81925 rows, 2 left\n) = 9\n".into(), "/a@81925?"),
        ("strace: Process 7 attached with 2 threads\n[pid 7] open(\"/a\", O_RDONLY) = 3\n[pid 8] read(3, \"\", 9) = 9\n".into(), "/a@0"),
        ("open(\"/a\", O_RDONLY) = 3\n[pid 8] open(\"/b\", O_RDONLY) = 4\n[pid 8] +++ exited with 0 +++\nread(3, \"\", 9) = 9\n".into(), "/a@0"),
    ];

    for (log, expected) in cases {
        let (found, warnings) = read_log(&log);
        assert_eq!(found, expected, "{log}");
        assert_eq!(warnings.contains("guessed offset"), found.contains('?'), "{log}");
    }
}

#[test]
fn each_skipped_transfer_is_counted() {
    let cases = [
        ("7 read(5, \"\", 9) = 9\n", "1 reads and writes are on unknown"),
        (
            "7 open(0x7ffc0, 0) = 0x3\n7 read(0x3, 0x7ffc8, 0x9) = 0x9\n",
            "1 reads and writes are on unknown",
        ),
        (
            "7 read(3,  <unfinished ...>\n7 +++ killed by SIGKILL +++\n",
            "1 reads and writes have no result",
        ),
        ("7 read(3,  <detached ...>\n", "1 reads and writes have no result"),
        ("7 write(3, \"\", 9) = ? <unavailable>\n", "1 reads and writes have no result"),
        ("7 <... sendfile resumed>) = 9\n", "1 transfers lack"),
        (
            "7 open(\"/dev/sda\", O_RDONLY) = 4\n7 read(4, \"\", 9) = 9\n",
            "1 reads and writes are on block devices",
        ),
    ];
    for (log, expected) in cases {
        let (found, warnings) = read_log(&format!("{OPEN}{log}"));
        assert!(found.is_empty() && warnings.contains(expected), "{log}: {found} {warnings}");
    }
}
