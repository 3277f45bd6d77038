//! `analyzer mrc`

use super::options::{self, Blocks, Limits, Output, Traces};
use crate::report::{Document, Show, column, console};
use anyhow::{Context, Result};
use forecache_formats::{Bytes, Layer};
use forecache_sim::base::quantity::{Size, show_bytes};
use forecache_sim::disk::Model;
use forecache_sim::policy::Spec;
use forecache_sim::stats::{Curve, Shards};
use forecache_sim::study::{MissCurve, Plan, Study};
use forecache_sim::workload::{Source, TransferEvent};
use serde::Serialize;

/// Gives the miss ratio against the cache's size, and names the knees
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer mrc build.trace.zst --policy lru,arc\n  analyzer mrc huge.csv.gz --sampled"
)]
pub struct Args {
    /// LRU takes one pass for all sizes, and any other a run for each
    #[arg(long, short, value_name = "SPEC,...", value_delimiter = ',', default_value = "lru")]
    policy: Vec<String>,
    /// The sizes to give [default: some twenty, up to the footprint]
    #[arg(long, short, value_name = "SIZE,...", value_delimiter = ',', value_parser = options::size)]
    cache_size: Vec<Size>,
    /// Estimate LRU's curve in fixed memory, by SHARDS
    #[arg(long, conflicts_with_all = ["policy", "disk"])]
    sampled: bool,
    /// How many blocks the estimate follows
    #[arg(long, value_name = "N", default_value = "65536", requires = "sampled", value_parser = clap::value_parser!(u32).range(16..=1 << 26))]
    samples: u32,
    /// A disk, for policies that need a clock
    #[arg(long, value_name = "MODEL", default_value = "none")]
    disk: String,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    traces: Traces,
    #[command(flatten)]
    blocks: Blocks,
}

#[derive(Serialize)]
struct Curves<'a> {
    trace: String,
    block_bytes: Bytes,
    references: u64,
    curves: &'a [Described<'a>],
}

#[derive(Serialize)]
struct Described<'a> {
    policy: &'a str,
    method: &'a str,
    points: Vec<Point>,
    knees: Vec<Knee>,
}

#[derive(Serialize)]
struct Knee {
    cache_blocks: u64,
    cache_bytes: Bytes,
    miss_ratio: f64,
}

#[derive(Serialize)]
struct Point {
    #[serde(flatten)]
    at: Knee,
    misses: Option<u64>,
}

#[derive(Serialize)]
struct Row<'a> {
    policy: &'a str,
    method: &'a str,
    #[serde(flatten)]
    point: &'a Point,
}

pub fn run(args: &Args) -> Result<()> {
    let (source, mut plan) = (args.traces.source()?, args.blocks.untimed()?);
    plan.settings.disk = Model::load(&args.disk)?;
    plan.options.timed = plan.settings.is_timed();
    let (references, curves) =
        if args.sampled { sampled(args, &source, &plan)? } else { counted(args, &source, &plan)? };

    let block_size = plan.options.block_size;
    let at = |(cache_blocks, miss_ratio): (u64, f64)| Knee {
        cache_blocks,
        cache_bytes: block_size * cache_blocks,
        miss_ratio,
    };
    let described: Vec<Described> = (curves.iter())
        .map(|MissCurve { policy, method, points, knees }| Described {
            policy,
            method,
            points: points
                .iter()
                .map(|&(blocks, ratio, misses)| Point { at: at((blocks, ratio)), misses })
                .collect(),
            knees: knees.iter().copied().map(at).collect(),
        })
        .collect();
    let rows = described.iter().flat_map(|Described { policy, method, points, .. }| {
        points.iter().map(|point| Row { policy, method, point })
    });
    let rows: Vec<Row> = rows.collect();
    let fields =
        Curves { trace: source.name(), block_bytes: block_size, references, curves: &described };
    let mut document = Document::default();
    let columns = [
        column("policy", "policy", Show::Text),
        column("method", "method", Show::Text),
        column("cache_bytes", "cache", Show::Bytes),
        column("miss_ratio", "miss ratio", Show::Percent),
    ];
    document.table(&rows, &columns)?;
    curves
        .iter()
        .for_each(|curve| document.text(name_knees(&curve.policy, &curve.knees, block_size)));
    document.print(args.output.format, &fields, &rows)
}

pub fn name_knees(policy: &str, knees: &[(u64, f64)], block_size: Bytes) -> String {
    let named = knees.iter().map(|&(blocks, ratio)| {
        format!("{} ({:.1}% misses)", show_bytes(block_size * blocks), ratio * 100.0)
    });
    match knees {
        [] => format!("The curve of {policy} has no knee."),
        _ => format!(
            "Knees of {policy}, after which more cache buys less: {}.",
            named.collect::<Vec<_>>().join(", ")
        ),
    }
}

fn sampled(args: &Args, source: &Source, plan: &Plan) -> Result<(u64, Vec<MissCurve>)> {
    let (mut layers, block_size) =
        ([(); 2].map(|()| Shards::new(args.samples as usize)), plan.options.block_size);
    source.read_matching(|events, catalog, header| {
        for transfer in events.iter().filter_map(|event| TransferEvent::of(event, catalog)) {
            layers[transfer.layer()].add(&transfer, transfer.blocks(header, block_size));
        }
        anyhow::Ok(())
    })?;
    let mut named = [Layer::Syscall, Layer::Block].into_iter().zip(&layers);
    let chosen = named.find(|(layer, shards)| {
        shards.references > 0 && plan.options.layer.is_none_or(|wanted| wanted == *layer)
    });
    let (_, shards) =
        chosen.with_context(|| format!("{} has no reads or writes", source.name()))?;
    let points = MissCurve::sizes(&args.cache_size, block_size, shards.footprint())?
        .into_iter()
        .map(|size| (size, shards.miss_ratio(size), None))
        .collect();
    Ok((
        shards.references,
        vec![MissCurve { policy: "lru".into(), method: "sampled", points, knees: shards.knees() }],
    ))
}

fn counted(args: &Args, source: &Source, plan: &Plan) -> Result<(u64, Vec<MissCurve>)> {
    let policies = options::policies(&args.policy, plan)?;
    console::expect_tasks([1, if policies.iter().all(Spec::is_plain_lru) { 0 } else { 8 }]);
    let mut study = Study::load(std::slice::from_ref(source), plan)?;
    let sizes = MissCurve::sizes(
        &args.cache_size,
        plan.options.block_size,
        study.workload.metadata.footprint.blocks(),
    )?;
    Ok((study.workload.references, study.miss_curves(&args.limits.grid(policies, sizes))?))
}
