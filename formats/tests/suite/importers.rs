//! Tests that each importer reads its fixture correctly.

use crate::*;

/// Each of these fixtures holds the same three requests, one second apart, in its format's own
/// units. An entry gives the file, its format and the names of its two volumes.
const THREE_REQUEST_FIXTURES: &[(&str, &str, [&str; 2])] = &[
    ("msr.csv", "msr", ["web_0", "web_1"]),
    ("spc.txt", "spc", ["0", "1"]),
    ("fiu.txt", "fiu", ["6:0", "6:1"]),
    ("systor.csv", "systor", ["0", "1"]),
    ("tencent.csv", "tencent", ["1063", "1290"]),
    ("alibaba.csv", "alibaba", ["3", "7"]),
    ("etw.csv", "etw", ["0", "1"]),
    ("blkparse.txt", "blkparse", ["8:0", "8:16"]),
    ("blktrace-little.bin", "blktrace", ["8:0", "8:16"]),
    ("blktrace-big.bin", "blktrace", ["8:0", "8:16"]),
    ("vscsi-1.bin", "vscsi", ["0", "0"]),
    ("vscsi-2.bin", "vscsi", ["0", "0"]),
    ("fiu-syscall.txt", "fiu-syscall", ["inode 12", "inode 13"]),
    ("csv.csv", "csv", ["a", "b"]),
    ("disksim.txt", "disksim", ["0", "1"]),
    ("ftrace.txt", "tracepoints", ["8:0", "8:16"]),
    ("perf.txt", "tracepoints", ["8:0", "8:16"]),
    ("biosnoop.txt", "biosnoop", ["sda", "unknown"]),
    ("iosnoop.txt", "biosnoop", ["8:0", "8:16"]),
    ("fio-2.iolog", "fio", ["/a", "/b c"]),
    ("fio-3.iolog", "fio", ["/a", "/b"]),
    ("thesios.csv", "thesios", ["0a1f", "77be"]),
    ("events.csv", "events", ["/a, \"b\"", "=c"]),
];

#[test]
fn every_format_is_detected_and_read_in_its_units() {
    for (name, format, [first, second]) in THREE_REQUEST_FIXTURES {
        let read = read_inputs(&[&fixture(name)], &options_for(name)).unwrap();
        let expected = [
            (0, "read", first, 4096, 8192),
            (1, "write", second, 1 << 20, 512),
            (2, "read", first, 1 << 33, 4096),
        ];
        let expected = expected.map(|(second, op, volume, offset, size)| {
            (Nanos::SECOND * second, op, volume.to_string(), offset, size)
        });
        assert_eq!((read.1.format, transfers(&read)), (*format, expected.to_vec()), "{name}");
    }
}

#[test]
fn formats_without_operations_give_reads() {
    let ranges = |name| {
        transfers(&import(&fixture(name)))
            .into_iter()
            .map(|(_, op, _, offset, size)| (op, offset, size))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        ranges("arc.txt"),
        [("read", 4096, 8192), ("read", 1 << 20, 512), ("read", 1 << 33, 4096)]
    );

    for name in ["lirs.txt", "oracle-general.bin"] {
        assert_eq!(
            ranges(name),
            [4096, 1 << 20, 1 << 33].map(|offset| ("read", offset, 4096)),
            "{name}"
        );
    }
}

#[test]
fn latencies_and_processes_are_kept() {
    for name in [
        "msr.csv",
        "systor.csv",
        "etw.csv",
        "blkparse.txt",
        "blktrace-big.bin",
        "vscsi-2.bin",
        "ftrace.txt",
        "perf.txt",
        "biosnoop.txt",
        "iosnoop.txt",
        "thesios.csv",
        "events.csv",
    ] {
        assert_eq!(import(&fixture(name)).0[0].latency, Some(Nanos::MICROSECOND * 500), "{name}");
    }

    for (name, pid, comm) in [
        ("fiu.txt", 4253, "nfsd"),
        ("etw.csv", 1340, "sqlservr.exe"),
        ("blkparse.txt", 700, "cat"),
        ("blktrace-little.bin", 700, "cat"),
        ("ftrace.txt", 700, "cat"),
        ("perf.txt", 700, "cat"),
        ("biosnoop.txt", 700, "cat"),
    ] {
        let (events, trace) = import(&fixture(name));
        assert_eq!(
            (events[0].task.pid, trace.catalog.name(events[0].task.comm)),
            (pid, comm.as_bytes()),
            "{name}"
        );
    }
}

#[test]
fn rows_out_of_order_are_counted() {
    assert_eq!(
        ["msr.csv", "systor.csv", "tencent.csv"]
            .map(|name| import(&fixture(name)).1.summary.out_of_order),
        [0, 1, 1]
    );
}

#[test]
fn strace_offsets_follow_dups_forks_and_appends() {
    let read = import(&fixture("strace.log"));
    let found: Vec<String> = transfers(&read)
        .iter()
        .map(|(_, op, path, offset, size)| format!("{op} {path} {offset}+{size}"))
        .collect();
    assert_eq!(
        found,
        [
            "read /data/a, b 4096+8192",
            "read /data/a, b 12288+100",
            "write /data/out 0+10",
            "read /data/a, b 0+20",
            "write /data/out 10+20"
        ]
    );

    let others =
        read.0.iter().filter(|event| ["fork", "exit", "wait", "hint"].contains(&event.kind.name()));
    let others: Vec<_> = others.map(|event| (event.kind.name(), event.task.pid)).collect();
    assert_eq!(others, [("fork", 500), ("exit", 501), ("wait", 500), ("hint", 500), ("exit", 500)]);
}

#[test]
fn strace_times_of_day_run_on_past_midnight() {
    let log =
        "23:59:59.500000 open(\"/f\", O_RDONLY) = 3\n00:00:00.250000 read(3, \"\"..., 5) = 5\n";
    assert_eq!(transfers(&import(log.as_bytes()))[0].0, Nanos::MILLISECOND * 750);
}

#[test]
fn events_that_a_tracer_reports_as_lost_are_counted() {
    for (name, line) in [
        ("ftrace.txt", "CPU:1 [LOST 12 EVENTS]"),
        ("ftrace.txt", "# entries-in-buffer/entries-written: 8/20   #P:2"),
        ("ftrace.txt", "CPU:0 [12 EVENTS DROPPED]"),
        ("perf.txt", "             cat   700 [000]   103.000000: PERF_RECORD_LOST lost 12"),
        ("biosnoop.txt", "Possibly lost 12 samples"),
    ] {
        let (_, trace) = import(&[&fixture(name), line.as_bytes(), b"\n"].concat());
        assert_eq!(trace.summary.lost_events, 12, "{line}");
    }
}
