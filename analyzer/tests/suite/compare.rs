//! Tests of `compare`, and of the other commands that print simulation results.

use crate::*;

#[test]
fn compare_runs_every_policy_by_default_and_results_do_not_depend_on_jobs() {
    let dir = TestDir::new();
    let all = dir.json("compare zipf --jobs 1");
    assert_eq!(all, dir.json("compare zipf --jobs 3"));

    let names = "lru fifo mru lfu clock 2q arc lirs s3fifo sieve belady lru+obl lru+readahead lru+adaptive lru+probgraph lru+amp lru+mithril sarc lru-top lru-bottom apacs fpb linux acfs tip2 tiptoe lrusp-aggressive lrusp-forestall";
    for name in names.split(' ') {
        assert_eq!(
            items(&all["results"]).iter().filter(|result| result["policy"] == name).count(),
            3,
            "{name}"
        );
    }
    assert_eq!(
        items(&all["results"]).iter().filter(|result| result["knowledge"] == "hinted").count(),
        15
    );
    assert_has(&all["results"][0], "trace policy knowledge cache_bytes block_bytes disk replay references hits late_hits misses
        hit_ratio read_hit_ratio metadata_bytes prefetched prefetch_used prefetch_wasted disk_reads disk_writes disk_read_bytes
        disk_write_bytes utilization saturated io_overhead byte_overhead stall_s compute_s driver_s elapsed_s mean_response_ms p99_response_ms");
}

/// Three 1 KiB reads arrive together at a disk that takes 19 ms plus 1 ms per KiB (Grimsrud et al.,
/// Fig. 25). They complete after 20, 40 and 60 ms, so the mean latency is 40 ms and the total 120 ms.
#[test]
fn every_output_format_matches_a_hand_calculation() {
    let dir = TestDir::new();
    dir.write(
        "three",
        "0,hm,0,Read,0,1024,0\n0,hm,0,Read,81920,1024,0\n0,hm,0,Read,40960,1024,0\n",
    );
    let args = "compare three -p lru -c 8blocks --block-size 1KiB --disk fixed";
    let result = &dir.json(args)["results"][0];
    assert_eq!(
        ["misses", "mean_response_ms", "stall_s", "elapsed_s"].map(|field| number(&result[field])),
        [3.0, 40.0, 0.12, 0.06]
    );

    let table = dir.text(&format!("{args} --format csv"));
    let [names, values] = [0, 1].map(|line| table.lines().nth(line).unwrap().split(','));
    assert!(names.zip(values).any(|(name, value)| name == "stall_s" && value == "0.12"), "{table}");
    assert!(dir.text(&format!("{args} --format md")).contains("| lru"));
    assert!(dir.text(args).contains("120"));
    assert_eq!(
        dir.script(
            r#"gzip <three | "$1" compare - -p lru --disk none -c 9blocks --format csv | wc -l"#
        ),
        "2\n"
    );
}

#[test]
fn concurrent_traces_share_the_cache_and_are_reported_by_process() {
    let dir = TestDir::new();
    dir.script(r#"for name in a b; do "$1" generate loop:blocks=60:requests=600 -o $name; done"#);
    let options = "-p lru -c 100blocks --think 1ms --disk fixed";
    assert_eq!(dir.json(&format!("compare a b {options}"))["results"][1]["misses"], 60);

    // Alone, each loop fits in the cache. Interleaved, they need 120 blocks, so every reference misses.
    let together = dir.json(&format!("compare --together a b --cpus 1 --by process {options}"));
    let result = &together["results"][0];
    assert_eq!(
        items(&result["processes"])
            .iter()
            .map(|process| number(&process["misses"]))
            .collect::<Vec<_>>(),
        [600.0; 2]
    );

    let parts: f64 =
        ["compute_s", "driver_s", "stall_s"].iter().map(|field| number(&result[field])).sum();
    assert!((parts - number(&result["elapsed_s"])).abs() < 1e-6);
}

#[test]
fn a_saturated_disk_is_flagged_with_advice() {
    let dir = TestDir::new();
    let output = dir
        .command("compare zipf -p lru -c 1% --disk hdd --load 100 --format json")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(r#""saturated": true"#));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--replay closed"));
}

#[test]
fn the_timeline_includes_the_internal_state_of_each_policy() {
    let dir = TestDir::new();
    dir.text("compare zipf -p sarc,apacs,adaptive -c 50% --timeline state.csv");
    for series in ["desired_seq_blocks", "minimum_chance", "prefetch_buffer_blocks", "weight"] {
        assert!(dir.read("state.csv").contains(series), "{series}");
    }
}

#[test]
fn the_exact_miss_ratio_curve_matches_an_lru_replay_at_every_size() {
    let dir = TestDir::new();
    for trace in ["zipf", "build"] {
        let sizes = "-c 1blocks,2blocks,7blocks,1%,10%,30%,70%,100%";
        let misses = |list: &Value| {
            items(list).iter().map(|item| number(&item["misses"])).collect::<Vec<_>>()
        };
        let mut replayed =
            misses(&dir.json(&format!("compare {trace} -p lru --disk none {sizes}"))["results"]);
        replayed.sort_by(|a, b| b.total_cmp(a));
        assert_eq!(
            misses(&dir.json(&format!("mrc {trace} {sizes}"))["curves"][0]["points"]),
            replayed
        );
    }
}

#[test]
fn verify_and_advise_work_on_the_sample() {
    let dir = TestDir::new();
    let verified = dir.json("verify build");
    for side in ["predicted", "observed"] {
        assert_has(&verified[side], "disk_reads disk_read_bytes elapsed_s");
    }
    let layers = &dir.json("info build")["layers"];
    assert_eq!(verified["observed"]["disk_read_bytes"], layers["block"]["read_bytes"]);
    assert_eq!(
        dir.json("compare build -p lru -c 10%")["traces"][0]["model_error"],
        verified["error"]
    );

    // The build is CPU-bound on both of its CPUs, so no storage change should be recommended.
    let advice = dir.json("advise build");
    assert!(items(&advice["advice"]).iter().all(|finding| finding["act"] == false), "{advice}");
}

#[test]
fn every_command_has_an_example_a_man_page_and_completions() {
    let dir = TestDir::new();
    dir.text("man pages");
    let completions = dir.text("completions bash");
    for command in "compare info stats mrc report verify advise dump import export policies disks generate reproduce sweep".split(' ') {
        assert!(dir.text(&format!("{command} --help")).contains(&format!("\n  analyzer {command}")), "{command}");
        assert!(dir.path(&format!("pages/analyzer-{command}.1")).exists() && completions.contains(command));
    }
}

#[test]
fn a_warning_names_a_thread_that_may_be_waiting_on_a_pipe() {
    let dir = TestDir::new();
    let start = "2 1.0 open(\"b\", O_RDONLY) = 3\n2 1.1 read(3, \"\", 9) = 9\n1 1.2 open(\"a\", O_RDONLY) = 3\n1 1.3 read(3, \"\", 65536) = 65536\n";
    for (end, expect_warning) in [("2 3.0 +++ exited with 0 +++\n", true), ("", false)] {
        dir.write("log", format!("{start}{end}"));
        let warnings = dir.json("compare log -p lru")["traces"][0]["warnings"].to_string();
        assert_eq!(warnings.contains("(pid 2) did no I/O for 1.9"), expect_warning, "{warnings}");
    }
}
