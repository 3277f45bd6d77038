//! `compare`, and the other commands that give figures.

use crate::*;

#[test]
fn a_bare_compare_runs_every_policy_whatever_the_jobs() {
    let desk = Desk::new();
    let all = desk.json("compare zipf --jobs 1");
    assert_eq!(all, desk.json("compare zipf --jobs 3"));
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

/// Three one-sector requests at once, on a disk that takes 19 ms and 1 ms a KiB (Grimsrud et al., Fig. 25).
#[test]
fn a_hand_worked_trace_comes_out_in_every_format() {
    let desk = Desk::new();
    desk.write(
        "three",
        "0,hm,0,Read,0,1024,0\n0,hm,0,Read,81920,1024,0\n0,hm,0,Read,40960,1024,0\n",
    );
    let words = "compare three -p lru -c 8blocks --block-size 1KiB --disk fixed";
    let result = &desk.json(words)["results"][0];
    assert_eq!(
        ["misses", "mean_response_ms", "stall_s", "elapsed_s"].map(|field| number(&result[field])),
        [3.0, 40.0, 0.12, 0.06]
    );
    let table = desk.text(&format!("{words} --format csv"));
    let [names, values] = [0, 1].map(|line| table.lines().nth(line).unwrap().split(','));
    assert!(names.zip(values).any(|(name, value)| name == "stall_s" && value == "0.12"), "{table}");
    assert!(desk.text(&format!("{words} --format md")).contains("| lru"));
    assert!(desk.text(words).contains("120"));
    assert_eq!(
        desk.script(
            r#"gzip <three | "$1" compare - -p lru --disk none -c 9blocks --format csv | wc -l"#
        ),
        "2\n"
    );
}

#[test]
fn traces_together_share_the_cache_and_split_by_process() {
    let desk = Desk::new();
    desk.script(r#"for name in a b; do "$1" generate loop:blocks=60:requests=600 -o $name; done"#);
    let options = "-p lru -c 100blocks --think 1ms --disk fixed";
    assert_eq!(desk.json(&format!("compare a b {options}"))["results"][1]["misses"], 60);
    // The two loops take turns, and need 120 blocks.
    let result = &desk.json(&format!("compare --together a b --cpus 1 --by process {options}"))["results"]
        [0];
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
    let desk = Desk::new();
    let output = desk
        .command("compare zipf -p lru -c 1% --disk hdd --load 100 --format json")
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(r#""saturated": true"#));
    assert!(String::from_utf8_lossy(&output.stderr).contains("--replay closed"));
}

#[test]
fn the_timeline_holds_each_policys_state() {
    let desk = Desk::new();
    desk.text("compare zipf -p sarc,apacs,adaptive -c 50% --timeline state.csv");
    for series in ["desired_seq_blocks", "minimum_chance", "prefetch_buffer_blocks", "weight"] {
        assert!(desk.read("state.csv").contains(series), "{series}");
    }
}

#[test]
fn the_exact_curve_is_lru_at_every_size() {
    let desk = Desk::new();
    for trace in ["zipf", "build"] {
        let sizes = "-c 1blocks,2blocks,7blocks,1%,10%,30%,70%,100%";
        let misses = |list: &Value| {
            items(list).iter().map(|item| number(&item["misses"])).collect::<Vec<_>>()
        };
        let mut replayed =
            misses(&desk.json(&format!("compare {trace} -p lru --disk none {sizes}"))["results"]);
        replayed.sort_by(|one, other| other.total_cmp(one));
        assert_eq!(
            misses(&desk.json(&format!("mrc {trace} {sizes}"))["curves"][0]["points"]),
            replayed
        );
    }
}

#[test]
fn verify_and_advise_work_on_the_sample() {
    let desk = Desk::new();
    let verified = desk.json("verify build");
    ["predicted", "observed"]
        .iter()
        .for_each(|side| assert_has(&verified[side], "disk_reads disk_read_bytes elapsed_s"));
    let layers = &desk.json("info build")["layers"];
    assert_eq!(verified["observed"]["disk_read_bytes"], layers["block"]["read_bytes"]);
    assert_eq!(
        desk.json("compare build -p lru -c 10%")["traces"][0]["model_error"],
        verified["error"]
    );

    // The build keeps both processors busy, so nothing about its storage is worth changing.
    let advice = desk.json("advise build");
    assert!(items(&advice["advice"]).iter().all(|finding| finding["act"] == false), "{advice}");
}

#[test]
fn every_command_has_an_example_a_man_page_and_completions() {
    let desk = Desk::new();
    desk.text("man pages");
    let completions = desk.text("completions bash");
    for command in "compare info stats mrc report verify advise dump import export policies disks generate reproduce sweep".split(' ') {
        assert!(desk.text(&format!("{command} --help")).contains(&format!("\n  analyzer {command}")), "{command}");
        assert!(desk.path(&format!("pages/analyzer-{command}.1")).exists() && completions.contains(command));
    }
}

#[test]
fn a_thread_that_may_be_waiting_on_a_pipe_is_named() {
    let desk = Desk::new();
    let start = "2 1.0 open(\"b\", O_RDONLY) = 3\n2 1.1 read(3, \"\", 9) = 9\n1 1.2 open(\"a\", O_RDONLY) = 3\n1 1.3 read(3, \"\", 65536) = 65536\n";
    for (end, is_named) in [("2 3.0 +++ exited with 0 +++\n", true), ("", false)] {
        desk.write("log", format!("{start}{end}"));
        let warnings = desk.json("compare log -p lru")["traces"][0]["warnings"].to_string();
        assert_eq!(warnings.contains("(pid 2) did no I/O for 1.9"), is_named, "{warnings}");
    }
}
