//! `analyzer mrc`

use super::args::{self, FormatArg, TraceArgs};
use crate::report::{Document, Unit, column, console};
use anyhow::{Context, Result};
use forecache_formats::{Bytes, Layer};
use forecache_sim::unstable::{
    Grid, LruCurve, MissCurve, OptionValues, Plan, Shards, Size, Source, Spec, Study,
    TransferEvent, show_bytes,
};
use serde::Serialize;

/// Computes miss-ratio curves, and finds the cache sizes beyond which more cache helps little
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer mrc build.trace.zst --policy lru,arc\n  analyzer mrc huge.csv.gz --sampled"
)]
pub struct MrcArgs {
    /// The policies. LRU takes one pass for all sizes, and any other takes one run for each size
    #[arg(long, short, value_name = "SPEC,...", value_delimiter = ',', default_value = "lru")]
    policy: Vec<String>,
    /// The cache sizes [default: about 20 sizes, up to the footprint]
    #[arg(long, short, value_name = "SIZE,...", value_delimiter = ',', value_parser = args::cache_size)]
    cache_size: Vec<Size>,
    /// Estimate LRU's curve in fixed memory, from a sample of the blocks (SHARDS)
    #[arg(long, conflicts_with_all = ["policy", "disk"])]
    sampled: bool,
    /// The maximum number of blocks in the sample
    #[arg(long, value_name = "N", default_value = "65536", requires = "sampled", value_parser = clap::value_parser!(u32).range(16..=1 << 26))]
    samples: u32,
    #[command(flatten)]
    output: FormatArg,
    #[command(flatten)]
    traces: TraceArgs,
}

#[derive(Serialize)]
struct MrcOutput<'a> {
    trace: String,
    block_bytes: Bytes,
    references: u64,
    curves: &'a [CurveOutput<'a>],
}

#[derive(Serialize)]
struct CurveOutput<'a> {
    policy: &'a str,
    method: &'a str,
    points: Vec<CurvePoint>,
    knees: Vec<SizeAndRatio>,
}

#[derive(Serialize)]
struct SizeAndRatio {
    cache_blocks: u64,
    cache_bytes: Bytes,
    miss_ratio: f64,
}

#[derive(Serialize)]
struct CurvePoint {
    #[serde(flatten)]
    at: SizeAndRatio,
    misses: Option<u64>,
}

#[derive(Serialize)]
struct CurveRow<'a> {
    policy: &'a str,
    method: &'a str,
    #[serde(flatten)]
    point: &'a CurvePoint,
}

pub fn run(args: &MrcArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let (references, curves) = match args.sampled {
        true => sampled(args, &source, options)?,
        false => replayed(args, &source, options)?,
    };

    let block_size = options.block_size;
    let at = |(cache_blocks, miss_ratio): (u64, f64)| SizeAndRatio {
        cache_blocks,
        cache_bytes: block_size * cache_blocks,
        miss_ratio,
    };
    let described: Vec<CurveOutput> = (curves.iter())
        .map(|MissCurve { policy, method, points, knees }| CurveOutput {
            policy,
            method,
            points: points
                .iter()
                .map(|&(blocks, ratio, misses)| CurvePoint { at: at((blocks, ratio)), misses })
                .collect(),
            knees: knees.iter().copied().map(at).collect(),
        })
        .collect();
    let rows = described.iter().flat_map(|CurveOutput { policy, method, points, .. }| {
        points.iter().map(|point| CurveRow { policy, method, point })
    });
    let rows: Vec<CurveRow> = rows.collect();
    let fields =
        MrcOutput { trace: source.name(), block_bytes: block_size, references, curves: &described };

    let mut document = Document::default();
    let columns = [
        column("policy", "policy", Unit::Text),
        column("method", "method", Unit::Text),
        column("cache_bytes", "cache", Unit::Bytes),
        column("miss_ratio", "miss ratio", Unit::Percent),
    ];
    document.table(&rows, &columns)?;
    for curve in &curves {
        document.text(describe_knees(&curve.policy, &curve.knees, block_size));
    }
    document.print(args.output.format, &fields, &rows)
}

pub fn describe_knees(policy: &str, knees: &[(u64, f64)], block_size: Bytes) -> String {
    let named = knees.iter().map(|&(blocks, ratio)| {
        format!("{} ({:.1}% misses)", show_bytes(block_size * blocks), ratio * 100.0)
    });
    match knees {
        [] => format!("The curve of {policy} has no knee."),
        _ => format!(
            "Knees of {policy}, beyond which more cache helps less: {}.",
            named.collect::<Vec<_>>().join(", ")
        ),
    }
}

/// Returns the number of references, and LRU's curve as estimated by SHARDS.
fn sampled(
    args: &MrcArgs,
    source: &Source,
    options: &OptionValues,
) -> Result<(u64, Vec<MissCurve>)> {
    let block_size = options.block_size;
    let mut layers = [(); 2].map(|()| Shards::new(args.samples as usize));
    source.read_matching(|events, catalog, header| {
        for transfer in events.iter().filter_map(|event| TransferEvent::of(event, catalog)) {
            layers[transfer.layer()].add(&transfer, transfer.blocks(header, block_size));
        }
        anyhow::Ok(())
    })?;

    let mut named = [Layer::Syscall, Layer::Block].into_iter().zip(&layers);
    let chosen = named.find(|(layer, shards)| {
        shards.references > 0 && options.layer.is_none_or(|wanted| wanted == *layer)
    });
    let (_, shards) =
        chosen.with_context(|| format!("{} has no reads or writes", source.name()))?;

    let sizes = MissCurve::sizes(&args.cache_size, block_size, shards.footprint())?;
    let points = sizes.into_iter().map(|size| (size, shards.miss_ratio(size), None)).collect();
    let curve =
        MissCurve { policy: "lru".into(), method: "sampled", points, knees: shards.knees() };
    Ok((shards.references, vec![curve]))
}

/// Returns the number of references, and each policy's curve over the whole trace.
fn replayed(
    args: &MrcArgs,
    source: &Source,
    options: &OptionValues,
) -> Result<(u64, Vec<MissCurve>)> {
    let plan = Plan::untimed_by_default(options)?;
    let policies = args::policies(&args.policy, &plan)?;
    console::expect_tasks([1, if policies.iter().all(Spec::is_plain_lru) { 0 } else { 8 }]);

    let mut study = Study::load(std::slice::from_ref(source), &plan)?;
    let footprint = study.workload.metadata.footprint.blocks();
    let sizes = MissCurve::sizes(&args.cache_size, options.block_size, footprint)?;
    let curves = MissCurve::of_grid(&mut study, &Grid::new(policies, sizes, options))?;
    Ok((study.workload.references, curves))
}
