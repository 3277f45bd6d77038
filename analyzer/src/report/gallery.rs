//! The papers' figures of policies, drawn for one workload. Most take further runs.

use super::{Axis, Figure, Mark, Show};
use anyhow::Result;
use forecache_sim::base::quantity::ratio;
use forecache_sim::policy::Knowledge;
use forecache_sim::policy::Spec;
use forecache_sim::replay::{Outcome, Sample, Settings, Timing};
use forecache_sim::study::{Cell, DriveCount, Grid, Metric, Study};
use forecache_sim::workload::Replay;
use std::sync::Arc;

const FEATURED_ONLINE: usize = 4;
const DISK_COUNTS: [usize; 4] = [1, 2, 4, 8];
const LOADS: [f64; 5] = [0.25, 0.5, 1.0, 2.0, 4.0];
const LEVELS: [u32; 6] = [0, 1, 2, 3, 4, 6];
const THRESHOLDS: [f64; 3] = [0.0, 0.25, 2.5];
const RESIDENT_KIB: [u32; 5] = [4, 16, 64, 256, 1024];

/// The study must have run `cells` with a timeline, on a disk with a clock.
pub struct Gallery<'a> {
    study: &'a mut Study,
    grid: &'a Grid,
    cells: &'a [Cell],
    /// The size at which anything but the size is varied.
    pub capacity: u64,
    /// LRU, the best online policies, and the best of each other class.
    pub featured: Vec<Spec>,
}

fn timing(outcome: &Outcome) -> Timing {
    outcome.timing.clone().unwrap_or_default()
}

fn response_ms(cell: &Cell) -> f64 {
    Metric::MeanResponse.of(&cell.outcome)
}

fn overhead(cell: &Cell) -> f64 {
    ratio(cell.outcome.traffic.operations(), cell.lru.traffic.operations()).unwrap_or(f64::NAN)
}

/// Against the references made, which are the same for every policy as the time is not.
fn timeline(outcome: &Outcome, name: &str) -> Vec<(f64, f64)> {
    let point = |sample: &Sample| Some((sample.references as f64, sample.gauge(name)?));
    outcome.timeline.iter().filter_map(point).collect()
}

fn along(id: &'static str, title: &str, y: Axis) -> Figure {
    Figure::new(id, title, Axis::linear("references", Show::Number), y)
}

fn access_time() -> Axis {
    Axis::linear("mean access time", Show::Milliseconds)
}

fn by_policy(
    mut figure: Figure,
    policies: &[Spec],
    points: impl Fn(&Spec) -> Vec<(f64, f64)>,
) -> Figure {
    for policy in policies {
        figure = figure.with(&policy.text, points(policy));
    }
    figure
}

/// A point for each of the policy's cells, given what was varied for it.
fn points_of(
    varied: &[(f64, Cell)],
    policy: &Spec,
    point: impl Fn(f64, &Cell) -> (f64, f64),
) -> Vec<(f64, f64)> {
    varied
        .iter()
        .filter(|(_, cell)| cell.policy.text == policy.text)
        .map(|(value, cell)| point(*value, cell))
        .collect()
}

impl<'a> Gallery<'a> {
    pub fn new(study: &'a mut Study, grid: &'a Grid, cells: &'a [Cell]) -> Self {
        let mut sizes = grid.capacities.clone();
        sizes.sort_unstable();
        let metric = study.metric();
        let cost = |policy: &Spec| {
            let own = cells.iter().filter(|cell| cell.policy.text == policy.text);
            let log = |cell: &Cell| match cell.outcome.is_saturated() && !cell.lru.is_saturated() {
                true => f64::INFINITY,
                false => metric.of(&cell.outcome).max(1e-12).ln(),
            };
            own.map(log).sum::<f64>()
        };
        let mut ranked = grid.policies.clone();
        ranked.sort_by(|one, other| cost(one).total_cmp(&cost(other)));
        let best = |knowledge, count| {
            ranked
                .iter()
                .filter(move |policy| policy.knowledge() == knowledge && !policy.is_plain_lru())
                .take(count)
        };
        let classes = best(Knowledge::Online, FEATURED_ONLINE)
            .chain(best(Knowledge::Hinted, 1))
            .chain(best(Knowledge::Oracle, 1));
        let featured =
            ranked.iter().filter(|policy| policy.is_plain_lru()).chain(classes).cloned().collect();
        Self { study, grid, cells, capacity: sizes[sizes.len() / 2], featured }
    }

    fn at_capacity(&self) -> impl Iterator<Item = &'a Cell> + Clone {
        self.cells.iter().filter(|cell| cell.capacity == self.capacity)
    }

    fn named(&self, names: &[&str]) -> Vec<Spec> {
        self.grid
            .policies
            .iter()
            .filter(|policy| names.iter().any(|name| policy.uses(name)))
            .cloned()
            .collect()
    }

    fn over_time(&self, figure: Figure, policies: &[Spec], name: &str, unit: f64) -> Figure {
        by_policy(figure, policies, |policy| {
            let own = self.at_capacity().filter(|cell| cell.policy.text == policy.text);
            own.flat_map(|cell| timeline(&cell.outcome, name))
                .map(|(at, value)| (at, value * unit))
                .collect()
        })
    }

    /// The runs that the changes of this file, made since the settings were `usual`, have no bearing on.
    fn still_valid(&self, usual: &Settings) -> Vec<Cell> {
        let now = &self.study.settings;
        if (now.arrangement, now.load) != (usual.arrangement, usual.load) {
            return Vec::new();
        }
        let has_same_tables = !now.save_table
            && now.table.is_none()
            && usual.table.is_none()
            && now.charge_metadata == usual.charge_metadata;
        self.cells
            .iter()
            .map(|cell| if has_same_tables { cell.clone() } else { cell.baseline() })
            .collect()
    }

    fn rerun(
        &mut self,
        policies: &[Spec],
        change: impl FnOnce(&mut Settings),
    ) -> Result<Vec<Cell>> {
        let usual = self.study.settings.clone();
        change(&mut self.study.settings);
        let earlier = self.still_valid(&usual);
        let grid =
            Grid { policies: policies.to_vec(), capacities: vec![self.capacity], ..*self.grid };
        let cells = grid.run_reusing(self.study, &earlier);
        self.study.settings = usual;
        Ok(cells?)
    }

    fn vary(
        &mut self,
        policies: &[Spec],
        values: &[f64],
        change: impl Fn(&mut Settings, f64),
    ) -> Result<Vec<(f64, Cell)>> {
        let mut varied = Vec::new();
        for &value in values {
            varied.extend(
                self.rerun(policies, |settings| change(settings, value))?
                    .into_iter()
                    .map(|cell| (value, cell)),
            );
        }
        Ok(varied)
    }

    pub fn overview(&mut self) -> Result<Vec<Figure>> {
        let block_size = self.study.workload.metadata.block_size;
        let mut by_size: Vec<_> = self
            .cells
            .iter()
            .map(|cell| ((block_size * cell.capacity).0 as f64, cell.clone()))
            .collect();
        by_size.sort_by_key(|(_, cell)| cell.capacity);
        let raid = self.study.settings.arrangement.raid;
        // Fewer drives than were fitted would only show a backlog.
        let fitted = self.study.drives == DriveCount::Fitted;
        let least = if fitted { self.study.settings.arrangement.disks } else { 1 };
        let counts: Vec<f64> = DISK_COUNTS
            .iter()
            .filter(|&&count| count > 1 || raid != forecache_sim::disk::Raid::Parity)
            .map(|&count| raid.disks_for(count * least) as f64)
            .collect();
        let by_disks = self.vary(&self.featured.clone(), &counts, |settings, disks| {
            settings.arrangement.disks = disks as usize
        })?;

        let stall = |cell: &Cell| timing(&cell.outcome).times.stall.as_secs();
        let misses = |cell: &Cell| {
            cell.outcome.counts.not_hits() as f64 / cell.outcome.counts.references() as f64
        };
        let draw =
            |id, title, x: &Axis, y: &Axis, varied: &[(f64, Cell)], of: &dyn Fn(&Cell) -> f64| {
                let figure = Figure::new(id, title, x.clone(), y.clone());
                by_policy(figure, &self.featured, |policy| {
                    points_of(varied, policy, |value, cell| (value, of(cell)))
                })
            };
        let (size, disks) =
            (Axis::log("cache size", Show::Bytes), Axis::log("disks", Show::Number));
        let (stalled, operations) = (
            Axis::linear("stall", Show::Seconds),
            Axis::linear("disk operations over LRU's", Show::Times),
        );
        let accumulated =
            along("accumulated-access-time", "Accumulated access time", access_time())
                .noting("The mean access time of all requests so far. Lower is better, and a line that falls belongs to a policy that is learning (Grimsrud et al., Figs. 27 to 29).");
        Ok(vec![
            self.bars(),
            self.over_time(accumulated, &self.featured, "mean_response_ms", 1.0),
            draw("stall-by-size", "Stall against cache size", &size, &stalled, &by_size, &stall).noting("The time spent waiting for storage. Lower is better; where a line is flat, more cache buys nothing."),
            draw(
                "overhead-by-size",
                "I/O overhead against cache size",
                &size,
                &operations,
                &by_size,
                &overhead,
            ).noting("Disk operations beside LRU's at the same size. Above 1x, a policy gives the disk more to do."),
            draw(
                "stall-by-disks",
                "Stall against the number of disks",
                &disks,
                &stalled,
                &by_disks,
                &stall,
            ).noting("The wait for storage on a striped array. It falls where a policy keeps several disks at work, or where more drives' buffers hold what is read next."),
            draw(
                "overhead-by-disks",
                "I/O overhead against the number of disks",
                &disks,
                &operations,
                &by_disks,
                &overhead,
            ).noting("Disk operations beside LRU's on the same array. A line that rises belongs to a policy that spends idle disks on prefetches."),
            draw(
                "misses-by-size",
                "Miss ratio against cache size",
                &size,
                &Axis::linear("misses", Show::Percent),
                &by_size,
                &misses,
            ).noting("The share of references that were no hits: their block was absent, or still on its way. Lower is better."),
        ])
    }

    fn bars(&self) -> Figure {
        let (metric, mut cells) = (self.study.metric(), self.at_capacity().collect::<Vec<_>>());
        cells.sort_by(|one, other| metric.of(&one.outcome).total_cmp(&metric.of(&other.outcome)));
        cells.sort_by_key(|cell| cell.policy.knowledge() as u8);
        let label = |cell: &&Cell| match cell.policy.knowledge() {
            _ if cell.outcome.is_saturated() => format!("{} (saturated)", cell.policy.text),
            Knowledge::Online => cell.policy.text.clone(),
            other => format!("{} ({})", cell.policy.text, other.name()),
        };
        let series =
            |of: fn(&Cell) -> f64| (0..).map(f64::from).zip(cells.iter().map(move |cell| of(cell)));
        let policy = Axis::linear("policy", Show::Text);
        let figure = match self.study.workload.replay {
            Replay::Open => {
                Figure::new("response-time", "Mean response time", policy, access_time())
                    .with("response", series(response_ms))
            }
            Replay::Closed => Figure::new(
                "elapsed-time",
                "Elapsed time",
                policy,
                Axis::linear("elapsed", Show::Seconds),
            )
            .with("compute", series(|cell| timing(&cell.outcome).times.compute.as_secs()))
            .with("driver", series(|cell| timing(&cell.outcome).times.driver.as_secs()))
            .with("stall", series(|cell| timing(&cell.outcome).times.stall.as_secs())),
        };
        figure.marked(Mark::Bars(cells.iter().map(label).collect())).noting(
            "Shorter is better. Online policies come first; hinted and oracle ones know the future, and show what that is worth.",
        )
    }

    /// The fair curve pays for a paged table out of the cache, and loses a prefetch at each of its faults.
    fn fair_gains(&mut self) -> Result<Figure> {
        let mut figure = Figure::new(
            "adaptive-fair",
            "Gain over LRU against cache size",
            Axis::log("cache size", Show::Bytes),
            Axis::linear("LRU's access time over adaptive's", Show::Times),
        )
        .noting("Above 1, adaptive is quicker. The fair curve takes a paged table out of the cache (Fig. 36).");
        let (usual, block_size) =
            (self.study.settings.clone(), self.study.workload.metadata.block_size);
        let mut capacities = self.grid.capacities.clone();
        capacities.sort_unstable();
        for (name, spec, is_fair) in
            [("adaptive", "adaptive", false), ("fair", "adaptive:resident=256KiB", true)]
        {
            (self.study.settings.charge_metadata, self.study.settings.table) = (is_fair, None);
            let grid = Grid {
                policies: vec![Spec::known(spec)],
                capacities: capacities.clone(),
                ..*self.grid
            };
            let earlier = self.still_valid(&usual);
            let cells = grid.run_reusing(self.study, &earlier);
            self.study.settings = usual.clone();
            let gain = |cell: &Cell| {
                (
                    (block_size * cell.capacity).0 as f64,
                    Metric::MeanResponse.of(&cell.lru) / response_ms(cell),
                )
            };
            figure =
                figure.with(name, cells?.iter().map(gain).filter(|(_, gain)| gain.is_finite()));
        }
        Ok(figure)
    }

    pub fn adaptive(&mut self) -> Result<Vec<Figure>> {
        let Some(policy) = self.named(&["adaptive"]).into_iter().next() else {
            return Ok(Vec::new());
        };
        let cold = self
            .rerun(std::slice::from_ref(&policy), |settings| {
                (settings.save_table, settings.table) = (true, None)
            })?
            .remove(0);
        let table = cold.outcome.table.clone().map(Arc::new);
        let warm =
            self.rerun(std::slice::from_ref(&policy), |settings| settings.table = table)?.remove(0);
        let warm_up = along("adaptive-warm-up", "Warm-up", access_time())
            .noting("The mean access time so far. The gap between the two adaptive lines is the cost of learning. The warm table was trained on this very trace, so it shows the most that one could give (Fig. 31).")
            .with("lru", timeline(&cold.lru, "mean_response_ms"))
            .with(&policy.text, timeline(&cold.outcome, "mean_response_ms"))
            .with("with a warm table", timeline(&warm.outcome, "mean_response_ms"));

        let levels = || Axis::linear("look-ahead levels", Show::Number);
        let mut times = Figure::new(
            "adaptive-levels",
            "Access time against look-ahead",
            levels(),
            access_time(),
        )
        .noting("How far ahead adaptive follows its pointers, with a line for each threshold of confidence. The lowest point is the best setting (Fig. 32).");
        let mut overheads = Figure::new(
            "adaptive-overhead",
            "I/O overhead against look-ahead",
            levels(),
            Axis::linear("disk operations over LRU's", Show::Times),
        )
        .noting("What each further level of look-ahead costs in disk operations. Above 1x, the disk does more than under LRU (Fig. 33).");
        let mut variants = |specs: Vec<String>| {
            self.rerun(
                &specs.iter().map(|spec| Spec::known(spec)).collect::<Vec<_>>(),
                |settings| settings.table = None,
            )
        };
        for threshold in THRESHOLDS {
            let cells = variants(
                LEVELS
                    .map(|levels| format!("adaptive:levels={levels}:threshold={threshold}"))
                    .into(),
            )?;
            let (name, points) = (format!("threshold {threshold}"), |of: fn(&Cell) -> f64| {
                LEVELS.map(f64::from).into_iter().zip(cells.iter().map(of))
            });
            (times, overheads) =
                (times.with(&name, points(response_ms)), overheads.with(&name, points(overhead)));
        }
        let paged = variants(RESIDENT_KIB.map(|kib| format!("adaptive:resident={kib}KiB")).into())?;
        let faults = RESIDENT_KIB.into_iter().zip(&paged).filter_map(|(kib, cell)| {
            Some((f64::from(kib * 1024), cell.outcome.gauge("table_fault_rate")?))
        });
        let paging = Figure::new(
            "adaptive-paging",
            "Faults of a paged table",
            Axis::log("resident part", Show::Bytes),
            Axis::linear("of references", Show::Percent),
        )
        .noting("The share of references whose part of the table was not in memory. Where the line levels off, a larger resident part is wasted (Fig. 30).")
        .with(&policy.text, faults);

        let by_size = self.fair_gains()?;

        let shares = |name: &str| {
            let bins = cold
                .outcome
                .distributions
                .iter()
                .filter(|each| each.name == name)
                .flat_map(|each| each.bins.clone())
                .collect::<Vec<_>>();
            let total = bins.iter().map(|(_, count)| count).sum::<u64>() as f64;
            bins.into_iter().map(move |(value, count)| (value, count as f64 / total))
        };
        let pointers = || Axis::linear("of pointers", Show::Percent);
        let distances = Figure::new(
            "adaptive-distances",
            "How far the table's pointers reach",
            Axis::log("clusters, up to", Show::Number),
            pointers(),
        )
        .noting("How far each predicted cluster lies from its predecessor, within one file or volume. Bars on the right are predictions that read-ahead could not make (Fig. 34).").marked(Mark::Columns)
        .with(&policy.text, shares("pointer_distance_clusters"));
        let weights = Figure::new(
            "adaptive-weights",
            "The pointers' weights at the end",
            Axis::linear("weight, rounded", Show::Number),
            pointers(),
        )
        .noting("A pointer gains weight each time that it is right. Tall bars on the right mean that the workload repeats itself (Fig. 35).").marked(Mark::Columns)
        .with(&policy.text, shares("pointer_weight"));
        Ok(vec![warm_up, paging, times, overheads, distances, weights, by_size])
    }

    pub fn sarc(&mut self) -> Result<Vec<Figure>> {
        let policies = self.named(&["sarc", "lru-top", "lru-bottom"]);
        if policies.is_empty() {
            return Ok(Vec::new());
        }
        let by_load = self.vary(&policies, &LOADS, |settings, load| settings.load *= load)?;
        let throughput = |cell: &Cell| {
            let responses = timeline(&cell.outcome, "responses").pop().unwrap_or_default().1;
            responses / timing(&cell.outcome).elapsed.as_secs()
        };
        let against_throughput = |id, title, y, better: &str, of: &dyn Fn(&Cell) -> f64| {
            let figure = Figure::new(id, title, Axis::linear("requests a second", Show::Number), y)
                .noting(format!("Each point is a run, from a quarter of the load to four times it. {better} (Fig. 6)."));
            by_policy(figure, &policies, |policy| {
                points_of(&by_load, policy, |_, cell| (throughput(cell), of(cell)))
            })
        };
        let size = along(
            "sarc-list-size",
            "Sequential data in the cache",
            Axis::linear("size of SEQ", Show::Bytes),
        )
        .noting("How much of the cache holds sequential data as the run goes on. SARC moves this share to where it earns the most hits (Fig. 7).");
        let ratio = along(
            "sarc-ratio",
            "Marginal utility of SEQ over RANDOM",
            Axis::linear("ratio", Show::Number),
        )
        .noting("Above 1, more room would help sequential data more than random data. SARC aims for 1. It is a moving mean over hits at the bottom of RANDOM (Fig. 8).");
        let power = Axis::linear("requests a second over ms", Show::Number);
        Ok(vec![
            self.over_time(
                size,
                &policies,
                "seq_blocks",
                self.study.workload.metadata.block_size.0 as f64,
            ),
            self.over_time(ratio, &policies, "ratio", 1.0),
            against_throughput(
                "sarc-throughput",
                "Response time against throughput",
                access_time(),
                "Lower and further right is better",
                &response_ms,
            ),
            against_throughput(
                "sarc-power",
                "Power against throughput",
                power,
                "The peak is the load that a policy carries best",
                &|cell| throughput(cell) / response_ms(cell),
            ),
        ])
    }

    pub fn apacs(&self) -> Vec<Figure> {
        let (policies, block_size) =
            (self.named(&["apacs", "fpb"]), self.study.workload.metadata.block_size.0 as f64);
        let figures = [
            (
                "apacs-cache-buffer",
                "Hit ratio of the cache buffer",
                Axis::linear("of references", Show::Percent),
                "cache_buffer_hit_ratio",
                "The share of references that blocks used before could serve. It falls when prefetching takes their room.",
                1.0,
            ),
            (
                "apacs-prefetch-buffer",
                "Hit ratio of the prefetch buffer",
                Axis::linear("of the cache buffer's misses", Show::Percent),
                "prefetch_buffer_hit_ratio",
                "The share of the remaining references that a prefetch had foreseen. Higher is better.",
                1.0,
            ),
            (
                "apacs-partition",
                "Size of the prefetch buffer",
                Axis::linear("size", Show::Bytes),
                "prefetch_buffer_blocks",
                "How much of the cache is set aside for prefetches. APACS moves it as the run goes on, and FPB keeps it fixed.",
                block_size,
            ),
            (
                "apacs-chance",
                "Minimum chance",
                Axis::linear("chance", Show::Percent),
                "minimum_chance",
                "How likely a successor must be to be prefetched. The lower the line, the bolder the policy.",
                1.0,
            ),
        ];
        figures
            .map(|(id, title, y, name, note, unit)| {
                self.over_time(along(id, title, y).noting(note), &policies, name, unit)
            })
            .into()
    }
}
