//! `analyzer report`

use super::mrc;
use super::options::{Choice, Simulation, Traces};
use super::outputs::{self, Content};
use super::usage::Usage;
use crate::report::{
    Axis, Figure, Gallery, Page, Show, Verdict, console, introduction, notes, run_table,
    workload_figures, workload_tables, write_whole,
};
use anyhow::{Result, ensure};
use forecache_sim::base::quantity::{show_bytes, show_seconds};
use forecache_sim::stats::{Curve, Stats, Watcher, spread};
use forecache_sim::study::{Cell, Study};
use forecache_sim::workload::Replay;
use std::path::{Path, PathBuf};

/// Writes one HTML page with the finding, the workload and the policies
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  analyzer report build.trace.zst -o report.html --figures figures"
)]
pub struct Args {
    /// The page to write
    #[arg(long, short, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    /// Also write each chart here, as SVG with its CSV
    #[arg(long, value_name = "DIR")]
    figures: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    traces: Traces,
    #[command(flatten)]
    simulation: Simulation,
}

pub fn run(args: &Args) -> Result<()> {
    let (source, mut plan) = (args.traces.source()?, args.simulation.plan()?);
    ensure!(
        plan.settings.is_timed(),
        Usage("a report is about time, so it needs a --disk other than none".into())
    );
    plan.settings.timeline = true;
    let policies = args.choice.policies(&plan)?;
    let inputs = [source.paths.clone(), args.simulation.files()].concat();
    let check = |path: &Path| outputs::check(path, Content::Other, &inputs);
    check(&args.output)?;
    write_whole(&args.output, |out| {
        let mut watcher = Watcher::new(plan.options.block_size);
        let watch = |events: &_, catalog: &_, header: &_| watcher.watch(events, catalog, header);
        let mut study = Study::load_watching(std::slice::from_ref(&source), &plan, watch)?;
        let is_shown = args.simulation.is_as_recorded() && args.choice.cache_size.is_empty();
        let verification = is_shown.then(|| study.verify(None).ok()).flatten();
        let grid = args.choice.grid(&policies, &plan, &study)?;
        let cells = study.run(&grid)?;

        let mut page = Page::default();
        finding(&mut page, &study, &cells)?;
        verification.iter().for_each(|known| page.text("p", &known.sentence()));
        workload(&mut page, &study, &Stats::new(&study.workload, watcher)?)?;

        page.text("h2", "The policies");
        page.folded_table("Every run", &run_table(&study, &cells)?);
        let block_size = study.workload.world.block_size;
        let mut gallery = Gallery::new(&mut study, &grid, &cells);
        let size = show_bytes(block_size * gallery.capacity);
        page.text("p", &format!("Lines show LRU, the best online policies, and the best hinted and oracle ones. Unless its size is varied, the cache is {size}."));
        page.figures(gallery.overview()?);
        let papers = [
            ("Adaptive prefetching (Grimsrud, Archibald and Nelson 1993)", gallery.adaptive()?),
            ("SARC (Gill and Modha 2005)", gallery.sarc()?),
            ("APACS (Lewis et al. 2010)", gallery.apacs()),
        ];
        let of_papers = policies.iter().filter(|policy| {
            ["adaptive", "sarc", "lru-top", "lru-bottom", "apacs", "fpb"]
                .iter()
                .any(|name| policy.uses(name))
        });
        gallery.featured.iter().chain(of_papers).for_each(|policy| page.palette.add(&policy.text));
        for (paper, figures) in papers
            .into_iter()
            .filter(|(_, figures)| figures.iter().any(|figure| !figure.is_empty()))
        {
            page.text("h3", paper);
            page.figures(figures);
        }
        args.figures.iter().try_for_each(|directory| page.write_figures(directory, check))?;
        page.write(&source.name(), out)
    })
}

fn finding(page: &mut Page, study: &Study, cells: &[Cell]) -> Result<()> {
    page.text("h1", &study.workload.name());
    let describe = |cell: &Cell| {
        let (size, timing) = (
            show_bytes(study.workload.world.block_size * cell.capacity),
            cell.lru.timing.clone().unwrap_or_default(),
        );
        match study.workload.replay {
            Replay::Closed => format!(
                "{} of {} with {size}",
                show_seconds(timing.times.stall.as_secs()),
                show_seconds(timing.elapsed.as_secs())
            ),
            Replay::Open if timing.saturated => format!("in a backlog with {size}"),
            Replay::Open => {
                format!("{} a request with {size}", show_seconds(cell.lru.mean_response() / 1e3))
            }
        }
    };
    let mut waits: Vec<String> = [
        cells.iter().min_by_key(|cell| cell.capacity),
        cells.iter().max_by_key(|cell| cell.capacity),
    ]
    .into_iter()
    .flatten()
    .map(describe)
    .collect();
    waits.dedup();
    let verdict = Verdict::of(study, cells)?.map(|verdict| verdict.sentence).unwrap_or_default();
    let disk = &study.settings.disk.text;
    page.text(
        "p class=finding",
        &format!(
            "Under LRU on {disk}, this workload waits for storage {} of cache. {verdict}",
            waits.join(" of cache, and ")
        ),
    );
    let cautions = study.cautions(cells);
    cautions.iter().for_each(|caution| console::warn(caution));
    cautions
        .iter()
        .chain(&study.warnings())
        .for_each(|caution| page.text("p class=caution", caution));
    page.text("p", &format!("{}. {}", introduction(study), notes(study, cells).join(" ")));
    Ok(())
}

fn workload(page: &mut Page, study: &Study, stats: &Stats) -> Result<()> {
    let (block_size, curve) = (study.workload.world.block_size, &stats.distances);
    page.text("h2", "The workload");
    let points = spread(curve.footprint(), 100)
        .into_iter()
        .map(|size| ((block_size * size).0 as f64, curve.miss_ratio(size)));
    let curve = Figure::new(
        "miss-ratio-curve",
        "Miss-ratio curve",
        Axis::linear("cache size", Show::Bytes),
        Axis::linear("misses", Show::Percent),
    )
    .noting(mrc::name_knees("lru", &curve.knees(), block_size))
    .with("lru", points);
    let [summary, others @ ..] = workload_tables(stats)?;
    page.table(&summary);
    page.figures([vec![curve], workload_figures(stats)].concat());
    others.iter().for_each(|table| page.table(table));
    Ok(())
}
