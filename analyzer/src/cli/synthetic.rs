//! `analyzer generate` and `analyzer reproduce`

use super::listing;
use super::options::Output;
use super::usage::usage;
use crate::generate::{self, GENERATORS};
use crate::report::{Document, Show, column, write_whole};
use crate::reproduce::{Claim, PAPERS};
use anyhow::Result;
use forecache_formats::{Summary, Writer};
use indexmap::IndexMap;
use serde::Serialize;
use std::path::PathBuf;

/// Writes a seeded synthetic trace; without -o, describes the generators
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  analyzer generate\n  analyzer generate zipf:requests=1000000:alpha=0.9 -o zipf.trace.zst"
)]
pub struct Generate {
    /// A generator, with parameters as in loop:blocks=500
    #[arg(value_name = "SPEC")]
    generator: Option<String>,
    /// The file to write
    #[arg(long, short, value_name = "FILE", requires = "generator")]
    output: Option<PathBuf>,
    /// The same seed gives the same trace
    #[arg(long, default_value = "1")]
    seed: u64,
    #[command(flatten)]
    listing: Output,
}

/// Reruns a paper's main experiments, and says which of its claims hold
#[derive(clap::Args)]
#[command(after_help = "Example:\n  analyzer reproduce gill")]
pub struct Reproduce {
    /// The paper, by its first author
    #[arg(value_parser = PAPERS.iter().map(|(name, _)| *name).chain(["all"]).collect::<Vec<_>>())]
    paper: String,
    #[command(flatten)]
    output: Output,
}

pub fn generate(args: &Generate) -> Result<()> {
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
    write_whole(path, |out| {
        let (mut out, mut writer) = (Some(out), None);
        let generated = generate::generate(generator, args.seed, &mut |events, catalog, header| {
            if let Some(out) = out.take() {
                writer = Some(Writer::new(out, header)?);
            }
            Ok(writer.iter_mut().try_for_each(|writer| {
                events.iter().try_for_each(|event| writer.write(event, catalog))
            })?)
        });
        // Whatever fails before the first event is a parameter.
        generated.map_err(|error| if writer.is_none() { usage(error) } else { error })?;
        writer.map(|writer| writer.finish(&Summary::default())).transpose()?;
        Ok(())
    })
}

#[derive(Serialize)]
struct OfPaper {
    paper: &'static str,
    #[serde(flatten)]
    claim: Claim,
}

pub fn reproduce(args: &Reproduce) -> Result<()> {
    let mut rows = Vec::new();
    for (paper, rerun) in
        PAPERS.iter().filter(|(name, _)| ["all", name].contains(&args.paper.as_str()))
    {
        rows.extend(rerun()?.into_iter().map(|claim| OfPaper { paper, claim }));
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
    document.table(&rows, &columns.map(|(field, heading)| column(field, heading, Show::Text)))?;
    document.text("The authors' traces are not to be had. These workloads stand in for them, so expect the ordering and not the digits.");
    document.print(args.output.format, &IndexMap::from([("claims", &rows)]), &rows)
}
