//! Grimsrud, Archibald and Nelson 1993, on the nominal system of Fig. 26.

use super::{Claim, claim, least, list, without_flusher};
use crate::generate;
use anyhow::Result;
use forecache_sim::replay::Outcome;
use forecache_sim::study::Metric;

const ADAPTIVE: &str = "adaptive:layout=strategic";
/// 2 MB of 4 KiB slots.
const CACHE: u64 = 512;

pub fn run() -> Result<Vec<Claim>> {
    let mut study = generate::study(
        &["chains:requests=400000"],
        None,
        &without_flusher("fixed:access=19ms:transfer=1ms")?,
    )?;
    let time = |outcome: Outcome| Metric::MeanResponse.of(&outcome);
    let with = |setting: String| format!("{ADAPTIVE}:{setting}");

    let [lru, adaptive, lookahead] = study.outcomes(["lru", ADAPTIVE, "obl"], CACHE)?.map(time);
    let depths = [0, 1, 2, 4, 8].map(|levels| with(format!("levels={levels}")));
    let by_depth = study.outcomes(depths.each_ref().map(String::as_str), CACHE)?.map(time);
    let [zero, low, moderate] =
        [0.0, 0.25, 2.5].map(|threshold| with(format!("threshold={threshold}")));
    let [base, operations @ ..] = study
        .outcomes(["lru", &zero, &low, &moderate], CACHE)?
        .map(|outcome| outcome.traffic.operations() as f64);
    let overheads = operations.map(|operations| operations / base);

    let mut gains = |policy: &str, fair: bool| {
        study.settings.charge_metadata = fair;
        let gain = |mebibytes: u64| {
            study
                .outcomes(["lru", policy], mebibytes * 256)
                .map(|outcomes| outcomes.map(time))
                .map(|[lru, own]| lru / own)
        };
        [1, 2, 4, 8, 16].into_iter().map(gain).collect::<Result<Vec<f64>, _>>()
    };
    let (free, fair) = (gains(ADAPTIVE, false)?, gains(&with("resident=256KiB".into()), true)?);
    Ok(vec![
        claim(
            ["Fig. 27", "LRU's mean access time is well above adaptive's", "2.8 times"],
            format!("{:.2} times", lru / adaptive),
            lru > 1.2 * adaptive,
        ),
        claim(
            ["Fig. 27", "One-cluster lookahead is slower than LRU", "slower"],
            format!("{:.2} times LRU's", lookahead / lru),
            lookahead > lru,
        ),
        claim(
            [
                "Fig. 32",
                "Two levels help, and many cost little more (ms at 0, 1, 2, 4 and 8)",
                "best near 2",
            ],
            list(&by_depth, 1),
            by_depth[2] < by_depth[0] && by_depth[4] < 1.25 * least(&by_depth),
        ),
        claim(
            [
                "Fig. 33",
                "Operations over LRU's fall with the threshold, to about 1 (at 0, 0.25 and 2.5)",
                "marginally above 1",
            ],
            list(&overheads, 2),
            overheads.is_sorted_by(|one, next| one >= next) && overheads[2] < 1.2,
        ),
        claim(
            [
                "Fig. 36",
                "Adaptive wins at every size (LRU over it at 1, 2, 4, 8 and 16 MiB)",
                "2.8 to about 2",
            ],
            list(&free, 2),
            least(&free) > 1.0,
        ),
        claim(
            ["Fig. 36", "It gains most with a small cache", "2.8 to about 2"],
            list(&[free[0], free[4]], 2),
            free[0] > free[4],
        ),
        claim(
            ["Fig. 36", "It still wins with a paged table that is charged to the cache", "wins"],
            list(&fair, 2),
            least(&fair) > 1.0,
        ),
    ])
}
