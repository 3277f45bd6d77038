//! `analyzer generate` and `analyzer reproduce`

use super::args::FormatArg;
use super::listing;
use super::usage::as_usage_error;
use crate::generate::{self, GENERATORS};
use crate::report::{Document, Unit, column, write_atomically};
use crate::reproduce::{Claim, PAPERS};
use anyhow::Result;
use forecache_formats::{Summary, Writer};
use indexmap::IndexMap;
use serde::Serialize;
use std::path::PathBuf;

/// Writes a synthetic trace. Without -o, lists the generators and their parameters
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer generate\n  analyzer generate zipf:requests=1000000:alpha=0.9 -o zipf.trace.zst"
)]
pub struct GenerateArgs {
    /// A generator, with parameters as in loop:blocks=500
    #[arg(value_name = "SPEC")]
    generator: Option<String>,
    /// The file to write
    #[arg(long, short, value_name = "FILE", requires = "generator")]
    output: Option<PathBuf>,
    /// The random seed. The same seed gives the same trace
    #[arg(long, default_value = "1")]
    seed: u64,
    #[command(flatten)]
    listing: FormatArg,
}

/// Reruns a paper's main experiments, and says which of its claims hold
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer reproduce gill")]
pub struct ReproduceArgs {
    /// The paper, by its first author
    #[arg(value_parser = PAPERS.iter().map(|(name, _)| *name).chain(["all"]).collect::<Vec<_>>())]
    paper: String,
    #[command(flatten)]
    output: FormatArg,
}

pub fn generate(args: &GenerateArgs) -> Result<()> {
    let (Some(generator), Some(path)) = (&args.generator, &args.output) else {
        let mut document = Document::default();
        let rows = listing::list(
            GENERATORS,
            "generator",
            args.generator.as_deref(),
            &mut document,
            |_| None,
        )?;

        return document.print(
            args.listing.format,
            &IndexMap::from([("generators", &rows)]),
            &rows,
        );
    };
    write_atomically(path, |out| {
        // The writer needs the trace's header, which arrives with the first events.
        let mut out = Some(out);
        let mut writer = None;
        let generated = generate::generate(generator, args.seed, &mut |events, catalog, header| {
            if let Some(out) = out.take() {
                writer = Some(Writer::new(out, header)?);
            }
            Ok(writer.iter_mut().try_for_each(|writer| {
                events.iter().try_for_each(|event| writer.write(event, catalog))
            })?)
        });
        // An error before the first event can only come from an invalid parameter.
        generated.map_err(|error| if writer.is_none() { as_usage_error(error) } else { error })?;
        writer.map(|writer| writer.finish(&Summary::default())).transpose()?;
        Ok(())
    })
}

#[derive(Serialize)]
struct ClaimRow {
    paper: &'static str,
    #[serde(flatten)]
    claim: Claim,
}

pub fn reproduce(args: &ReproduceArgs) -> Result<()> {
    let mut rows = Vec::new();
    for (paper, rerun) in
        PAPERS.iter().filter(|(name, _)| ["all", name].contains(&args.paper.as_str()))
    {
        rows.extend(rerun()?.into_iter().map(|claim| ClaimRow { paper, claim }));
    }
    let mut document = Document::default();
    let columns = [
        ("paper", "paper"),
        ("figure", "figure"),
        ("claim", "claim"),
        ("theirs", "the paper's"),
        ("ours", "ours"),
        ("verdict", "holds"),
    ];
    document.table(&rows, &columns.map(|(field, heading)| column(field, heading, Unit::Text)))?;
    document.text("The authors' traces are not available, and these synthetic workloads replace them. Expect the same ranking of policies, but not the same numbers.");
    document.print(args.output.format, &IndexMap::from([("claims", &rows)]), &rows)
}
