//! Gill and Modha 2005, which compares SARC with two LRU variants, LRU-Top and LRU-Bottom.
//!
//! This simulates one sixteenth of their storage controller: one RAID-5 array, 512 MiB of cache and
//! a non-volatile write buffer of 128 MiB. Where the paper does not specify a setting, each claim is
//! checked over a range of values.

use super::claim::{Claim, PaperClaim};
use super::numbers::{list, max, mean, min, same_order};
use crate::generate;
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::unstable::{ArrayLayout, Outcome, Plan, RaidLevel, Study, TimelineSample};

/// 72 GB at 10,000 RPM.
const DRIVE: &str =
    "hdd:cylinders=35160:heads=6:sectors=667:rpm=10000:seek=4.9ms:seek-min=0.5ms:bus=160MB";
/// 512 MiB, in blocks of 4 KiB.
const CACHE: u64 = 512 * 256;
const WRITE_BUFFER: Bytes = Bytes(128 << 20);
/// The unit in which the paper's controller reads from the disks.
const TRACK: Bytes = Bytes(32 << 10);
const IOPS_PER_UNIT: u32 = 50;

/// The load in each measured phase, relative to the peak (Table I).
const LOADS: [&str; 6] = ["100%", "97.5%", "95%", "80%", "50%", "10%"];
/// The index of the peak in [`LOADS`].
const PEAK: usize = 0;
/// The number of phases at peak load before the measured ones.
const WARM_UP_PHASES: usize = 4;
/// One third of the paper's phase. As in the paper, the first tenth of a phase is not measured.
const PHASE_MINUTES: u32 = 10;

/// The values tried for `seq-threshold`.
const THRESHOLDS: [u32; 4] = [2, 4, 8, 16];
/// The index of the threshold that is used while the other unspecified settings are varied.
const FIXED_THRESHOLD: usize = 2;
/// The values tried for LRU-Bottom's `insert`. The first is its default.
const INSERT_POSITIONS: [&str; 3] = ["2%", "10%", "25%"];
/// Measurements whose ratio is smaller than this count as a tie.
const TIE_MARGIN: f64 = 1.02;

/// The outcomes of LRU-Top, LRU-Bottom and SARC, in that order.
type PolicyOutcomes = [Outcome; 3];

/// One of the paper's two SPC-1 configurations.
struct Spc1Configuration {
    footprint: &'static str,
    /// The peak load in scaling units, chosen to keep the drives 75% busy under LRU-Top.
    peak_units: u32,
    /// A lower and a higher peak load, which are also tried.
    other_peak_units: [u32; 2],
    /// The paper's mean latencies at the peak, for the three policies.
    paper_latency_ms: [f64; 3],
}

const CACHE_SENSITIVE: Spc1Configuration = Spc1Configuration {
    footprint: "6.25GB",
    peak_units: 32,
    other_peak_units: [24, 48],
    paper_latency_ms: [33.35, 8.92, 5.18],
};
const CACHE_INSENSITIVE: Spc1Configuration = Spc1Configuration {
    footprint: "200GB",
    peak_units: 19,
    other_peak_units: [10, 22],
    paper_latency_ms: [8.62, 15.26, 6.87],
};

pub fn run() -> Result<Vec<Claim>> {
    let (sensitive, sensitive_claims) = CACHE_SENSITIVE.run(
        "Cache-sensitive: the order of the latencies at peak load, for each seq-threshold (ms for \
         LRU-Top, LRU-Bottom and SARC)",
        "33.35 / 8.92 / 5.18",
    )?;
    let (insensitive, insensitive_claims) = CACHE_INSENSITIVE.run(
        "Cache-insensitive: the order of the latencies at peak load, for each seq-threshold",
        "8.62 / 15.26 / 6.87",
    )?;

    let mut claims = single_stream()?;
    claims.extend(sensitive_claims);
    claims.extend(insensitive_claims);
    claims.extend(across_loads(&sensitive, &insensitive));
    claims.extend(reads_and_writes(&sensitive, &insensitive));
    claims.extend(list_sizes(&sensitive));
    Ok(claims)
}

/// The timeline samples of one run that fall within one measured phase.
struct MeasuredPhase<'a>(Vec<&'a TimelineSample>);

impl<'a> MeasuredPhase<'a> {
    fn new(outcome: &'a Outcome, load_index: usize) -> Self {
        let number = (WARM_UP_PHASES + load_index) as f64;
        let seconds = f64::from(PHASE_MINUTES * 60);
        let measured = (number + 0.1) * seconds..(number + 1.0) * seconds;
        let is_measured = |sample: &&TimelineSample| {
            sample.time.is_some_and(|time| measured.contains(&time.as_secs()))
        };
        Self(outcome.timeline.iter().filter(is_measured).collect())
    }

    /// Returns how much a cumulative counter increased during the phase.
    fn increase(&self, counter: impl Fn(&TimelineSample) -> Option<f64>) -> f64 {
        let increase = || Some(counter(self.0.last()?)? - counter(self.0.first()?)?);
        increase().unwrap_or(f64::NAN)
    }

    /// Returns the number of requests and their total latency in milliseconds. `kind` is empty for
    /// all requests, or `read_` for reads only.
    fn count_and_total_ms(&self, kind: &str) -> (f64, f64) {
        let count = |sample: &TimelineSample| sample.gauge(&format!("{kind}responses"));
        let total_ms = |sample: &TimelineSample| {
            Some(count(sample)? * sample.gauge(&format!("mean_{kind}response_ms"))?)
        };
        (self.increase(count), self.increase(total_ms))
    }

    fn latency_ms(&self) -> f64 {
        let (count, total_ms) = self.count_and_total_ms("");
        total_ms / count
    }

    fn read_latency_ms(&self) -> f64 {
        let (count, total_ms) = self.count_and_total_ms("read_");
        total_ms / count
    }

    fn write_latency_ms(&self) -> f64 {
        let (requests, total_ms) = self.count_and_total_ms("");
        let (reads, read_ms) = self.count_and_total_ms("read_");
        ((total_ms - read_ms) / (requests - reads)).max(0.0)
    }

    fn tracks_read_per_second(&self) -> f64 {
        self.increase(|sample| sample.gauge("disk_read_bytes"))
            / TRACK.0 as f64
            / self.increase(|sample| Some(sample.time?.as_secs()))
    }

    fn mean_of(&self, gauge: &str) -> f64 {
        mean(self.0.iter().filter_map(|sample| sample.gauge(gauge)))
    }
}

type PhaseMeasure = fn(&MeasuredPhase) -> f64;

fn measure_at(outcomes: &PolicyOutcomes, load_index: usize, measure: PhaseMeasure) -> [f64; 3] {
    outcomes.each_ref().map(|outcome| measure(&MeasuredPhase::new(outcome, load_index)))
}

fn same_order_without_ties(ours: [f64; 3], theirs: [f64; 3]) -> bool {
    let mut sorted = ours;
    sorted.sort_by(f64::total_cmp);
    same_order(&ours, &theirs) && sorted.windows(2).all(|pair| pair[0] * TIE_MARGIN < pair[1])
}

fn policies(threshold: u32) -> [String; 3] {
    ["lru-top", "lru-bottom", "sarc"].map(|policy| format!("{policy}:seq-threshold={threshold}"))
}

impl Spc1Configuration {
    fn study(&self, peak_units: u32, loads: &[&str]) -> Result<Study> {
        let mut plan = Plan::on(DRIVE)?;
        plan.settings.array = ArrayLayout {
            disks: 7,
            raid: RaidLevel::Raid5,
            stripe_unit: TRACK,
            ..ArrayLayout::default()
        };
        plan.settings.timeline = true;
        plan.settings.writes.buffer = Some(WRITE_BUFFER);

        let schedule = [&["100%"; WARM_UP_PHASES], loads].concat().join("/");
        let generator = format!(
            "spc1:units={peak_units}:space={}:phase={PHASE_MINUTES}min:schedule={schedule}",
            self.footprint
        );
        generate::study(&[&generator], None, &plan)
    }

    /// Checks the order of the policies' latencies at peak load (Fig. 6), varying each unspecified
    /// setting in turn. Also returns the runs of the full schedule, one for each threshold.
    fn run(
        &self,
        statement: &'static str,
        paper_result: &'static str,
    ) -> Result<(Vec<PolicyOutcomes>, [Claim; 3])> {
        let threshold = THRESHOLDS[FIXED_THRESHOLD];
        let insert_variants = [INSERT_POSITIONS[1], INSERT_POSITIONS[2]]
            .map(|insert| format!("lru-bottom:seq-threshold={threshold}:insert={insert}"));
        let specs = [THRESHOLDS.map(policies).as_flattened(), &insert_variants].concat();
        let outcomes = self
            .study(self.peak_units, &LOADS)?
            .outcomes::<14>(std::array::from_fn(|index| specs[index].as_str()), CACHE)?;
        let (runs, insert_variants) = outcomes.as_chunks::<3>();

        let trial = |value: String, latencies: [f64; 3]| {
            (value, list(&latencies, 2), same_order_without_ties(latencies, self.paper_latency_ms))
        };
        let peak_latencies =
            |run: &PolicyOutcomes| measure_at(run, PEAK, |phase| phase.latency_ms());

        let by_threshold = THRESHOLDS
            .iter()
            .zip(runs)
            .map(|(threshold, run)| trial(threshold.to_string(), peak_latencies(run)));

        let [top, default_bottom, sarc] = peak_latencies(&runs[FIXED_THRESHOLD]);
        let other_bottoms =
            insert_variants.iter().map(|outcome| MeasuredPhase::new(outcome, PEAK).latency_ms());
        let by_insert = INSERT_POSITIONS
            .iter()
            .zip(std::iter::once(default_bottom).chain(other_bottoms))
            .map(|(insert, bottom)| trial(insert.to_string(), [top, bottom, sarc]));

        let mut by_load = Vec::new();
        for units in self.other_peak_units {
            let run = self
                .study(units, &LOADS[..=PEAK])?
                .outcomes(policies(threshold).each_ref().map(String::as_str), CACHE)?;
            by_load.push(trial((units * IOPS_PER_UNIT).to_string(), peak_latencies(&run)));
        }

        let claim = |statement| PaperClaim::new("Fig. 6", statement, paper_result);
        let claims = [
            claim(statement).check_each(by_threshold),
            claim("The same order for each value of LRU-Bottom's insert, with seq-threshold=8")
                .check_each(by_insert),
            claim("The same order at other peak loads (in IOPS), with seq-threshold=8")
                .check_each(by_load),
        ];
        Ok((runs.to_vec(), claims))
    }
}

/// Checks, for each threshold, that SARC has the lowest value at every load. The results are SARC's
/// values divided by those of the better LRU variant.
fn sarc_is_lowest(
    statement: &'static str,
    runs: &[PolicyOutcomes],
    measure: PhaseMeasure,
) -> Claim {
    let trial = |(threshold, run): (&u32, &PolicyOutcomes)| {
        let ratios: Vec<f64> = (0..LOADS.len())
            .map(|load| measure_at(run, load, measure))
            .map(|[top, bottom, sarc]| sarc / min(&[top, bottom]))
            .collect();
        (*threshold, list(&ratios, 2), ratios.iter().all(|&ratio| ratio * TIE_MARGIN < 1.0))
    };
    PaperClaim::new("Fig. 6", statement, "below 1")
        .check_each(THRESHOLDS.iter().zip(runs).map(trial))
}

/// Checks, for each threshold, a condition on the three policies' values at peak load.
fn check_at_peak(
    claim: PaperClaim,
    runs: &[PolicyOutcomes],
    measure: PhaseMeasure,
    holds: impl Fn([f64; 3]) -> bool,
) -> Claim {
    claim.check_each(THRESHOLDS.iter().zip(runs).map(|(threshold, run)| {
        let values = measure_at(run, PEAK, measure);
        (threshold, list(&values, 2), holds(values))
    }))
}

fn across_loads(sensitive: &[PolicyOutcomes], insensitive: &[PolicyOutcomes]) -> [Claim; 3] {
    [
        sarc_is_lowest(
            "Cache-sensitive: SARC has the lowest latency at every load (relative to the better LRU \
             variant, at loads from 100% to 10%)",
            sensitive,
            |phase| phase.latency_ms(),
        ),
        sarc_is_lowest(
            "Cache-insensitive: SARC has the lowest latency at every load",
            insensitive,
            |phase| phase.latency_ms(),
        ),
        sarc_is_lowest(
            "Cache-sensitive: SARC reads the fewest tracks from disk at every load",
            sensitive,
            |phase| phase.tracks_read_per_second(),
        ),
    ]
}

fn reads_and_writes(sensitive: &[PolicyOutcomes], insensitive: &[PolicyOutcomes]) -> [Claim; 3] {
    // Writes wait only when the write buffer is full, which may never happen.
    let writes_wait = sensitive.iter().any(|run| {
        let [top, bottom, _] = measure_at(run, PEAK, |phase| phase.write_latency_ms());
        min(&[top, bottom]) > 0.01
    });
    let claim = |statement, paper_result| PaperClaim::new("Table II", statement, paper_result);

    [
        check_at_peak(
            claim(
                "Cache-sensitive: the order of the read latencies at peak load (ms)",
                "41.70 / 11.10 / 6.77",
            ),
            sensitive,
            |phase| phase.read_latency_ms(),
            |latencies| same_order_without_ties(latencies, CACHE_SENSITIVE.paper_latency_ms),
        ),
        check_at_peak(
            claim("Cache-sensitive: the order of the write latencies", "27.78 / 7.46 / 4.12"),
            sensitive,
            |phase| phase.write_latency_ms(),
            |latencies| same_order_without_ties(latencies, CACHE_SENSITIVE.paper_latency_ms),
        )
        .testable_if(writes_wait),
        check_at_peak(
            claim("Cache-insensitive: the order of the read latencies", "14.36 / 22.72 / 12.05"),
            insensitive,
            |phase| phase.read_latency_ms(),
            |latencies| same_order_without_ties(latencies, CACHE_INSENSITIVE.paper_latency_ms),
        ),
    ]
}

fn list_sizes(sensitive: &[PolicyOutcomes]) -> [Claim; 2] {
    [
        check_at_peak(
            PaperClaim::new(
                "Fig. 7",
                "The size of SARC's SEQ list lies between those of the LRU variants (% of the cache)",
                "most / least / between",
            ),
            sensitive,
            |phase| 100.0 * phase.mean_of("seq_blocks") / CACHE as f64,
            |shares| same_order_without_ties(shares, [3.0, 1.0, 2.0]),
        ),
        check_at_peak(
            PaperClaim::new(
                "Fig. 8",
                "The ratio of the two lists' marginal utilities is near 1 under SARC, lower under \
                 LRU-Top and higher under LRU-Bottom",
                "low / high / about 1",
            ),
            sensitive,
            |phase| phase.mean_of("ratio"),
            |ratios| same_order(&ratios, &[1.0, 3.0, 2.0]) && (0.5..2.0).contains(&ratios[2]),
        ),
    ]
}

/// Checks the paper's analysis of read-ahead for one sequential stream (Figs. 1 and 3).
fn single_stream() -> Result<Vec<Claim>> {
    const TRACKS: f64 = 5000.0;
    const MIN_CACHE_TRACKS: u64 = 4;
    let mut study =
        generate::study(&[&format!("sequential:requests={TRACKS}")], None, &Plan::on("none")?)?;

    // Synchronous read-ahead, then asynchronous read-ahead without and with the paper's remedy.
    let policies = ["async=off", "remedy=off", "remedy=on"]
        .map(|setting| format!("lru-top:track=4KiB:g=1:{setting}"));
    let mut misses: Vec<[f64; 3]> = Vec::new();
    for cache_tracks in MIN_CACHE_TRACKS..=80 {
        let outcomes = study.outcomes(policies.each_ref().map(String::as_str), cache_tracks)?;
        misses.push(outcomes.map(|outcome| outcome.counts.misses as f64));
    }

    // The largest increase in misses from one cache size to the next.
    let [rise_without_remedy, rise_with_remedy] = [1, 2].map(|policy| {
        max(&misses.windows(2).map(|pair| pair[1][policy] - pair[0][policy]).collect::<Vec<_>>())
    });
    let [final_synchronous, _, final_with_remedy] = misses[misses.len() - 1];
    let tracks_per_miss = TRACKS / final_synchronous;

    // With a single stream, the time that a track stays in the list (the paper's "temporal length")
    // is proportional to the list's size.
    let short_lists =
        [4, 8, 16].map(|tracks| (tracks, misses[(tracks - MIN_CACHE_TRACKS) as usize]));
    let rate_times_length =
        short_lists.map(|(tracks, [synchronous, ..])| synchronous * tracks as f64 / TRACKS);
    let async_over_sync =
        short_lists.map(|(_, [synchronous, _, asynchronous])| asynchronous / synchronous);

    Ok(vec![
        PaperClaim::new(
            "Fig. 1",
            "Synchronous read-ahead of m tracks levels off at one miss in every m + 1 tracks",
            "25",
        )
        .check(format!("{tracks_per_miss:.1}"), tracks_per_miss.round() == 25.0),
        PaperClaim::new(
            "Fig. 1",
            "Without the paper's remedy, misses can increase as the cache grows",
            "a bump",
        )
        .check(format!("rise of {rise_without_remedy}"), rise_without_remedy > 0.0),
        PaperClaim::new(
            "Fig. 1",
            "With the remedy, misses only decrease, and there are none once the stream is detected",
            "no bump",
        )
        .check(
            format!("rise of {rise_with_remedy}, down to {final_with_remedy}"),
            rise_with_remedy <= 0.0 && final_with_remedy <= 3.0,
        ),
        PaperClaim::new(
            "Fig. 3",
            "In a short list, the synchronous miss rate is inversely proportional to the length \
             (rate times length at 4, 8 and 16 tracks)",
            "constant",
        )
        .check(
            list(&rate_times_length, 2),
            max(&rate_times_length) < 1.25 * min(&rate_times_length),
        ),
        PaperClaim::new(
            "Fig. 3",
            "In a short list, asynchronous read-ahead misses as often as synchronous (ratio of misses)",
            "1",
        )
        .check(
            list(&async_over_sync, 2),
            async_over_sync.iter().all(|ratio| (0.8..1.25).contains(ratio)),
        ),
    ])
}
