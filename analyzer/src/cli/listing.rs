//! `analyzer policies` and `analyzer disks`

use super::args::FormatArg;
use crate::report::{Column, Document, Unit, column};
use anyhow::Result;
use forecache_sim::unstable::{
    DISKS, Entry, HINTS, POLICIES, Param, Spec, WRITE_POLICIES, parse_spec,
};
use indexmap::IndexMap;
use serde::Serialize;

/// Lists the cache policies, the hint sources and the write policies, with their parameters
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  analyzer policies\n  analyzer policies sarc")]
pub struct PoliciesArgs {
    /// Explain this policy's parameters
    name: Option<String>,
    #[command(flatten)]
    output: FormatArg,
}

/// Lists the disk models, with their parameters and sources
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  analyzer disks\n  analyzer disks hp97560")]
pub struct DisksArgs {
    /// Explain this disk's parameters
    name: Option<String>,
    #[command(flatten)]
    output: FormatArg,
}

const COLUMNS: &[Column] = &[
    column("name", "name", Unit::Text),
    column("kind", "kind", Unit::Text),
    column("knowledge", "knowledge", Unit::Text),
    column("summary", "summary", Unit::Text),
    column("source", "source", Unit::Text),
];

/// One entry of a registry, as it is listed.
#[derive(Serialize)]
pub struct ListedEntry {
    name: &'static str,
    #[serde(flatten)]
    class: Option<PolicyClass>,
    summary: &'static str,
    source: Option<&'static str>,
    defaults: String,
    parameters: Vec<Param>,
}

/// The columns that only policies have.
#[derive(Serialize)]
pub struct PolicyClass {
    kind: &'static str,
    knowledge: &'static str,
    needs_clock: bool,
}

pub fn policies(args: &PoliciesArgs) -> Result<()> {
    let mut document = Document::default();
    let rows = list(POLICIES.entries(), "policy", args.name.as_deref(), &mut document, |entry| {
        let kind = entry.build.kind();
        let knowledge = entry.build.knowledge().name();
        Some(PolicyClass { kind, knowledge, needs_clock: Spec::known(entry.name).needs_clock })
    })?;
    let mut lists = IndexMap::from([("policies", rows)]);
    if args.name.is_none() {
        document.text("Write EVICTOR+PREFETCHER to combine any evictor with any prefetcher. Sources for --hints:");
        lists.insert("hints", list(HINTS, "source", None, &mut document, |_| None)?);
        document.text("Choices for --write-policy:");
        lists.insert(
            "write_policies",
            list(WRITE_POLICIES, "write policy", None, &mut document, |_| None)?,
        );
    }
    document.print(args.output.format, &lists, &lists["policies"])
}

pub fn disks(args: &DisksArgs) -> Result<()> {
    let mut document = Document::default();
    let rows = list(DISKS.entries(), "disk", args.name.as_deref(), &mut document, |_| None)?;
    document.print(args.output.format, &IndexMap::from([("disks", &rows)]), &rows)
}

/// Adds a registry's entries to the document. With `only`, adds that entry and its parameters' help.
pub fn list<B: 'static>(
    registry: impl IntoIterator<Item = &'static Entry<B>> + Clone,
    kind: &str,
    only: Option<&str>,
    document: &mut Document,
    class: impl Fn(&Entry<B>) -> Option<PolicyClass>,
) -> Result<Vec<ListedEntry>> {
    let only = only.map(|name| parse_spec(name, kind, registry.clone())).transpose()?;
    let entries = only.as_ref().map_or_else(|| Vec::from_iter(registry), |(entry, _)| vec![*entry]);
    let describe = |entry: &Entry<B>| {
        let parameters = entry.params();
        let defaults = parameters.iter().map(|param| format!("{}={}", param.name, param.default));
        ListedEntry {
            name: entry.name,
            class: class(entry),
            summary: entry.summary,
            source: Some(entry.source).filter(|source| !source.is_empty()),
            defaults: defaults.collect::<Vec<_>>().join(":"),
            parameters,
        }
    };

    let rows: Vec<ListedEntry> = entries.into_iter().map(describe).collect();
    document.table(&rows, COLUMNS)?;
    if only.is_some() {
        let columns = [("name", "parameter"), ("default", "default"), ("help", "meaning")];
        document.table(
            &rows[0].parameters,
            &columns.map(|(field, heading)| column(field, heading, Unit::Text)),
        )?;
    } else {
        let with_params: Vec<&ListedEntry> =
            rows.iter().filter(|row| !row.defaults.is_empty()).collect();
        document.table(
            &with_params,
            &[COLUMNS[0], column("defaults", "parameters and their defaults", Unit::Text)],
        )?;
    }
    Ok(rows)
}
