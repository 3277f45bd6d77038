//! Checks the properties in `testing` for every registered policy.

use crate::policy::{POLICIES, PolicyFactory, Spec};
use crate::testing::properties::*;
use crate::testing::*;
use forecache_formats::BlockOp;

#[test]
fn counters_are_consistent() {
    check_counters_on_random_traces(&compositions());
}

#[test]
fn no_evictor_beats_belady() {
    check_belady_bound(&Spec::all());
}

#[test]
fn online_policies_do_not_depend_on_later_events() {
    check_causality(&Spec::all());
}

#[test]
fn a_request_may_be_larger_than_the_cache() {
    let mut trace = TraceBuilder::new(VOLUME);
    trace.request(BlockOp::Read, 0, 150).request(BlockOp::Write, 20, 150).request(
        BlockOp::Read,
        10,
        150,
    );
    for (plan, capacity) in [(on("hdd"), 1), (closed("hdd", MS), 7), (on("none"), 7)] {
        check_counters(&compositions(), &trace, &plan, capacity);
    }
}

#[test]
fn tables_stay_within_their_bound() {
    let trace =
        TraceBuilder::of_reads(1 << 20, MS, (0..20_000).map(|index| index * 7919 % 10_007 * 9));
    let bounded = |entry: &crate::base::spec::Entry<PolicyFactory>| {
        let has_table = entry.params().iter().any(|param| param.name == "table");
        format!("{}{}", entry.name, if has_table { ":table=40KiB" } else { "" })
    };
    let policies: Vec<Spec> =
        POLICIES.entries().into_iter().map(|entry| Spec::known(&bounded(entry))).collect();
    // Policies without a `table` parameter use at most a tenth of the cache, which is also 40 KiB.
    for (policy, outcome) in run_each(&mut trace.study(&on("parallel")), &policies, 100) {
        assert!(outcome.metadata.0 <= 40 << 10, "{}: {:?}", policy.text, outcome.metadata);
    }
}
