//! Tests of unusual input tables, of files that must not be overwritten, and of traces that do not
//! fit in memory.

use crate::*;

const COLUMNS: &str = "--columns time=1:s,op=2,offset=3:sectors,size=4:sectors";

#[test]
fn each_table_gives_its_requests() {
    let dir = TestDir::with_cases("tables");
    let cases = [
        ("disksim-one-sector.trace", "disksim", [2, 2, 2048]),
        ("blkparse-s.txt", "blkparse", [2, 0, 8192]),
        ("blkparse-no-process.txt", "blkparse", [2, 0, 8192]),
        ("systor-saved-by-python.csv", "systor", [2, 1, 12_288]),
        ("fiu-from-pandas.tsv", "fiu", [3, 0, 12_288]),
        (&format!("csv-rwbs.csv {COLUMNS}"), "csv", [2, 1, 12_288]),
        (
            "csv-long-preamble.txt --columns time=start:s,offset=sector:sectors,size=length:sectors,op=op",
            "csv",
            [30, 1, 126_976],
        ),
        ("biosnoop.txt", "biosnoop", [2, 1, 16_384]),
        ("perf-script.txt", "tracepoints", [1, 0, 4096]),
        ("ftrace.txt", "tracepoints", [1, 0, 4096]),
        ("fio-v2.iolog", "fio", [1, 1, 8192]),
    ];

    for (args, format, expected) in cases {
        let info = dir.json(&format!("info {args}"));
        let count = |field: &str| info["layers"]["block"][field].as_u64().unwrap();
        let found = [count("reads"), count("writes"), count("read_bytes") + count("write_bytes")];
        assert_eq!((info["format"].as_str().unwrap(), found), (format, expected), "{args}");
    }

    let facts = [
        ("etw-part1.csv etw-part2.csv", "/duration_s", Value::from(900.0073)),
        ("etw-lost.csv", "/lost_events", 5000.into()),
        ("blkparse-skips.txt", "/lost_events", 5000.into()),
        ("blkparse-overlap.txt", "/out_of_order", 0.into()),
        (&format!("csv-rwbs.csv {COLUMNS}"), "/operations/discard", 1.into()),
        ("disksim-one-sector.trace", "/duration_s", 0.0012.into()),
        ("disksim-one-sector.trace --time-unit us", "/duration_s", 1.2.into()),
        ("msr.zip", "/format", "msr".into()),
    ];
    for (args, field, expected) in facts {
        assert_eq!(dir.json(&format!("info {args}")).pointer(field), Some(&expected), "{args}");
    }

    for (name, expected) in [
        ("blkparse-dm-time.txt", [[0.0, 20.0], [1.0, 1.0]]),
        ("blkparse-same-sector.txt", [[0.0, 5.0], [1.0, 8.0]]),
    ] {
        let times =
            |event: &Value| ["time_ns", "latency_ns"].map(|field| number(&event[field]) / 1e6);
        assert_eq!(dir.transfers(name).iter().map(times).collect::<Vec<_>>(), expected, "{name}");
    }
}

#[test]
fn rejected_and_ambiguous_inputs_are_explained() {
    let dir = TestDir::with_cases("tables");
    dir.write("arc", "8 16 0 0\n2048 1 0 1\n");
    let cases = [
        (
            "info four-columns-no-header.txt",
            1,
            "--columns time=1:us,offset=2:sectors,size=3:sectors,op=4,read=0,write=1",
        ),
        (
            "info spc-lookalike-header.csv",
            1,
            "--columns pid=1,offset=2:bytes,size=3:bytes,op=4,time=5:us",
        ),
        (
            "info csv-no-op-column.csv --columns time=1:s,offset=3,size=4,read=0,write=1",
            2,
            "no column is op",
        ),
        (
            "info msr-oversize-first-row.csv",
            1,
            "line 1: a request of 99999999999 bytes is over the limit of 4 GiB",
        ),
        ("info dev.blktrace.0", 0, "missing from the input: dev.blktrace.1"),
        ("info etw-lost.csv", 0, "5000 events were lost"),
        ("info disksim-one-sector.trace", 0, "assumed to be in nanoseconds"),
        ("compare arc -p lru", 0, "--block-size 512"),
        ("compare arc -p lru -c 1G", 0, "1GiB would be 1073741824"),
    ];
    for (args, status, expected) in cases {
        let message = dir.stderr_of(args, status);
        assert!(message.contains(expected), "{args}: {message}");
    }
    assert_eq!(dir.stderr_of("info dev.blktrace.0 dev.blktrace.1", 0), "");
    assert_eq!(dir.stderr_of("compare arc -p lru --block-size 512 -c 1GiB", 0), "");
}

#[test]
fn hints_are_read_as_a_trace_table_would_be() {
    let dir = TestDir::with_cases("tables");
    dir.write("plain.csv", "0,app,/d/a.dat,0,0\n");
    dir.write(
        "other.csv",
        "Our hints\npath\tsize\toffset\tprocess\ttime\n\"/d/a.dat\"\t0\t0\tapp|other\t0\n",
    );
    let prefetched = |hints| {
        dir.json(&format!("compare hints-app.log -p tip2 -c 1MiB --hints file:path={hints}"))["results"][0]["prefetched"].clone()
    };
    assert_eq!(["plain.csv", "hints-semicolons.csv", "other.csv"].map(prefetched), [6, 6, 6]);
}

#[test]
fn exports_keep_distances_discards_and_times() {
    let dir = TestDir::with_cases("tables");
    dir.text("export export-scattered.csv --to oracle-general -o references");
    for trace in ["export-scattered.csv", "references"] {
        assert_eq!(
            dir.json(&format!("compare {trace} -p linux -c 100%"))["results"][0]["hit_ratio"],
            0.0,
            "{trace}"
        );
    }

    dir.text("export export-fio-trim.txt --to fio -o log");
    let info = dir.json("info log");
    assert_eq!((&info["operations"]["discard"], &info["duration_s"]), (&1.into(), &0.5.into()));
    if !lacks(&[Need::Program("fio")]) {
        // A trim needs a block device, so replay only the other requests. fio can only lengthen a
        // pause, so the run time has a lower bound.
        let report = dir.script("truncate -s 1M file0; grep -v trim log >rest; fio --name=replay --read_iolog=rest --output-format=json");
        let report: Value = serde_json::from_str(&report).unwrap();
        assert!(number(&report["jobs"][0]["read"]["runtime"]) >= 495.0, "{report}");
    }
}

#[test]
fn a_log_that_fio_wrote_has_its_totals() {
    if lacks(&[Need::Program("fio")]) {
        return;
    }

    let dir = TestDir::new();
    let report = dir.script("fio --name=job --size=2m --rw=randrw --bsrange=4k-32k --nrfiles=2 --fsync=20 --write_iolog=log --output-format=json");
    let report: Value = serde_json::from_str(&report).unwrap();
    let ours = dir.json("info log");
    for op in ["read", "write"] {
        let theirs = &report["jobs"][0][op];
        let ours = &ours["layers"]["block"];
        assert_eq!(
            [&theirs["total_ios"], &theirs["io_bytes"]],
            [&ours[format!("{op}s")], &ours[format!("{op}_bytes")]]
        );
    }
    assert_eq!(ours["volumes"], 2);
}

#[test]
fn exported_tables_can_be_imported() {
    let dir = TestDir::new();
    let run = |trace: &str, options: &str| {
        let mut results =
            dir.json(&format!("compare {trace} -p lru,linux -c 20% {options}"))["results"].clone();
        results.as_array_mut().unwrap().iter_mut().for_each(|result| result["trace"] = Value::Null);
        results
    };

    for trace in ["build", "zipf"] {
        dir.text(&format!("export {trace} --to parquet -o table"));
        assert_eq!(dir.text("dump table"), dir.text(&format!("dump {trace}")));
        assert_eq!(run("table", ""), run(trace, ""));
        dir.text(&format!("export {trace} --to csv -o table"));
        for field in ["layers", "operations", "files"] {
            assert_eq!(dir.json("info table")[field], dir.json(&format!("info {trace}"))[field]);
        }
        assert_eq!(run("table", "--disk none")[0], run(trace, "--disk none")[0]);
    }
}

#[test]
fn an_output_never_overwrites_an_input_or_an_unrelated_trace() {
    let dir = TestDir::with_cases("tables");
    dir.script("ln zipf linked; ln -s zipf pointer; echo 0,app,/d/a.dat,0,0 >hints");
    let before = dir.script("cksum *");
    for args in [
        "import zipf -o linked",
        "export zipf --to csv -o pointer",
        "report zipf -o zipf",
        "report zipf -o build",
        "report zipf -o msr.zip",
        "report hints-app.log --hints file:path=hints -o hints",
        "export zipf --to csv -o build",
        "export zipf --to msr -o ftrace.txt",
        "compare zipf --timeline build",
    ] {
        dir.stderr_of(args, 2);
    }

    dir.script(
        r#"! "$1" export - --to csv -o export-scattered.csv <export-scattered.csv 2>/dev/null"#,
    );
    assert_eq!(dir.script("cksum *"), before);
}

#[test]
fn a_trace_too_large_for_memory_is_rejected_with_an_estimate() {
    let dir = TestDir::with_cases("tables");
    dir.script("head -n 20 msr-800GiB-in-10KB.csv >smaller");
    for trace in ["msr-800GiB-in-10KB.csv", "smaller"] {
        for command in ["compare", "stats", "mrc", "report"] {
            let message = dir
                .script(&format!(r#"ulimit -v 1200000; "$1" {command} {trace} 2>&1 || echo $?"#));
            assert!(
                message.contains("GiB of memory, and ulimit -v leaves")
                    && message.ends_with("\n1\n"),
                "{command} {trace}: {message}"
            );
        }
    }
}

#[test]
fn a_parquet_file_on_which_its_crate_panics_gets_one_line_of_error() {
    let dir = TestDir::new();
    dir.write("damaged", include_bytes!("../cases/tables/negative-column.parquet"));
    assert_eq!(dir.stderr_of("info damaged", 1), "error: damaged: the Parquet file is damaged\n");
}
