//! `analyzer report`

use super::advise::Counsel;
use super::mrc;
use super::options::{Choice, Simulation, Traces};
use super::outputs::{self, Content};
use super::usage::Usage;
use crate::report::{
    Axis, Document, Figure, Gallery, Page, Show, Verdict, advice, console, introduction, notes,
    rankings, read_rows, sweep_page, workload_figures, workload_tables, write_whole,
};
use anyhow::{Result, ensure};
use forecache_formats::Layer;
use forecache_sim::base::quantity::{show_bytes, show_seconds};
use forecache_sim::stats::{Curve, Stats, Watcher, spread};
use forecache_sim::study::{Cell, Grid, Plan, Study};
use forecache_sim::workload::{Replay, Source};
use std::path::{Path, PathBuf};

/// About how many further grids the charts take.
const RERUNS: usize = 18;

/// Writes one HTML page on a trace, or on the Parquet file of a sweep
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer report build.trace.zst -o report.html --figures figures\n  analyzer report plan.parquet"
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
    let inputs = [source.paths.clone(), args.simulation.files()].concat();
    let check = |path: &Path| outputs::check(path, Content::Other, &inputs);
    check(&args.output)?;
    write_whole(&args.output, |out| {
        let sweep = match &source.paths[..] {
            [path] => read_rows(path, "trace_sha256")?,
            _ => None,
        };
        let page = match sweep {
            Some(rows) => sweep_page(&rows).map_err(|error| error.context(source.name()))?,
            None => trace_page(args, &source, &plan)?,
        };
        args.figures.iter().try_for_each(|directory| page.write_figures(directory, check))?;
        page.write(&source.name(), out)
    })
}

fn trace_page(args: &Args, source: &Source, plan: &Plan) -> Result<Page> {
    console::expect_tasks([1, 24].into_iter().chain([1; RERUNS]));
    let (policies, mut watcher) =
        (args.choice.policies(plan)?, Watcher::new(plan.options.block_size));
    let watch = |events: &_, catalog: &_, header: &_| watcher.watch(events, catalog, header);
    let mut study = Study::load_watching(std::slice::from_ref(source), plan, watch)?;
    let grid = args.choice.grid(&policies, plan, &study)?;
    let cells = study.run(&grid)?;

    let mut page = Page::default();
    if study.workload.layer == Layer::Syscall && study.workload.sources[0].1.source == "collector" {
        recording(&mut page, source, &study)?;
    }
    finding(&mut page, &study, &cells, plan.recorded.is_some())?;
    let papers = ranking(&mut page, &mut study, &grid, &cells)?;
    workload(&mut page, &study, &Stats::new(&study.workload, watcher)?)?;
    if !papers.is_empty() {
        page.section("Inside the policies");
    }
    papers
        .into_iter()
        .for_each(|(paper, figures)| page.folded(paper, |page| page.figures(figures)));
    Ok(page)
}

fn recording(page: &mut Page, source: &Source, study: &Study) -> Result<()> {
    page.section("What happened");
    if !source.paths.iter().all(|path| path.is_file()) {
        page.text(
            "p class=caution",
            "A recording is read a second time for this part, so it must be in a file.",
        );
        return Ok(());
    }
    let unheard = Source { listener: Default::default(), ..source.clone() };
    let Counsel { findings, verification, caveats, is_server } = Counsel::on(&unheard, None, None)?;
    let (header, time) = (&study.workload.sources[0].1, findings.time);
    let observed = verification.map(|known| known.observed);
    let [took, waited] = [
        observed.map_or(findings.elapsed_s, |seen| seen.elapsed_s),
        if is_server {
            findings.elapsed_s
        } else {
            time.file_data_s + time.metadata_s + time.writes_s
        },
    ]
    .map(show_seconds);
    let (job, host) =
        (header.options.get("command").map_or("The workload", |job| job), header.host.as_deref());
    let host = host.map(|host| format!(" on {host}")).unwrap_or_default();
    let read =
        observed.map(|seen| format!(" and read {} from disk", show_bytes(seen.disk_read_bytes)));
    let (read, headline) = (read.unwrap_or_default(), advice::headline(&findings));
    page.text(
        "p class=finding",
        &format!("{job} ran for {took}{host}{read}. Storage held it up for {waited}. {headline}"),
    );
    let [mut spent, mut changes] = [(); 2].map(|()| Document::default());
    advice::time_table(&mut spent, &time)?;
    spent.text(format!("These times are a replay's. {}", caveats.join(" ")));
    page.document(&spent);
    page.section("What to change");
    advice::change_table(&mut changes, &findings)?;
    page.document(&changes);
    page.figures(vec![advice::change_figure(&findings)]);
    Ok(())
}

/// Returns the figures of each paper's policy too, which go further down.
fn ranking(
    page: &mut Page,
    study: &mut Study,
    grid: &Grid,
    cells: &[Cell],
) -> Result<Vec<(&'static str, Vec<Figure>)>> {
    page.section("The ranking");
    let (tables, block_size) = (rankings(study, cells)?, study.workload.metadata.block_size);
    let mut gallery = Gallery::new(study, grid, cells);
    let size = show_bytes(block_size * gallery.capacity);
    page.text("p", &format!(
        "Lines show LRU, the best online policies, and the best hinted and oracle ones. Unless its size is varied, the cache is {size}. \
         Point at a mark for its value, and clear a box in a legend to hide its series."
    ));
    page.figures(gallery.overview()?);
    tables.iter().for_each(|(heading, table)| {
        page.folded(heading.trim_end_matches(':'), |page| page.table(table))
    });
    let mut papers = vec![
        ("Adaptive prefetching (Grimsrud, Archibald and Nelson 1993)", gallery.adaptive()?),
        ("SARC (Gill and Modha 2005)", gallery.sarc()?),
        ("APACS (Lewis et al. 2010)", gallery.apacs()),
    ];
    let of_papers = grid.policies.iter().filter(|policy| {
        ["adaptive", "sarc", "lru-top", "lru-bottom", "apacs", "fpb"]
            .iter()
            .any(|name| policy.uses(name))
    });
    gallery.featured.iter().chain(of_papers).for_each(|policy| page.palette.add(&policy.text));
    papers.retain(|(_, figures)| figures.iter().any(|figure| !figure.is_empty()));
    Ok(papers)
}

fn finding(
    page: &mut Page,
    study: &Study,
    cells: &[Cell],
    is_recorded_machine: bool,
) -> Result<()> {
    page.section(if is_recorded_machine {
        "Under other policies"
    } else {
        "On a simulated machine"
    });
    let describe = |cell: &Cell| {
        let (size, timing) = (
            show_bytes(study.workload.metadata.block_size * cell.capacity),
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
            "{verdict} Under LRU on a simulated {disk}, this workload would wait for storage {} of cache.",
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
    let (block_size, curve) = (study.workload.metadata.block_size, &stats.distances);
    page.section("The workload");
    let points = spread(curve.footprint(), 100)
        .into_iter()
        .map(|size| ((block_size * size).0 as f64, curve.miss_ratio(size)));
    let curve = Figure::new(
        "miss-ratio-curve",
        "Miss-ratio curve",
        Axis::linear("cache size", Show::Bytes),
        Axis::linear("misses", Show::Percent),
    )
    .noting(format!(
        "The share of references that an LRU cache of each size would not hit, with no clock. {}",
        mrc::name_knees("lru", &curve.knees(), block_size)
    ))
    .with("lru", points);
    let [summary, others @ ..] = workload_tables(stats)?;
    page.table(&summary);
    page.figures([vec![curve], workload_figures(stats)].concat());
    others.iter().for_each(|table| page.table(table));
    Ok(())
}
