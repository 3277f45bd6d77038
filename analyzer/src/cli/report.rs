//! `analyzer report`

use super::advise::AdviceReport;
use super::args::{self, GridArgs, TraceArgs};
use super::mrc;
use super::outputs::{self, OutputKind};
use super::usage::UsageError;
use crate::report::{
    Axis, Document, Figure, HtmlPage, PolicyFigures, Unit, Verdict, advice, console, introduction,
    notes, rankings, read_parquet_rows, sweep_page, workload_figures, workload_tables,
    write_atomically,
};
use anyhow::{Result, ensure};
use forecache_formats::Layer;
use forecache_sim::unstable::{
    Cell, Grid, LruCurve, OptionValues, Plan, Replay, Source, Stats, StatsCollector, Study,
    curve_sizes, show_bytes, show_seconds,
};
use std::path::{Path, PathBuf};

/// The approximate number of additional grids that the charts run, for the progress bar.
const RERUNS: usize = 18;

/// Writes a self-contained HTML report on a trace, or on the Parquet results of a sweep
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer report build.trace.zst -o report.html --figures figures\n  analyzer report plan.parquet"
)]
pub struct ReportArgs {
    /// The HTML file to write
    #[arg(long, short, value_name = "FILE", default_value = "report.html")]
    output: PathBuf,
    /// Also write each chart to this directory, as SVG with its data as CSV
    #[arg(long, value_name = "DIR")]
    figures: Option<PathBuf>,
    #[command(flatten)]
    grid: GridArgs,
    #[command(flatten)]
    traces: TraceArgs,
}

pub fn run(args: &ReportArgs, options: &OptionValues) -> Result<()> {
    let source = args.traces.source(options)?;
    let mut plan = Plan::new(options)?;
    ensure!(
        plan.settings.is_timed(),
        UsageError("a report needs simulated time, so it needs a --disk other than none".into())
    );
    plan.settings.timeline = true;

    let inputs = [source.paths.clone(), args::settings_files(options)].concat();
    let check = |path: &Path| outputs::check(path, OutputKind::Other, &inputs);
    check(&args.output)?;
    write_atomically(&args.output, |out| {
        let sweep = match &source.paths[..] {
            [path] => read_parquet_rows(path, "trace_sha256")?,
            _ => None,
        };
        let page = match sweep {
            Some(rows) => sweep_page(&rows).map_err(|error| error.context(source.name()))?,
            None => trace_page(args, options, &source, &plan)?,
        };
        args.figures.iter().try_for_each(|directory| page.write_figures(directory, check))?;
        page.write(&source.name(), out)
    })
}

fn trace_page(
    args: &ReportArgs,
    options: &OptionValues,
    source: &Source,
    plan: &Plan,
) -> Result<HtmlPage> {
    console::expect_tasks([1, 24].into_iter().chain([1; RERUNS]));
    let policies = args::policies(&args.grid.policy, plan)?;
    let mut collector = StatsCollector::new(options.block_size);
    let mut study =
        Study::load_with_stats(std::slice::from_ref(source), plan, Some(&mut collector))?;
    let grid = args.grid.grid(&policies, plan, &study, options)?;
    let cells = grid.run(&mut study)?;

    let mut page = HtmlPage::default();
    if study.workload.layer == Layer::Syscall && study.header().source == "collector" {
        recording(&mut page, source, &study)?;
    }
    main_result(&mut page, &study, &cells, plan.recorded.is_some())?;
    let papers = ranking(&mut page, &mut study, &grid, &cells)?;
    workload(&mut page, &study, &Stats::new(&study.workload, collector)?)?;
    if !papers.is_empty() {
        page.section("Inside the policies");
    }
    papers
        .into_iter()
        .for_each(|(paper, figures)| page.collapsed(paper, |page| page.figures(figures)));
    Ok(page)
}

/// Adds the sections on what happened during a recording, and on what to change.
fn recording(page: &mut HtmlPage, source: &Source, study: &Study) -> Result<()> {
    page.section("What happened");
    if !source.paths.iter().all(|path| path.is_file()) {
        page.text(
            "p class=caution",
            "This section needs to read the recording a second time, so the recording must be a file and not a pipe.",
        );
        return Ok(());
    }

    // The warnings were already printed when the trace was first read.
    let silent = Source { listener: Default::default(), ..source.clone() };
    let AdviceReport { findings, verification, caveats, is_server } =
        AdviceReport::of(&silent, None, None)?;

    let time = findings.time;
    let observed = verification.map(|verification| verification.observed);
    let took = show_seconds(observed.map_or(findings.elapsed_s, |totals| totals.elapsed_s));
    let stalled = time.file_data_s + time.metadata_s + time.writes_s;
    let waited = show_seconds(if is_server { findings.elapsed_s } else { stalled });
    let job = study.header().options.get("command").map_or("The workload", |job| job);
    let host = study.header().host.as_ref().map(|host| format!(" on {host}")).unwrap_or_default();
    let read =
        observed.map(|seen| format!(" and read {} from disk", show_bytes(seen.disk_read_bytes)));
    let read = read.unwrap_or_default();
    let headline = advice::headline(&findings);
    page.text(
        "p class=finding",
        &format!("{job} ran for {took}{host}{read}. It waited {waited} for storage. {headline}"),
    );

    let mut spent = Document::default();
    advice::time_table(&mut spent, &time)?;
    spent.text(format!("These times come from a replay. {}", caveats.join(" ")));
    page.document(&spent);

    page.section("What to change");
    let mut changes = Document::default();
    advice::change_table(&mut changes, &findings)?;
    page.document(&changes);
    page.figures(vec![advice::change_figure(&findings)]);
    Ok(())
}

/// Adds the ranking of the policies. Returns the charts for each paper's policy, which go at the
/// end of the page.
fn ranking(
    page: &mut HtmlPage,
    study: &mut Study,
    grid: &Grid,
    cells: &[Cell],
) -> Result<Vec<(&'static str, Vec<Figure>)>> {
    page.section("The ranking");
    let tables = rankings(study, cells)?;
    let block_size = study.workload.metadata.block_size;
    let mut charts = PolicyFigures::new(study, grid, cells);
    let size = show_bytes(block_size * charts.capacity);
    page.text("p", &format!(
        "Lines show LRU, the best online policies, and the best hinted and oracle ones. Unless its size is varied, the cache is {size}. \
         Hover over a point to see its value, and untick a box in a legend to hide that series."
    ));
    page.figures(charts.overview()?);
    tables.iter().for_each(|(heading, table)| {
        page.collapsed(heading.trim_end_matches(':'), |page| page.table(table))
    });

    let mut papers = vec![
        ("Adaptive prefetching (Grimsrud, Archibald and Nelson 1993)", charts.adaptive()?),
        ("SARC (Gill and Modha 2005)", charts.sarc()?),
        ("APACS (Lewis et al. 2010)", charts.apacs()),
    ];
    let of_papers = grid.policies.iter().filter(|policy| {
        ["adaptive", "sarc", "lru-top", "lru-bottom", "apacs", "fpb"]
            .iter()
            .any(|name| policy.uses(name))
    });
    charts.featured.iter().chain(of_papers).for_each(|policy| page.palette.add(&policy.text));
    papers.retain(|(_, figures)| figures.iter().any(|figure| !figure.is_empty()));
    Ok(papers)
}

/// Adds the main result: the best policy, and how long the workload would wait under LRU.
fn main_result(
    page: &mut HtmlPage,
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
        let size = show_bytes(study.workload.metadata.block_size * cell.capacity);
        let timing = cell.lru.timing.clone().unwrap_or_default();
        match study.workload.replay {
            Replay::Closed => format!(
                "{} of {} with {size}",
                show_seconds(timing.times.stall.as_secs()),
                show_seconds(timing.elapsed.as_secs())
            ),
            Replay::Open if timing.saturated => format!("in a growing backlog with {size}"),
            Replay::Open => {
                format!("{} per request with {size}", show_seconds(cell.lru.mean_response() / 1e3))
            }
        }
    };
    let smallest = cells.iter().min_by_key(|cell| cell.capacity);
    let largest = cells.iter().max_by_key(|cell| cell.capacity);
    let mut waits: Vec<String> = smallest.into_iter().chain(largest).map(describe).collect();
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

    let warnings = study.run_warnings(cells);
    warnings.iter().for_each(|warning| console::warn(warning));
    for warning in warnings.iter().chain(&study.trace_warnings()) {
        page.text("p class=caution", warning);
    }
    page.text("p", &format!("{}. {}", introduction(study), notes(study, cells).join(" ")));
    Ok(())
}

/// Adds the workload's statistics and its miss-ratio curve.
fn workload(page: &mut HtmlPage, study: &Study, stats: &Stats) -> Result<()> {
    let block_size = study.workload.metadata.block_size;
    let curve = &stats.distances;
    page.section("The workload");
    let points = curve_sizes(curve.footprint(), 100)
        .into_iter()
        .map(|size| ((block_size * size).0 as f64, curve.miss_ratio(size)));
    let curve = Figure::new(
        "miss-ratio-curve",
        "Miss-ratio curve",
        Axis::linear("cache size", Unit::Bytes),
        Axis::linear("misses", Unit::Percent),
    )
    .with_caption(format!(
        "The fraction of references that would miss in an LRU cache of each size, without simulating time. {}",
        mrc::describe_knees("lru", &curve.knees(), block_size)
    ))
    .with_series("lru", points);
    let [summary, others @ ..] = workload_tables(stats)?;
    page.table(&summary);
    page.figures([vec![curve], workload_figures(stats)].concat());
    others.iter().for_each(|table| page.table(table));
    Ok(())
}
