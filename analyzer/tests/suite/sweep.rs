//! A sweep gives the same cells however it is run.

use crate::*;

const PLAN: &str = r#"traces = ["zipf", "it's $(touch hacked)"]
policies = ["arc", "adaptive:levels={1,2}"]
sizes = ["10%", "100blocks"]
"#;
/// Two traces, two sizes, and LRU beside the three policies.
const CELLS: u64 = 16;

fn planned() -> Desk {
    let desk = Desk::new();
    desk.write("plan.toml", PLAN);
    desk.script(r#""$1" generate chains:requests=2000 -o "it's \$(touch hacked)""#);
    desk
}

#[test]
fn cells_equal_compare_and_only_what_is_left_or_changed_runs_again() {
    let desk = planned();
    assert_eq!(desk.json("sweep plan.toml --dry-run")["cells"], CELLS);
    assert!(!desk.path("plan.cells").exists());
    let first = desk.json("sweep plan.toml");
    let alone = &desk.json("compare zipf -p arc -c 10%")["results"][0];
    let cell = items(&first["results"]).iter().find(|cell| cell["policy"] == "arc").unwrap();
    ["hits", "stall_s", "io_overhead"]
        .iter()
        .for_each(|field| assert_eq!(cell[field], alone[field]));
    assert_eq!(cell["trace_sha256"], desk.script("sha256sum zipf")[..64]);
    assert!(desk.path("plan.parquet").exists());

    desk.script("ls plan.cells/*.json | head -n 3 | xargs rm");
    let resumed = desk.json("sweep plan.toml");
    assert_eq!((&resumed["ran"], &resumed["results"]), (&3.into(), &first["results"]));
    desk.text("generate zipf:requests=100 -o zipf");
    assert_eq!(desk.json("sweep plan.toml")["ran"], CELLS / 2);
    desk.write("plan.toml", format!("{PLAN}options.warmup = \"10%\""));
    assert_eq!(desk.json("sweep plan.toml")["ran"], CELLS);
}

#[test]
fn shards_add_up_to_the_whole() {
    let desk = planned();
    (1..=3).for_each(|shard| _ = desk.text(&format!("sweep plan.toml --shard {shard}/3")));
    let merged = desk.json("sweep plan.toml");
    assert_eq!(
        (&merged["ran"], &merged["results"]),
        (&0.into(), &desk.json("sweep plan.toml -o whole.parquet")["results"])
    );
}

#[test]
fn slurm_gives_the_local_results_though_a_task_is_killed() {
    if lacks(&[
        Need::Root,
        Need::Program("slurmctld"),
        Need::Program("slurmd"),
        Need::Program("ip"),
    ]) {
        return;
    }
    let desk = planned();
    desk.write("cluster", include_str!("cluster"));
    let sweep = r#"unshare --net --uts --pid --fork --mount-proc sh -e cluster "$1" sweep plan.toml --executor slurm --format json 2>said"#;
    let remote: Value = serde_json::from_str(
        &desk.script(&format!("{sweep} || {{ cat said ./*.log >&2; false; }}")),
    )
    .unwrap();
    assert!(desk.read("said").contains("submitting 1 failed tasks again"), "{}", desk.read("said"));
    assert_eq!(
        (&remote["ran"], &remote["results"]),
        (&CELLS.into(), &desk.json("sweep plan.toml -o local.parquet")["results"])
    );
    assert_eq!(desk.script("find . -name hacked"), "");
}
