//! Tests of the files that the analyzer saves or loads. The files in `frozen` must open in every
//! release.

use crate::*;

pub fn with_frozen() -> TestDir {
    let dir = TestDir::new();
    shell(dir.0.path(), r#"cp -r "$1"/* ."#)
        .arg(root().join("analyzer/tests/frozen"))
        .run()
        .unwrap();
    dir.text("generate loop:blocks=8:requests=8:gap=1s -o loop");
    dir
}

#[test]
fn a_saved_table_starts_adaptive_warm() {
    let dir = with_frozen();
    dir.text("generate loop:blocks=8:requests=80:gap=1s -o training");
    dir.text("compare training -p adaptive -c 4blocks --save-table new.json");

    let misses = |table: &str| {
        number(
            &dir.json(&format!("compare loop -p adaptive -c 4blocks {table}"))["results"][0]["misses"],
        )
    };

    // A single pass is too short to learn from, but a trained table predicts every block after the
    // first.
    assert_eq!(
        ["", "--load-table new.json", "--load-table table-1.json"].map(misses),
        [8.0, 1.0, 1.0]
    );
}

#[test]
fn a_saved_disk_gives_the_same_times() {
    let dir = with_frozen();
    let stall = |trace: &str, disk: &str| {
        number(
            &dir.json(&format!("compare {trace} -p lru -c 50% --disk {disk}"))["results"][0]["stall_s"],
        )
    };
    assert_eq!(stall("build", "measured --save-disk new.toml"), stall("build", "new.toml"));
    // Eight consecutive reads of 4 KiB, each taking 1 ms plus 256 ms per MiB, which is 2 ms.
    assert_eq!(stall("loop", "disk-1.toml"), 0.016);
}

#[test]
fn a_hints_file_and_a_rules_file_steer_acfs() {
    let dir = with_frozen();
    let misses = |args: &str| {
        number(
            &dir.json(&format!("compare -p acfs:obl=off --think 1s {args}"))["results"][0]["misses"],
        )
    };
    assert_eq!(
        ["none", "file:path=hints.csv"]
            .map(|hints| misses(&format!("loop -c 16blocks --hints {hints}"))),
        [8.0, 0.0]
    );

    dir.text("generate loop:blocks=8:requests=80 -o long");
    let mru = number(&dir.json("compare long -p mru -c 6blocks")["results"][0]["misses"]);
    assert_eq!(
        ["", "--rules rules.toml"]
            .map(|rules| misses(&format!("long -c 6blocks --hints none {rules}"))),
        [80.0, mru]
    );
}

#[test]
fn a_plan_and_a_recording_of_the_first_release_run() {
    let dir = with_frozen();
    assert_eq!(items(&dir.json("sweep plan.toml")["results"]).len(), 2 * 3 * 2);
    let info = dir.json("info recording-1.0.trace.zst");
    assert_eq!((&info["events"], &info["truncated"]), (&39595.into(), &false.into()));
}

#[test]
fn the_samples_of_format_1_0_open_whole() {
    let dir = with_frozen();
    for (name, events) in [("grep", 30864.0), ("wc", 42436.0), ("recording", 39595.0)] {
        let info = dir.json(&format!("info {name}-1.0.trace.zst"));
        assert_eq!((number(&info["events"]), items(&info["warnings"]).len()), (events, 0));
    }
}
