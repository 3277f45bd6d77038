//! Gill and Modha 2005, on a sixteenth of their controller: one RAID-5 array, 512 MiB of cache and
//! 128 MiB of non-volatile memory. Each claim is tried over a range of what the paper withholds.

use super::{Claim, Words, claim, in_order, least, list, mean, most, over};
use crate::generate;
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::disk::{Arrangement, Raid};
use forecache_sim::replay::{Outcome, Sample};
use forecache_sim::study::{Plan, Study};

/// 72 GB at 10,000 RPM.
const DRIVE: &str =
    "hdd:cylinders=35160:heads=6:sectors=667:rpm=10000:seek=4.9ms:seek-min=0.5ms:bus=160MB";
const CACHE: u64 = 512 * 256;
const WRITE_BUFFER: Bytes = Bytes(128 << 20);
const TRACK: Bytes = Bytes(32 << 10);
/// Table I, after four phases at the peak to warm up.
const LOADS: [&str; 6] = ["100%", "97.5%", "95%", "80%", "50%", "10%"];
const WARMING: usize = 4;
/// A third of the paper's. The first tenth of each is left out, as there.
const PHASE_MINUTES: u32 = 10;
const THRESHOLDS: [u32; 4] = [2, 4, 8, 16];
/// The one at which the other withheld settings are varied.
const HELD_THRESHOLD: usize = 2;
const INSERTS: [&str; 3] = ["2%", "10%", "25%"];

/// A footprint, the load at its peak and two others, and the paper's times at the peak. That load
/// keeps the drives three quarters busy under LRU-Top.
struct Configuration {
    space: &'static str,
    units: u32,
    other_units: [u32; 2],
    theirs: [f64; 3],
}

const SENSITIVE: Configuration = Configuration {
    space: "6.25GB",
    units: 32,
    other_units: [24, 48],
    theirs: [33.35, 8.92, 5.18],
};
const INSENSITIVE: Configuration =
    Configuration { space: "200GB", units: 19, other_units: [10, 22], theirs: [8.62, 15.26, 6.87] };

/// The samples of one run within one measured phase.
struct Phase<'a>(Vec<&'a Sample>);

impl<'a> Phase<'a> {
    fn of(outcome: &'a Outcome, load: usize) -> Self {
        let (number, length) = ((WARMING + load) as f64, f64::from(PHASE_MINUTES * 60));
        let span = (number + 0.1) * length..(number + 1.0) * length;
        let is_within =
            |sample: &&Sample| sample.time.is_some_and(|time| span.contains(&time.as_secs()));
        Self(outcome.timeline.iter().filter(is_within).collect())
    }

    fn growth(&self, of: impl Fn(&Sample) -> Option<f64>) -> f64 {
        let growth = || Some(of(self.0.last()?)? - of(self.0.first()?)?);
        growth().unwrap_or(f64::NAN)
    }

    /// The number and the total time of all requests, or with `read_` of the reads.
    fn responses(&self, kind: &str) -> (f64, f64) {
        let count = |sample: &Sample| sample.gauge(&format!("{kind}responses"));
        (
            self.growth(count),
            self.growth(|sample| {
                Some(count(sample)? * sample.gauge(&format!("mean_{kind}response_ms"))?)
            }),
        )
    }

    fn response_ms(&self) -> f64 {
        let (count, time) = self.responses("");
        time / count
    }

    fn read_ms(&self) -> f64 {
        let (count, time) = self.responses("read_");
        time / count
    }

    fn write_ms(&self) -> f64 {
        let (all, reads) = (self.responses(""), self.responses("read_"));
        ((all.1 - reads.1) / (all.0 - reads.0)).max(0.0)
    }

    fn tracks_a_second(&self) -> f64 {
        self.growth(|sample| sample.gauge("disk_read_bytes"))
            / TRACK.0 as f64
            / self.growth(|sample| Some(sample.time?.as_secs()))
    }

    fn mean_of(&self, gauge: &str) -> f64 {
        mean(self.0.iter().filter_map(|sample| sample.gauge(gauge)))
    }
}

/// Figures that are nearer than this are a tie.
const TIE: f64 = 1.02;

fn clearly_in_order(ours: [f64; 3], theirs: [f64; 3]) -> bool {
    let mut sorted = ours;
    sorted.sort_by(f64::total_cmp);
    in_order(&ours, &theirs) && sorted.windows(2).all(|pair| pair[0] * TIE < pair[1])
}

/// LRU-Top, LRU-Bottom and SARC.
type Three = [Outcome; 3];

fn at(outcomes: &Three, load: usize, of: impl Fn(&Phase) -> f64) -> [f64; 3] {
    outcomes.each_ref().map(|outcome| of(&Phase::of(outcome, load)))
}

fn specs(threshold: u32) -> [String; 3] {
    ["lru-top", "lru-bottom", "sarc"].map(|policy| format!("{policy}:seq-threshold={threshold}"))
}

fn three(study: &mut Study, threshold: u32) -> Result<Three> {
    Ok(study.outcomes(specs(threshold).each_ref().map(String::as_str), CACHE)?)
}

impl Configuration {
    fn study(&self, units: u32, loads: &[&str]) -> Result<Study> {
        let mut plan = Plan::on(DRIVE)?;
        plan.settings.arrangement = Arrangement {
            disks: 7,
            raid: Raid::Parity,
            stripe_unit: TRACK,
            ..Arrangement::default()
        };
        (plan.settings.timeline, plan.settings.writes.buffer) = (true, Some(WRITE_BUFFER));
        let schedule = [&["100%"; WARMING], loads].concat().join("/");
        let generator = format!(
            "spc1:units={units}:space={}:phase={PHASE_MINUTES}min:schedule={schedule}",
            self.space
        );
        generate::study(&[&generator], None, &plan)
    }

    /// The runs of the whole schedule by threshold, and the paper's order at the peak over each setting.
    fn run(
        &self,
        [by_threshold, by_insert, by_load]: [Words; 3],
    ) -> Result<(Vec<Three>, [Claim; 3])> {
        let finding = |value: String, times: [f64; 3]| {
            (value, list(&times, 2), clearly_in_order(times, self.theirs))
        };
        let peak = |outcomes: &Three| at(outcomes, 0, |phase| phase.response_ms());
        let (mut study, held) = (self.study(self.units, &LOADS)?, THRESHOLDS[HELD_THRESHOLD]);
        let higher = [INSERTS[1], INSERTS[2]]
            .map(|insert| format!("lru-bottom:seq-threshold={held}:insert={insert}"));
        let all = [THRESHOLDS.map(specs).as_flattened(), &higher].concat();
        let outcomes = study.outcomes::<14>(std::array::from_fn(|run| all[run].as_str()), CACHE)?;
        let (runs, higher) = outcomes.as_chunks::<3>();
        let [top, bottom, sarc] = peak(&runs[HELD_THRESHOLD]);
        let bottoms = [bottom]
            .into_iter()
            .chain(higher.iter().map(|outcome| Phase::of(outcome, 0).response_ms()));
        let with = |units: u32| {
            Ok(finding(
                format!("{}", units * 50),
                peak(&three(&mut self.study(units, &LOADS[..1])?, held)?),
            ))
        };
        let claims = [
            over(
                by_threshold,
                THRESHOLDS
                    .iter()
                    .zip(runs)
                    .map(|(value, runs)| finding(value.to_string(), peak(runs))),
            ),
            over(
                by_insert,
                INSERTS
                    .iter()
                    .zip(bottoms)
                    .map(|(value, bottom)| finding(value.to_string(), [top, bottom, sarc])),
            ),
            over(by_load, self.other_units.into_iter().map(with).collect::<Result<Vec<_>>>()?),
        ];
        Ok((runs.to_vec(), claims))
    }
}

/// That SARC is lowest at every load, by threshold. The figures are its own over the better LRU's.
fn at_every_load(words: Words, runs: &[Three], of: fn(&Phase) -> f64) -> Claim {
    let finding = |(threshold, outcomes): (&u32, &Three)| {
        let all: Vec<_> = (0..LOADS.len()).map(|load| at(outcomes, load, of)).collect();
        let ratios: Vec<_> = all.iter().map(|values| values[2] / least(&values[..2])).collect();
        (*threshold, list(&ratios, 2), ratios.iter().all(|&ratio| ratio * TIE < 1.0))
    };
    over(words, THRESHOLDS.iter().zip(runs).map(finding))
}

fn at_peak(
    words: Words,
    runs: &[Three],
    of: impl Fn(&Phase) -> f64,
    holds: impl Fn([f64; 3]) -> bool,
) -> Claim {
    let values = runs.iter().map(|outcomes| at(outcomes, 0, &of));
    over(
        words,
        THRESHOLDS
            .iter()
            .zip(values)
            .map(|(threshold, values)| (threshold, list(&values, 2), holds(values))),
    )
}

pub fn run() -> Result<Vec<Claim>> {
    let words = |first, theirs| {
        [
            first,
            "The same by LRU-Bottom's insert, at a threshold of 8",
            "The same at other peaks in IOPS, at a threshold of 8",
        ]
        .map(|claim| ["Fig. 6", claim, theirs])
    };
    let (sensitive, first) = SENSITIVE.run(words(
        "Cache-sensitive: the order at the peak, by seq-threshold (ms: Top, Bottom, SARC)",
        "33.35 / 8.92 / 5.18",
    ))?;
    let (insensitive, second) = INSENSITIVE.run(words(
        "Cache-insensitive: the order at the peak, by seq-threshold",
        "8.62 / 15.26 / 6.87",
    ))?;
    let writes_wait = sensitive
        .iter()
        .any(|outcomes| least(&at(outcomes, 0, |phase| phase.write_ms())[..2]) > 0.01);
    let mut claims = single_stream()?;
    claims.extend(first.into_iter().chain(second).chain([
        at_every_load(["Fig. 6", "Cache-sensitive: SARC is fastest at every load (over the better LRU, from 100 to 10%)", "below 1"], &sensitive, |phase| phase.response_ms()),
        at_every_load(["Fig. 6", "Cache-insensitive: likewise", "below 1"], &insensitive, |phase| phase.response_ms()),
        at_every_load(["Fig. 6", "Cache-sensitive: SARC stages the fewest tracks at every load", "below 1"], &sensitive, |phase| phase.tracks_a_second()),
        at_peak(["Table II", "Cache-sensitive: the order of reads at the peak (ms)", "41.70 / 11.10 / 6.77"], &sensitive, |phase| phase.read_ms(), |times| clearly_in_order(times, SENSITIVE.theirs)),
        at_peak(["Table II", "And of writes", "27.78 / 7.46 / 4.12"], &sensitive, |phase| phase.write_ms(), |times| clearly_in_order(times, SENSITIVE.theirs)).testable_if(writes_wait),
        at_peak(["Table II", "Cache-insensitive: the order of reads", "14.36 / 22.72 / 12.05"], &insensitive, |phase| phase.read_ms(), |times| clearly_in_order(times, INSENSITIVE.theirs)),
        at_peak(
            ["Fig. 7", "SARC's SEQ list lies between the others' (% of the cache)", "most / least / between"],
            &sensitive,
            |phase| 100.0 * phase.mean_of("seq_blocks") / CACHE as f64,
            |shares| clearly_in_order(shares, [3.0, 1.0, 2.0]),
        ),
        at_peak(
            ["Fig. 8", "SARC keeps the ratio near 1, LRU-Top lower and LRU-Bottom higher", "low / high / about 1"],
            &sensitive,
            |phase| phase.mean_of("ratio"),
            |ratios| in_order(&ratios, &[1.0, 3.0, 2.0]) && (0.5..2.0).contains(&ratios[2]),
        ),
    ]));
    Ok(claims)
}

fn single_stream() -> Result<Vec<Claim>> {
    const TRACKS: f64 = 5000.0;
    let mut study =
        generate::study(&[&format!("sequential:requests={TRACKS}")], None, &Plan::on("none")?)?;
    let policies = ["async=off", "remedy=off", "remedy=on"]
        .map(|setting| format!("lru-top:track=4KiB:g=1:{setting}"));
    let at = |tracks| {
        Ok(study
            .outcomes(policies.each_ref().map(String::as_str), tracks)?
            .map(|outcome| outcome.counts.misses as f64))
    };
    let misses = (4..=80).map(at).collect::<Result<Vec<[f64; 3]>>>()?;
    let rise = |policy: usize| {
        most(&misses.windows(2).map(|pair| pair[1][policy] - pair[0][policy]).collect::<Vec<_>>())
    };
    let [synchronous, _, remedied] = misses[misses.len() - 1];
    // One stream's list has a temporal length in proportion to its size.
    let short = [4, 8, 16].map(|tracks| misses[tracks - 4]);
    let products = [0, 1, 2].map(|index| short[index][0] * f64::from(4 << index) / TRACKS);
    let follows = short.map(|[synchronous, _, asynchronous]| asynchronous / synchronous);
    Ok(vec![
        claim(
            ["Fig. 1", "Synchronous read-ahead levels off at one miss in m + 1 tracks", "25"],
            format!("{:.1}", TRACKS / synchronous),
            (TRACKS / synchronous).round() == 25.0,
        ),
        claim(
            ["Fig. 1", "Without the remedy, misses can rise with the cache's size", "a bump"],
            format!("rise of {}", rise(1)),
            rise(1) > 0.0,
        ),
        claim(
            ["Fig. 1", "With it they only fall, to none once the stream is found", "no bump"],
            format!("rise of {}, down to {remedied}", rise(2)),
            rise(2) <= 0.0 && remedied <= 3.0,
        ),
        claim(
            [
                "Fig. 3",
                "In a short list synchronous misses are a hyperbola (rate times length at 4, 8 and 16 tracks)",
                "constant",
            ],
            list(&products, 2),
            most(&products) < 1.25 * least(&products),
        ),
        claim(
            ["Fig. 3", "There asynchronous read-ahead misses as often (over synchronous)", "1"],
            list(&follows, 2),
            follows.iter().all(|ratio| (0.8..1.25).contains(ratio)),
        ),
    ])
}
