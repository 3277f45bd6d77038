//! Tests of `predict`, and of `compare` with `--machine recorded`.

use crate::*;

fn elapsed(prediction: &Value) -> f64 {
    number(&prediction["predicted"]["elapsed_s"])
}

#[test]
fn with_nothing_changed_every_command_has_the_same_baseline() {
    let dir = TestDir::new();
    let prediction = dir.json("predict build");
    for run in ["observed", "baseline", "predicted"] {
        assert_has(&prediction[run], "disk_reads disk_read_bytes elapsed_s");
    }
    assert_has(&prediction["predicted"], "io_wait_s low_s high_s");
    assert_eq!(prediction["baseline"], prediction["predicted"]);

    let others = [
        &dir.json("verify build")["predicted"],
        &dir.json("compare build -p linux --machine recorded")["results"][0],
        &dir.json("advise build"),
    ];
    for other in others {
        assert_eq!(number(&other["elapsed_s"]), elapsed(&prediction));
    }

    let error = |field| {
        number(&prediction["baseline"][field]) / number(&prediction["observed"][field]) - 1.0
    };
    assert!(
        error("elapsed_s").abs() < 0.1
            && error("disk_read_bytes").abs() < 0.05
            && error("disk_reads").abs() < 0.15
    );
}

#[test]
fn each_change_moves_the_prediction_in_the_expected_direction() {
    let dir = TestDir::new();
    let base = dir.json("predict build");
    let with = |change: &str| dir.json(&format!("predict build {change}"));
    let reads = |prediction: &Value| number(&prediction["predicted"]["disk_reads"]);

    let warm = with("--initial warm");
    assert!(reads(&warm) == 0.0 && elapsed(&warm) < elapsed(&base));
    assert!(elapsed(&with("--disk fixed:access=10ms")) > reads(&base) * 0.01);
    assert!(elapsed(&with("--cpus 1")) > 1.5 * elapsed(&base));
    assert!(reads(&with("--read-ahead 0")) > 2.0 * reads(&base));
    assert!(reads(&with("--cache-size 20%")) > 2.0 * reads(&base));
}

#[test]
fn the_model_error_is_printed_only_for_the_unchanged_recorded_machine() {
    let dir = TestDir::new();
    let has_line = |options: &str| {
        dir.text(&format!("compare build -p linux {options}")).contains("is off by")
    };
    assert_eq!(
        ["--machine recorded", "", "--machine recorded --disk hdd"].map(has_line),
        [true, false, false]
    );
}

/// One thread reads three blocks, which took 10 ms each, and writes them to a pipe. A second thread
/// computes for 1 ms on each block. The first then joins the second, and exits 1 ms later. So the
/// elapsed time is three disk accesses plus 2 ms.
#[test]
fn pipe_and_join_waits_in_an_strace_log_depend_on_the_simulated_disk() {
    let dir = TestDir::new();
    let mut log = "1 10.000000 pipe([3, 4]) = 0 <0.000000>
1 10.000000 openat(AT_FDCWD, \"/data\", O_RDONLY) = 5 <0.000000>
1 10.000000 clone(child_stack=NULL, flags=CLONE_VM|CLONE_FILES|CLONE_THREAD) = 22 <0.000000>\n"
        .to_owned();
    for (block, pipe_read_start) in [(0, 0), (1, 11), (2, 21)] {
        let start = 10 * block;
        let end = start + 10;
        log += &format!(
            "1 10.{start:03}000 pread64(5, \"\"..., 4096, {}) = 4096 <0.010000>
1 10.{end:03}000 write(4, \"\"..., 4096) = 4096 <0.000000>
22 10.{pipe_read_start:03}000 read(3, \"\"..., 4096) = 4096 <0.{:03}000>\n",
            block << 20,
            end - pipe_read_start
        );
    }
    log += "22 10.031000 exit(0) = ?
1 10.030000 futex(0x7000, FUTEX_WAIT_BITSET|FUTEX_CLOCK_REALTIME, 22, NULL, FUTEX_BITSET_MATCH_ANY) = 0 <0.001000>
1 10.032000 exit_group(0) = ?\n";
    dir.write("log", log);

    let elapsed_with = |disk: &str| {
        number(
            &dir.json(&format!("compare log -p lru -c 1MiB --disk fixed:access={disk}"))["results"]
                [0]["elapsed_s"],
        )
    };
    assert_eq!(["20ms", "10ms", "2ms"].map(elapsed_with), [0.062, 0.032, 0.008]);
}

#[test]
fn a_saved_disk_includes_its_cpu_cost_per_request() {
    let dir = TestDir::new();
    dir.text("compare build -p lru -c 1MiB --disk measured --save-disk fitted.toml");
    let fitted = dir.read("fitted.toml");
    assert!(!fitted.contains("fit"), "{fitted}");

    let other_lines = fitted.lines().filter(|line| !line.starts_with("driver"));
    dir.write(
        "costly.toml",
        other_lines.chain(["driver = \"10ms\""]).collect::<Vec<_>>().join("\n"),
    );
    let [fitted, costly] = ["fitted", "costly"]
        .map(|disk| dir.json(&format!("predict build --cpus 1 --disk {disk}.toml")));
    assert!(
        elapsed(&costly) - elapsed(&fitted) > 0.008 * number(&fitted["predicted"]["file_reads"])
    );
}

#[test]
fn advise_recommends_preloading_with_the_predicted_gain_and_a_working_command() {
    let dir = TestDir::new();
    let reads = (0..300).map(|step| {
        format!(
            "1 1.{step:05} pread64(3, \"\", 4096, {}) = 4096 <0.00001>\n",
            step * 7 % 300 * 8192
        )
    });
    dir.write(
        "a log",
        format!("1 1.000 open(\"/data\", O_RDONLY) = 3 <0.0>\n{}", String::from_iter(reads)),
    );

    let run_on_log =
        |args: &str| dir.command(&format!("{args} --format json")).arg("a log").json().unwrap();
    let advice = run_on_log("advise")["advice"].take();
    let preload = items(&advice).iter().find(|finding| finding["topic"] == "preload").unwrap();
    assert!(
        number(&preload["gain"]) > 0.5
            && preload["elapsed_s"] == run_on_log("predict --preload")["predicted"]["elapsed_s"]
    );

    // Run the suggested command, with a stub for the collector that checks that the plan exists.
    let command = preload["command"].as_str().unwrap();
    dir.script(&format!(r#"program=$1; analyzer() {{ "$program" "$@"; }}; collector() {{ test -s "$2"; }}; {command}"#));
    assert!(dir.read("job.plan").contains("\nfile - 0+520192 /data\n"), "{}", dir.read("job.plan"));
}
