//! The preloader's gain on the slow disk, beside the predicted one and beside `vmtouch`.

use super::bed::{Bed, Condition};
use super::median;
use super::programs::{PRELOADED, named};
use super::table::{ON_SLOW, WARM};
use crate::checks::Checks;
use crate::product::{self, analyzer, ask, number};
use anyhow::Result;
use std::fs;
use std::path::Path;
use testbed::Running;

/// As many requests as the preloader makes at once.
const DEPTH: usize = 16;
const MOST_ERROR: f64 = 0.1;
/// Two runs on the slow disk differ by up to this share of the cold time.
const NOISE: f64 = 0.03;
const LARGE_GAIN: f64 = 0.3;
const MOST_WARM_COST: f64 = 0.05;
/// A little more than it takes to start the preloader, which is over that share of a short run.
const START_S: f64 = 0.004;
const WARM_PAIRS: usize = 15;

/// The script, under the preloader. The shell gives way to it, so that both have one shell.
pub fn preloaded(plan: &Path, script: &str) -> String {
    let (collector, script) = (product::path("collector"), script.replace('\'', r"'\''"));
    format!("exec {} preload {} -- sh -ec '{script}'", collector.display(), plan.display())
}

pub fn export(trace: &Path) -> Result<std::path::PathBuf> {
    let plan = trace.with_extension("plan");
    analyzer("export --to preload -o").args([&plan, trace]).run().map(|()| plan)
}

fn predicted_gain(trace: &Path, options: &str) -> Result<f64> {
    let time = |change: &str| {
        number(&ask(&format!("predict {options} {change}"), trace)?, "/predicted/elapsed_s")
    };
    Ok(1.0 - time("--preload")? / time("")?)
}

/// The median time of a warm run, and of what the preloader adds to it, over pairs of runs.
fn warm_cost(bed: &Bed, plan: &Path, script: &str) -> Result<(f64, f64)> {
    bed.prepare(Condition { speed: ON_SLOW.speed, ..WARM }, script)?;
    let plain = format!("exec sh -ec '{}'", script.replace('\'', r"'\''"));
    let pair = |_| {
        let (alone, with) =
            (bed.measure_once(&plain)?, bed.measure_once(&preloaded(plan, script))?);
        Ok((alone.elapsed_s, with.elapsed_s - alone.elapsed_s))
    };
    let (times, costs) = (0..WARM_PAIRS).map(pair).collect::<Result<(Vec<_>, Vec<_>)>>()?;
    Ok((median(times), median(costs)))
}

pub fn judge(folder: &Path, checks: &mut Checks) -> Result<()> {
    println!(
        "| Program | At once | Cold | Gain | Predicted | From the recording alone | `vmtouch -t` |\n|---|--:|--:|--:|--:|--:|--:|"
    );
    let (mut verdicts, mut warm_costs) = (Vec::new(), Vec::new());
    for channels in [1, 8] {
        let (bed, model, mut large) =
            (Bed::new(channels)?, folder.join(format!("slow-{channels}.toml")), 0);
        bed.calibrate(ON_SLOW, DEPTH, &model)?;
        for program in PRELOADED.map(named) {
            let (name, script) = (program.name, program.script);
            let trace =
                folder.join(format!("preload-{name}-{channels}.trace.zst").replace(' ', ""));
            bed.prepare(WARM, script)?;
            bed.record(ON_SLOW, script, &trace)?;
            let (plan, list) = (export(&trace)?, folder.join("files"));
            let text = fs::read_to_string(&plan)?;
            let mut files: Vec<&str> = text
                .lines()
                .filter_map(|line| line.strip_prefix("file ")?.splitn(3, ' ').last())
                .collect();
            let mut seen = std::collections::HashSet::new();
            files.retain(|file| seen.insert(*file));
            fs::write(&list, files.join("\n") + "\n")?;

            let time = |script: &str| bed.measure(ON_SLOW, script).map(|run| run.elapsed_s);
            let cold = time(script)?;
            let gain = 1.0 - time(&preloaded(&plan, script))? / cold;
            let peer = 1.0 - time(&format!("vmtouch -qtf -b {}; {script}", list.display()))? / cold;
            let (predicted, alone) = (
                predicted_gain(&trace, &format!("--disk {}", model.display()))?,
                predicted_gain(&trace, "")?,
            );
            let shares =
                [gain, predicted, alone, peer].map(|share| format!("{:.0}%", share * 100.0));
            println!("| {name} | {channels} | {cold:.2} s | {} |", shares.join(" | "));
            large += usize::from(gain >= LARGE_GAIN);
            verdicts.push((
                (gain - predicted).abs() <= MOST_ERROR,
                format!(
                    "{name}, {channels} at once: the gain is within 10 points of the predicted one"
                ),
            ));
            verdicts.push((
                gain >= peer - NOISE,
                format!("{name}, {channels} at once: it is not behind vmtouch"),
            ));
            if channels == 1 {
                let (warm, cost) = warm_cost(&bed, &plan, script)?;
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
            .push((large >= 3, format!("{channels} at once: {large} programs gain 30% or more")));
    }
    verdicts.iter().for_each(|(holds, line)| checks.that(*holds, line));
    for (line, cost, warm) in warm_costs {
        checks.at_most(&line, cost, MOST_WARM_COST * warm, Some(START_S));
    }
    Ok(())
}
