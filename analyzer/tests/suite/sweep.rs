//! A sweep gives the same results whether it runs locally, in shards or on Slurm.

use crate::*;

/// The second trace's name checks that file names are quoted in the Slurm job script.
const PLAN: &str = r#"traces = ["zipf", "it's $(touch hacked)"]
policies = ["arc", "adaptive:levels={1,2}"]
sizes = ["10%", "100blocks"]
"#;
/// Two traces, two sizes and four policies, because LRU is always added.
const CELLS: u64 = 16;

fn dir_with_plan() -> TestDir {
    let dir = TestDir::new();
    dir.write("plan.toml", PLAN);
    dir.script(r#""$1" generate chains:requests=2000 -o "it's \$(touch hacked)""#);
    dir
}

#[test]
fn results_match_compare_and_only_missing_or_changed_cells_are_rerun() {
    let dir = dir_with_plan();
    assert_eq!(dir.json("sweep plan.toml --dry-run")["cells"], CELLS);
    assert!(!dir.path("plan.cells").exists());

    let first = dir.json("sweep plan.toml");
    let from_compare = &dir.json("compare zipf -p arc -c 10%")["results"][0];
    let cell = items(&first["results"]).iter().find(|cell| cell["policy"] == "arc").unwrap();
    for field in ["hits", "stall_s", "io_overhead"] {
        assert_eq!(cell[field], from_compare[field]);
    }
    assert_eq!(cell["trace_sha256"], dir.script("sha256sum zipf")[..64]);
    assert!(dir.path("plan.parquet").exists());

    // Deleted cells are rerun.
    dir.script("ls plan.cells/*.json | head -n 3 | xargs rm");
    let resumed = dir.json("sweep plan.toml");
    assert_eq!((&resumed["ran"], &resumed["results"]), (&3.into(), &first["results"]));

    // So are the cells of a trace that has changed, and all cells if an option changes.
    dir.text("generate zipf:requests=100 -o zipf");
    assert_eq!(dir.json("sweep plan.toml")["ran"], CELLS / 2);
    dir.write("plan.toml", format!("{PLAN}options.warmup = \"10%\""));
    assert_eq!(dir.json("sweep plan.toml")["ran"], CELLS);
}

#[test]
fn merged_shards_match_a_single_run() {
    let dir = dir_with_plan();
    for shard in 1..=3 {
        dir.text(&format!("sweep plan.toml --shard {shard}/3"));
    }

    let merged = dir.json("sweep plan.toml");
    assert_eq!(
        (&merged["ran"], &merged["results"]),
        (&0.into(), &dir.json("sweep plan.toml -o whole.parquet")["results"])
    );
}

#[test]
fn slurm_matches_a_local_run_even_when_a_task_is_killed() {
    if lacks(&[
        Need::Root,
        Need::Program("slurmctld"),
        Need::Program("slurmd"),
        Need::Program("ip"),
    ]) {
        return;
    }
    let dir = dir_with_plan();
    dir.write("cluster", include_str!("cluster"));

    let sweep = r#"unshare --net --uts --pid --fork --mount-proc sh -e cluster "$1" sweep plan.toml --executor slurm --format json 2>stderr"#;
    let remote: Value = serde_json::from_str(
        &dir.script(&format!("{sweep} || {{ cat stderr ./*.log >&2; false; }}")),
    )
    .unwrap();
    assert!(
        dir.read("stderr").contains("submitting 1 failed tasks again"),
        "{}",
        dir.read("stderr")
    );
    assert_eq!(
        (&remote["ran"], &remote["results"]),
        (&CELLS.into(), &dir.json("sweep plan.toml -o local.parquet")["results"])
    );
    assert_eq!(dir.script("find . -name hacked"), "");
}
