//! Measures the preloader's gain on the slow disk, and compares it with the prediction and with `vmtouch`.

use super::median;
use super::programs::{PRELOADED, find_program};
use super::rig::{Condition, Rig};
use super::table::{ON_SLOW, WARM};
use crate::checks::Checks;
use crate::product::{self, analyzer, number, query_json};
use anyhow::Result;
use std::fs;
use std::path::Path;
use testbed::RunCommand;

/// The preloader's queue depth.
const DEPTH: usize = 16;
const MAX_ERROR: f64 = 0.1;
/// Two runs on the slow disk differ by up to this fraction of the cold-cache time.
const NOISE: f64 = 0.03;
const LARGE_GAIN: f64 = 0.3;
const MAX_WARM_COST: f64 = 0.05;
/// The ceiling, in seconds, for short runs, where just starting the preloader exceeds that fraction.
const STARTUP_CEILING_S: f64 = 0.004;
const WARM_PAIRS: usize = 15;

/// Wraps a script in the preloader. `exec` replaces the outer shell, so that a run has one shell with
/// or without the preloader.
pub fn preloaded(plan: &Path, script: &str) -> String {
    let collector = product::path("collector");
    let script = script.replace('\'', r"'\''");
    format!("exec {} preload {} -- sh -ec '{script}'", collector.display(), plan.display())
}

pub fn export(trace: &Path) -> Result<std::path::PathBuf> {
    let plan = trace.with_extension("plan");
    analyzer("export --to preload -o").args([&plan, trace]).run().map(|()| plan)
}

fn predicted_gain(trace: &Path, options: &str) -> Result<f64> {
    let time = |change: &str| {
        number(&query_json(&format!("predict {options} {change}"), trace)?, "/predicted/elapsed_s")
    };
    Ok(1.0 - time("--preload")? / time("")?)
}

/// Returns the median time of a warm run, and the median time that the preloader adds to it.
fn warm_cost(rig: &Rig, plan: &Path, script: &str) -> Result<(f64, f64)> {
    rig.prepare(Condition { speed: ON_SLOW.speed, ..WARM }, script)?;
    let plain = format!("exec sh -ec '{}'", script.replace('\'', r"'\''"));
    let pair = |_| {
        let alone = rig.measure_once(&plain)?;
        let with = rig.measure_once(&preloaded(plan, script))?;
        Ok((alone.elapsed_s, with.elapsed_s - alone.elapsed_s))
    };
    let (times, costs) = (0..WARM_PAIRS).map(pair).collect::<Result<(Vec<_>, Vec<_>)>>()?;
    Ok((median(times), median(costs)))
}

pub fn check(directory: &Path, checks: &mut Checks) -> Result<()> {
    println!(
        "| Program | Channels | Cold | Gain | Predicted | From the recording alone | `vmtouch -t` |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    let mut verdicts = Vec::new();
    let mut warm_costs = Vec::new();
    for channels in [1, 8] {
        let rig = Rig::new(channels)?;
        let model = directory.join(format!("slow-{channels}.toml"));
        let mut large = 0;
        rig.calibrate(ON_SLOW, DEPTH, &model)?;
        for program in PRELOADED.map(find_program) {
            let name = program.name;
            let script = program.script;
            let trace =
                directory.join(format!("preload-{name}-{channels}.trace.zst").replace(' ', ""));
            rig.prepare(WARM, script)?;
            rig.record(ON_SLOW, script, &trace)?;

            let plan = export(&trace)?;
            let list = directory.join("files");
            let text = fs::read_to_string(&plan)?;
            let mut files: Vec<&str> = text
                .lines()
                .filter_map(|line| line.strip_prefix("file ")?.splitn(3, ' ').last())
                .collect();
            let mut seen = std::collections::HashSet::new();
            files.retain(|file| seen.insert(*file));
            fs::write(&list, files.join("\n") + "\n")?;

            let time = |script: &str| rig.measure(ON_SLOW, script).map(|run| run.elapsed_s);
            let cold = time(script)?;
            let gain = 1.0 - time(&preloaded(&plan, script))? / cold;
            let vmtouch_gain =
                1.0 - time(&format!("vmtouch -qtf -b {}; {script}", list.display()))? / cold;
            let predicted = predicted_gain(&trace, &format!("--disk {}", model.display()))?;
            let alone = predicted_gain(&trace, "")?;

            let shares = [gain, predicted, alone, vmtouch_gain]
                .map(|share| format!("{:.0}%", share * 100.0));
            println!("| {name} | {channels} | {cold:.2} s | {} |", shares.join(" | "));

            large += usize::from(gain >= LARGE_GAIN);
            verdicts.push((
                (gain - predicted).abs() <= MAX_ERROR,
                format!(
                    "{name}, {channels} channels: the gain is within 10 points of the prediction"
                ),
            ));
            verdicts.push((
                gain >= vmtouch_gain - NOISE,
                format!("{name}, {channels} channels: the gain is at least that of vmtouch"),
            ));
            if channels == 1 {
                let (warm, cost) = warm_cost(&rig, &plan, script)?;
                let line = format!(
                    "{name}: a warm run of {:.1} ms takes {:.1} ms more, or {:.1}%",
                    warm * 1e3,
                    cost * 1e3,
                    100.0 * cost / warm
                );
                warm_costs.push((line, cost, warm));
            }
        }
        verdicts
            .push((large >= 3, format!("{channels} channels: {large} programs gain 30% or more")));
    }

    verdicts.iter().for_each(|(passed, line)| checks.that(*passed, line));
    for (line, cost, warm) in warm_costs {
        checks.at_most(&line, cost, MAX_WARM_COST * warm, Some(STARTUP_CEILING_S));
    }
    Ok(())
}
