//! Tests of import, event filters and export. Exports are checked with the tools that they are
//! meant for.

use crate::*;

#[test]
fn import_and_msr_keep_the_totals() {
    let dir = TestDir::new();
    dir.text("export build --to msr --layer block -o text");
    dir.text("import text -o native");
    let totals = ["build", "text", "native"]
        .map(|trace| dir.json(&format!("info {trace}"))["layers"]["block"].clone());
    assert!(number(&totals[0]["reads"]) > 0.0 && totals[0] == totals[1] && totals[0] == totals[2]);
    assert_eq!(dir.text("dump text"), dir.text("dump native"));
}

#[test]
fn filters_choose_events_and_dump_names_the_file_behind_a_request() {
    let dir = TestDir::new();
    dir.write("four", "0,a,0,Read,0,512,0\n10000000,a,0,Write,0,512,0\n20000000,b,0,Read,0,512,0\n30000000,b,0,Read,0,512,0\n");
    for (filter, count) in [
        ("--start 1s --end 3s", 2),
        ("--volume b_*", 2),
        ("--op write", 1),
        ("--op read --volume a_0", 1),
    ] {
        assert_eq!(dir.text(&format!("dump four {filter}")).lines().count(), count, "{filter}");
    }

    let events = |filter: &str| {
        dir.text(&format!("dump build {filter}"))
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect::<Vec<Value>>()
    };
    let reads = events("--process make --path */Makefile --op read --layer syscall");
    assert_has(&reads[0], "time_ns layer op pid tid comm path offset size latency_ns");
    assert!(
        reads.iter().all(|read| read["comm"] == "make" && read["path"] == "/srv/zstd/Makefile")
    );
    assert!(events("--layer block").iter().any(|request| request["path"] == "/srv/zstd/Makefile"));
}

#[test]
fn fio_replays_an_export_with_the_same_totals() {
    if lacks(&[Need::Program("fio")]) {
        return;
    }

    let dir = TestDir::new();
    dir.text("export zipf --to fio -o log");
    let report = dir.script("truncate -s 2M file0; fio --name=replay --read_iolog=log --replay_no_stall=1 --output-format=json");
    let report: Value = serde_json::from_str(&report).unwrap();
    let ours = &dir.json("info zipf")["layers"]["block"];

    for op in ["read", "write"] {
        let theirs = &report["jobs"][0][op];
        assert_eq!(
            [&theirs["total_ios"], &theirs["io_bytes"]],
            [&ours[format!("{op}s")], &ours[format!("{op}_bytes")]]
        );
    }
}

#[test]
fn libcachesim_finds_our_miss_count_in_an_export() {
    if lacks(&[Need::Python("libcachesim")]) {
        return;
    }

    let dir = TestDir::new();
    dir.text("export zipf --to oracle-general -o references");
    let mut libcachesim = Command::new("python3");
    let printed = libcachesim
        .arg(root().join("xtask/bench.py"))
        .arg("simulate")
        .arg(dir.path("references"))
        .args(["lru", "100"])
        .text()
        .unwrap();

    let (misses, _seconds) = printed.split_once(' ').unwrap();
    let theirs: u64 = misses.parse().unwrap();
    for trace in ["zipf", "references"] {
        assert_eq!(
            dir.json(&format!("compare {trace} -p lru -c 100blocks --disk none"))["results"][0]["misses"],
            theirs
        );
    }
}

#[test]
fn polars_reads_parquet_and_csv_with_the_same_totals() {
    if lacks(&[Need::Python("polars")]) {
        return;
    }
    let dir = TestDir::new();
    for kind in ["parquet", "csv"] {
        dir.text(&format!("export build --to {kind} -o events"));
        let sum = dir.script(&format!(r#"python3 -c "import polars; print(polars.read_{kind}('events').filter(layer='syscall', op='read')['size'].sum())""#));
        assert_eq!(
            sum.trim(),
            dir.json("info build")["layers"]["syscall"]["read_bytes"].to_string()
        );
    }
}

#[test]
fn an_import_is_the_same_whether_or_not_its_rows_were_in_order() {
    let dir = TestDir::new();
    let row = |step: u64| {
        format!("{},hm,0,Read,{},4096,70\n", 128_166_372_000_000_000 + 1000 * step, 4096 * step)
    };
    dir.write("ordered", String::from_iter((0..3000).map(row)));
    dir.write("late", String::from_iter((1..3000).chain([0]).map(row)));
    let dumps = ["ordered", "late"].map(|name| {
        dir.text(&format!("import {name} -o native"));
        (dir.text("dump native"), dir.json("info native")["out_of_order"].take())
    });
    assert!(dumps.iter().all(|(dump, _)| *dump == dir.text("dump ordered")));
    assert_eq!([&dumps[0].1, &dumps[1].1], [0, 1]);
}
