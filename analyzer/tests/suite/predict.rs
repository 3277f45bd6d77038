//! `predict`, and `compare` on the recorded machine.

use crate::*;

fn elapsed(prediction: &Value) -> f64 {
    number(&prediction["predicted"]["elapsed_s"])
}

#[test]
fn with_nothing_changed_every_command_has_the_same_baseline() {
    let desk = Desk::new();
    let prediction = desk.json("predict build");
    for run in ["observed", "baseline", "predicted"] {
        assert_has(&prediction[run], "disk_reads disk_read_bytes elapsed_s");
    }
    assert_has(&prediction["predicted"], "io_wait_s low_s high_s");
    assert_eq!(prediction["baseline"], prediction["predicted"]);
    let others = [
        &desk.json("verify build")["predicted"],
        &desk.json("compare build -p linux --machine recorded")["results"][0],
        &desk.json("advise build"),
    ];
    others
        .into_iter()
        .for_each(|other| assert_eq!(number(&other["elapsed_s"]), elapsed(&prediction)));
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
fn each_change_moves_the_prediction_its_own_way() {
    let desk = Desk::new();
    let (base, with) =
        (desk.json("predict build"), |change: &str| desk.json(&format!("predict build {change}")));
    let reads = |prediction: &Value| number(&prediction["predicted"]["disk_reads"]);
    let warm = with("--initial warm");
    assert!(reads(&warm) == 0.0 && elapsed(&warm) < elapsed(&base));
    assert!(elapsed(&with("--disk fixed:access=10ms")) > reads(&base) * 0.01);
    assert!(elapsed(&with("--cpus 1")) > 1.5 * elapsed(&base));
    assert!(reads(&with("--read-ahead 0")) > 2.0 * reads(&base));
    assert!(reads(&with("--cache-size 20%")) > 2.0 * reads(&base));
}

#[test]
fn an_accuracy_line_is_printed_only_beside_the_replay_that_it_describes() {
    let desk = Desk::new();
    let has_line = |options: &str| {
        desk.text(&format!("compare build -p linux {options}")).contains("is off by")
    };
    assert_eq!(
        ["--machine recorded", "", "--machine recorded --disk hdd"].map(has_line),
        [true, false, false]
    );
}

/// One thread reads three blocks, in 10 ms each, and pipes each to another, which computes for 1 ms.
#[test]
fn an_strace_log_s_pipes_and_joins_follow_the_disk() {
    let desk = Desk::new();
    let mut log = "1 10.000000 pipe([3, 4]) = 0 <0.000000>
1 10.000000 openat(AT_FDCWD, \"/data\", O_RDONLY) = 5 <0.000000>
1 10.000000 clone(child_stack=NULL, flags=CLONE_VM|CLONE_FILES|CLONE_THREAD) = 22 <0.000000>\n"
        .to_owned();
    for (block, asked) in [(0, 0), (1, 11), (2, 21)] {
        let (start, end) = (10 * block, 10 * block + 10);
        log += &format!(
            "1 10.{start:03}000 pread64(5, \"\"..., 4096, {}) = 4096 <0.010000>
1 10.{end:03}000 write(4, \"\"..., 4096) = 4096 <0.000000>
22 10.{asked:03}000 read(3, \"\"..., 4096) = 4096 <0.{:03}000>\n",
            block << 20,
            end - asked
        );
    }
    log += "22 10.031000 exit(0) = ?
1 10.030000 futex(0x7000, FUTEX_WAIT_BITSET|FUTEX_CLOCK_REALTIME, 22, NULL, FUTEX_BITSET_MATCH_ANY) = 0 <0.001000>
1 10.032000 exit_group(0) = ?\n";
    desk.write("log", log);
    let takes = |disk: &str| {
        number(
            &desk.json(&format!("compare log -p lru -c 1MiB --disk fixed:access={disk}"))["results"]
                [0]["elapsed_s"],
        )
    };
    assert_eq!(["20ms", "10ms", "2ms"].map(takes), [0.062, 0.032, 0.008]);
}

#[test]
fn a_saved_disk_brings_its_processor_costs_along() {
    let desk = Desk::new();
    desk.text("compare build -p lru -c 1MiB --disk measured --save-disk own.toml");
    let own = std::fs::read_to_string(desk.path("own.toml")).unwrap();
    assert!(!own.contains("fit"), "{own}");
    let kept = own.lines().filter(|line| !line.starts_with("driver"));
    desk.write("dear.toml", kept.chain(["driver = \"10ms\""]).collect::<Vec<_>>().join("\n"));
    let [own, dear] = ["own", "dear"]
        .map(|disk| desk.json(&format!("predict build --cpus 1 --disk {disk}.toml")));
    assert!(elapsed(&dear) - elapsed(&own) > 0.008 * number(&own["predicted"]["file_reads"]));
}

#[test]
fn preloading_is_offered_at_its_predicted_gain_with_a_command_that_writes_the_plan() {
    let desk = Desk::new();
    let reads = (0..300).map(|step| {
        format!(
            "1 1.{step:05} pread64(3, \"\", 4096, {}) = 4096 <0.00001>\n",
            step * 7 % 300 * 8192
        )
    });
    desk.write(
        "a log",
        format!("1 1.000 open(\"/data\", O_RDONLY) = 3 <0.0>\n{}", String::from_iter(reads)),
    );
    let ask =
        |words: &str| desk.command(&format!("{words} --format json")).arg("a log").json().unwrap();
    let advice = ask("advise")["advice"].take();
    let offer = items(&advice).iter().find(|finding| finding["topic"] == "preload").unwrap();
    assert!(
        number(&offer["gain"]) > 0.5
            && offer["elapsed_s"] == ask("predict --preload")["predicted"]["elapsed_s"]
    );
    let command = offer["command"].as_str().unwrap();
    desk.script(&format!(r#"program=$1; analyzer() {{ "$program" "$@"; }}; collector() {{ test -s "$2"; }}; {command}"#));
    assert!(
        desk.read("job.plan").contains("\nfile - 0+520192 /data\n"),
        "{}",
        desk.read("job.plan")
    );
}
