//! Gill and Modha 2005, on a sixteenth of their controller: one RAID-5 array and 512 MiB of cache.

use super::{Claim, claim, list, mean, most};
use crate::generate;
use anyhow::Result;
use forecache_formats::Bytes;
use forecache_sim::disk::{Arrangement, Raid};
use forecache_sim::replay::{Outcome, Sample};
use forecache_sim::study::Plan;
use std::ops::Range;

/// 72 GB at 10,000 RPM.
const DRIVE: &str =
    "hdd:cylinders=35160:heads=6:sectors=667:rpm=10000:seek=4.9ms:seek-min=0.5ms:bus=160MB";
const CACHE: u64 = 512 * 256;
/// Table I, in phases of 30 minutes, of which the first four warm up.
const SCHEDULE: &str = "100%/100%/100%/100%/100%/97.5%/95%/80%/50%/10%";
const PEAK_SECONDS: Range<f64> = 7200.0..9000.0;
/// The paper withholds its loads. These keep the disks just under 80% busy for LRU-Top.
const SENSITIVE_UNITS: u32 = 32;
const INSENSITIVE_UNITS: u32 = 10;
const POLICIES: [&str; 3] = ["lru-top", "lru-bottom", "sarc"];

pub fn run() -> Result<Vec<Claim>> {
    let mut claims = single_stream()?;

    let (sensitive, insensitive) =
        (spc1("6.25GB", SENSITIVE_UNITS)?, spc1("200GB", INSENSITIVE_UNITS)?);
    let [response, other_response] =
        [&sensitive, &insensitive].map(|outcomes| outcomes.each_ref().map(peak_response));
    let at_peak = |name| {
        sensitive
            .each_ref()
            .map(|outcome| mean(peak(outcome).filter_map(|sample| sample.gauge(name))))
    };
    let (shares, ratios) =
        (at_peak("seq_blocks").map(|blocks| 100.0 * blocks / CACHE as f64), at_peak("ratio"));
    let sarc_wins = |[top, bottom, sarc]: [f64; 3]| sarc < top && sarc < bottom;
    claims.extend([
        claim(
            [
                "Fig. 6",
                "Cache-sensitive: SARC is fastest at peak (ms: Top, Bottom, SARC)",
                "33.35 / 8.92 / 5.18",
            ],
            list(&response, 2),
            sarc_wins(response),
        ),
        claim(
            ["Fig. 6", "Cache-insensitive: likewise", "8.62 / 15.26 / 6.87"],
            list(&other_response, 2),
            sarc_wins(other_response),
        ),
        claim(
            ["Fig. 7", "SARC's SEQ list lies between the others' (% of the cache)", "between"],
            list(&shares, 1),
            shares[1] < shares[2] && shares[2] < shares[0],
        ),
        claim(
            [
                "Fig. 8",
                "SARC keeps the ratio near 1, LRU-Top lower and LRU-Bottom higher",
                "low / high / about 1",
            ],
            list(&ratios, 2),
            ratios[0] < ratios[2] && ratios[2] < ratios[1] && (0.5..2.0).contains(&ratios[2]),
        ),
    ]);
    Ok(claims)
}

fn spc1(space: &str, units: u32) -> Result<[Outcome; 3]> {
    let mut plan = Plan::on(DRIVE)?;
    plan.settings.arrangement = Arrangement {
        disks: 7,
        raid: Raid::Parity,
        stripe_unit: Bytes::KIB * 32,
        ..Arrangement::default()
    };
    plan.settings.timeline = true;
    Ok(generate::study(
        &[&format!("spc1:units={units}:space={space}:phase=30min:schedule={SCHEDULE}")],
        None,
        &plan,
    )?
    .outcomes(POLICIES, CACHE)?)
}

fn peak(outcome: &Outcome) -> impl Iterator<Item = &Sample> {
    outcome
        .timeline
        .iter()
        .filter(|sample| sample.time.is_some_and(|time| PEAK_SECONDS.contains(&time.as_secs())))
}

/// In milliseconds, from the running means at the two ends of the phase.
fn peak_response(outcome: &Outcome) -> f64 {
    let [(time_before, before), (time_after, after)] = [peak(outcome).next(), peak(outcome).last()]
        .map(|sample| {
            let value = |name| sample.and_then(|sample| sample.gauge(name)).unwrap_or(f64::NAN);
            (value("mean_response_ms") * value("responses"), value("responses"))
        });
    (time_after - time_before) / (after - before)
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
    ])
}
