use super::*;
use crate::testing::*;
use forecache_formats::BlockOp::*;
use forecache_formats::{Kind, Load};
use proptest::prelude::*;
use serde_json::{Value, json};

/// The blocks referenced are 0 1 | 2 | 7 | 0 | 8, at 0, 10, 20, 30 and 40 ms. Process 2 writes.
fn small() -> Sketch {
    let mut sketch = Sketch::new(100);
    sketch.push(Kind::Load(Load { hundredths: [150, 0, 0], users: 3 }));
    for (pid, op, first, blocks, latency) in [
        (1, Read, 0, 2, 1),
        (1, Read, 2, 1, 2),
        (2, Write, 7, 1, 1),
        (1, Read, 0, 1, 8),
        (2, Write, 8, 1, 1),
    ] {
        sketch
            .process(pid)
            .request(op, first, blocks)
            .lasting(MS * latency)
            .after(MS * (10 - latency));
    }
    sketch
}

fn with_stats(sketch: &Sketch, check: impl FnOnce(&Stats)) {
    let (study, mut watcher) = (sketch.study(&on("none")), Watcher::new(BLOCK));
    watcher.watch(&sketch.events, &sketch.catalog, &sketch.header);
    check(&Stats::new(&study.workload, watcher).unwrap());
}

#[test]
fn the_summary_equals_a_hand_calculation() {
    let expected = json!({
        "requests": 5, "read_share": 0.6, "read_bytes": 4 * 4096, "write_bytes": 2 * 4096,
        "mean_request_bytes": 6.0 * 4096.0 / 5.0, "duration_s": 0.04, "requests_per_s": 125, "mean_gap_ms": 10,
        // The runs are 0-2, 7-8, and 0 again.
        "mean_run_bytes": 2 * 4096,
        "references": 6, "footprint_bytes": 5 * 4096, "reuse_share": 1.0 / 6.0,
        "largest_working_set_bytes": 4096, "busiest_tenth_share": 2.0 / 6.0,
        // 1 follows 0 and 2 follows 1 at once, and 8 follows 7 after two.
        "successor_next_share": 2.0 / 6.0, "successor_within_128_share": 3.0 / 6.0,
        "read_latency_p50_ms": 2, "read_latency_p99_ms": 8, "write_latency_p50_ms": 1, "write_latency_p99_ms": 1,
    });
    with_stats(&small(), |stats| {
        for (column, value) in stats.summary().into_iter().skip(1) {
            let (found, wanted) =
                (value.as_f64().unwrap(), expected[column.field].as_f64().unwrap());
            // Latencies are kept to three digits.
            assert!((found / wanted - 1.0).abs() < 1e-3, "{}: {found}", column.field);
        }
        let matrix: Vec<Value> =
            stats.matrix().iter().map(|row| json!([row["read"], row["write"]])).collect();
        assert_eq!(json!(matrix), json!([[0.4, 0.2], [0.2, 0.2], [0.6, 0.4]]));
        let busiest = &stats.busiest_processes()[0];
        assert_eq!(
            json!([busiest["name"], busiest["reads"], busiest["latency_s"]]),
            json!(["p1", 3, 0.011])
        );
        assert_eq!(stats.busiest_files()[0]["write_bytes"], 2 * 4096);
    });
}

#[test]
fn the_figures_equal_a_hand_calculation() {
    with_stats(&small(), |stats| {
        let figures = stats.figures();
        let series = |id: &str, name: &str| {
            let figure = figures.iter().find(|figure| figure.id == id).unwrap();
            let points = &figure.series.iter().find(|(known, _)| known == name).unwrap().1;
            points.iter().copied().filter(|(_, y)| *y > 0.0).collect::<Vec<_>>()
        };
        assert_eq!(series("successor-distance", "all"), [(1.0, 2.0 / 6.0), (2.0, 3.0 / 6.0)]);
        // The jumps are 1, 1, 5, 7 and 8; within process 1 they are 1, 1 and 2.
        assert_eq!(series("successor-jumps", "all"), [(1.0, 0.4), (8.0, 0.6)]);
        assert_eq!(series("successor-jumps", "p1 1"), [(1.0, 2.0 / 3.0), (2.0, 1.0 / 3.0)]);
        assert_eq!(
            series("access-intensity", "of the footprint")[..2],
            [(0.2, 2.0 / 6.0), (0.4, 3.0 / 6.0)]
        );
        assert_eq!(series("access-intensity", "of the device").last(), Some(&(0.05, 1.0)));
        // Block 0 comes back after three others.
        assert_eq!(series("reuse-distance", "all"), [(4.0 * 4096.0, 1.0 / 6.0)]);
        assert_eq!(series("request-sizes", "reads"), [(4096.0, 0.4), (8192.0, 0.2)]);
        assert_eq!(
            series("sequential-runs", "all"),
            [4096.0, 8192.0, 16384.0].map(|size| (size, 1.0 / 3.0))
        );
        assert_eq!(series("request-gaps", "all"), [(16.777216, 1.0)]);
        // 40 ms in at most 128 intervals makes each 512 us.
        assert_eq!(
            series("request-rate", "writes"),
            [39.0 * 512e-6, 78.0 * 512e-6].map(|at: f64| ((at * 1e6).round() / 1e6, 1.0 / 512e-6))
        );
        assert_eq!(
            [series("load-and-users", "load average"), series("load-and-users", "users")],
            [[(0.0, 1.5)], [(0.0, 3.0)]]
        );
    });
}

#[test]
fn a_loop_has_its_knee_at_its_length() {
    let sketch = Sketch::of_reads(1000, MS, (0..100).cycle().take(5000).chain(100..400));
    with_stats(&sketch, |stats| assert_eq!(stats.distances.knees(), [(100, 400.0 / 5300.0)]));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn the_exact_curve_equals_lru_at_every_size(sketch in calls()) {
        let mut study = sketch.study(&on("none"));
        let distances = StackDistances::of(&study.workload).unwrap();
        for capacity in 1..=distances.footprint() + 1 {
            let [lru] = study.outcomes(["lru"], capacity).unwrap();
            prop_assert_eq!(distances.hits(capacity), lru.counts.hits, "at {}", capacity);
        }
    }
}
