use super::*;
use crate::testing::*;
use proptest::prelude::*;
use serde_json::{Value, json};

#[test]
fn the_summary_equals_a_hand_calculation() {
    let expected = json!({
        "requests": 5, "read_share": 0.6, "read_bytes": 4 * 4096, "write_bytes": 2 * 4096,
        "mean_request_bytes": 6.0 * 4096.0 / 5.0, "duration_s": 0.04, "requests_per_s": 125, "mean_gap_ms": 10,
        // The runs are 0-2, 7-8, and 0 again.
        "mean_run_bytes": 2 * 4096,
        "references": 6, "footprint_bytes": 5 * 4096, "reuse_share": 1.0 / 6.0,
        "largest_working_set_bytes": 4096, "busiest_tenth_share": 2.0 / 6.0,
        // 1 directly follows 0, 2 directly follows 1, and 8 comes two references after 7.
        "successor_next_share": 2.0 / 6.0, "successor_within_128_share": 3.0 / 6.0,
        "read_latency_p50_ms": 2, "read_latency_p99_ms": 8, "write_latency_p50_ms": 1, "write_latency_p99_ms": 1,
    });
    with_stats(&five_requests(), |stats| {
        for (field, value) in json!(stats.summary()).as_object().unwrap().iter().skip(1) {
            let found = value.as_f64().unwrap();
            let wanted = expected[field].as_f64().unwrap();
            // Latencies are kept to three digits.
            assert!((found / wanted - 1.0).abs() < 1e-3, "{field}: {found}");
        }
        let matrix: Vec<Value> =
            stats.matrix().iter().map(|row| json!([row.read, row.write])).collect();
        assert_eq!(json!(matrix), json!([[0.4, 0.2], [0.2, 0.2], [0.6, 0.4]]));
        let busiest = &stats.busiest_processes()[0];
        assert_eq!(
            json!([busiest.name, busiest.reads, busiest.latency_s]),
            json!(["p1", 3, 0.011])
        );
        assert_eq!(stats.busiest_files()[0].write_bytes, BLOCK * 2);
    });
}

#[test]
fn a_loop_has_its_knee_at_its_length() {
    let trace = TraceBuilder::of_reads(1000, MS, (0..100).cycle().take(5000).chain(100..400));
    with_stats(&trace, |stats| assert_eq!(stats.distances.knees(), [(100, 400.0 / 5300.0)]));
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn the_exact_curve_equals_lru_at_every_size(trace in calls()) {
        let mut study = trace.study(&on("none"));
        let distances = StackDistances::of(&study.workload).unwrap();
        for capacity in 1..=distances.footprint() + 1 {
            let [lru] = study.outcomes(["lru"], capacity).unwrap();
            prop_assert_eq!(distances.hits(capacity), lru.counts.hits, "at {}", capacity);
        }
    }
}
