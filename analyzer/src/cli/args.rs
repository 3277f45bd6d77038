//! Arguments that several commands share. The options that sweeps and Python also take are declared
//! in the simulator, and `flags` adds them.

use super::flags::note_decimal_unit;
use crate::report::{self, console};
use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use forecache_sim::unstable::{
    Grid, Hints, OptionValues, Plan, SharedListener, Size, Source, Spec, Study,
};
use std::path::PathBuf;

/// Returns a parser for one of a few words, which help and shell completions list.
pub fn one_of<T: Copy + Send + Sync + 'static>(
    words: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    let value = |word: String| {
        words.iter().find(|(known, _)| *known == word).expect("clap has checked it").1
    };
    PossibleValuesParser::new(words.iter().map(|(word, _)| *word)).map(value)
}

pub fn cache_size(text: &str) -> Result<Size> {
    note_decimal_unit(text);
    Ok(Size::parse(text)?)
}

#[derive(clap::Args)]
pub struct FormatArg {
    /// The output format
    #[arg(long, default_value = "table", value_parser = one_of(FORMATS))]
    pub format: report::Format,
}

const FORMATS: &[(&str, report::Format)] = {
    use report::Format::*;
    &[("table", Table), ("json", Json), ("csv", Csv), ("md", Markdown)]
};

#[derive(clap::Args)]
pub struct TraceArgs {
    /// Trace files in any supported format, or - for standard input
    #[arg(value_name = "TRACE", required = true)]
    paths: Vec<PathBuf>,
}

impl TraceArgs {
    pub fn source(&self, options: &OptionValues) -> Result<Source> {
        Ok(options.source(self.paths.clone(), listener())?)
    }
}

#[derive(clap::Args)]
pub struct GridArgs {
    /// Policies from `analyzer policies`, such as lru,arc+adaptive:levels=3 [default: all]
    #[arg(long, short, value_name = "SPEC,...", value_delimiter = ',')]
    pub policy: Vec<String>,
    /// Cache sizes such as 64MiB, 1000blocks, or 10% of the footprint [default: 5%,20%,50%, or the recorded memory with --machine]
    #[arg(long, short, value_name = "SIZE,...", value_delimiter = ',', value_parser = cache_size)]
    pub cache_size: Vec<Size>,
}

impl GridArgs {
    pub fn grid(
        &self,
        policies: &[Spec],
        plan: &Plan,
        study: &Study,
        options: &OptionValues,
    ) -> Result<Grid> {
        let capacities = study.capacities_or_default(&self.cache_size, plan)?;
        Ok(Grid::new(policies.to_vec(), capacities, options))
    }
}

/// Returns the listener that shows the simulator's warnings and progress on standard error.
pub fn listener() -> SharedListener {
    SharedListener::new(console::Console)
}

/// Parses policies. An empty list means every policy that can run under the plan.
pub fn policies(texts: &[String], plan: &Plan) -> Result<Vec<Spec>> {
    let given = texts.iter().map(|text| Spec::parse(text)).collect::<Result<_, _>>()?;
    Ok(plan.runnable(given, &listener())?)
}

/// Returns the files that the options name, which are inputs just as the traces are.
pub fn settings_files(options: &OptionValues) -> Vec<PathBuf> {
    let hints = Hints::path(&options.hints);
    let disk = options.disk.as_ref().filter(|disk| disk.ends_with(".toml")).map(PathBuf::from);
    [options.rules.clone(), options.load_table.clone(), hints, disk].into_iter().flatten().collect()
}
