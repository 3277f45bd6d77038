//! `analyzer policies` and `analyzer disks`

use super::options::Output;
use crate::report::{Column, Document, Show, column};
use anyhow::Result;
use forecache_sim::base::spec::{self, Entry, Param};
use forecache_sim::cache::WRITE_POLICIES;
use forecache_sim::disk::DISKS;
use forecache_sim::policy::{POLICIES, Spec};
use forecache_sim::workload::HINTS;
use indexmap::IndexMap;
use serde::Serialize;

/// Lists the policies, the sources of hints and the write policies, with their parameters
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  analyzer policies\n  analyzer policies sarc")]
pub struct Policies {
    /// Explain this policy's parameters
    name: Option<String>,
    #[command(flatten)]
    output: Output,
}

/// Lists the disk models, with their parameters and sources
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  analyzer disks\n  analyzer disks hp97560")]
pub struct Disks {
    /// Explain this disk's parameters
    name: Option<String>,
    #[command(flatten)]
    output: Output,
}

const COLUMNS: &[Column] = &[
    column("name", "name", Show::Text),
    column("kind", "kind", Show::Text),
    column("knowledge", "knows", Show::Text),
    column("summary", "summary", Show::Text),
    column("source", "source", Show::Text),
];

/// An entry of a registry.
#[derive(Serialize)]
pub struct Listed {
    name: &'static str,
    #[serde(flatten)]
    class: Option<Class>,
    summary: &'static str,
    source: Option<&'static str>,
    defaults: String,
    parameters: Vec<Param>,
}

/// What only a policy has.
#[derive(Serialize)]
pub struct Class {
    kind: &'static str,
    knowledge: &'static str,
    needs_clock: bool,
}

pub fn policies(args: &Policies) -> Result<()> {
    let mut document = Document::default();
    let rows = list(POLICIES.entries(), "policy", args.name.as_deref(), &mut document, |entry| {
        let (kind, knowledge) = (entry.build.kind(), entry.build.knowledge().name());
        Some(Class { kind, knowledge, needs_clock: Spec::known(entry.name).needs_clock })
    })?;
    let mut lists = IndexMap::from([("policies", rows)]);
    if args.name.is_none() {
        document.text("EVICTOR+PREFETCHER composes any two. Sources for --hints:");
        lists.insert("hints", list(HINTS, "source", None, &mut document, |_| None)?);
        document.text("Choices for --write-policy:");
        lists.insert(
            "write_policies",
            list(WRITE_POLICIES, "write policy", None, &mut document, |_| None)?,
        );
    }
    document.print(args.output.format, &lists, &lists["policies"])
}

pub fn disks(args: &Disks) -> Result<()> {
    let mut document = Document::default();
    let rows = list(DISKS.entries(), "disk", args.name.as_deref(), &mut document, |_| None)?;
    document.print(args.output.format, &IndexMap::from([("disks", &rows)]), &rows)
}

/// Describes a registry, or one entry of it in full.
pub fn list<B: 'static>(
    registry: impl IntoIterator<Item = &'static Entry<B>> + Clone,
    kind: &str,
    only: Option<&str>,
    document: &mut Document,
    class: impl Fn(&Entry<B>) -> Option<Class>,
) -> Result<Vec<Listed>> {
    let only = only.map(|name| spec::parse(name, kind, registry.clone())).transpose()?;
    let entries = only.as_ref().map_or_else(|| Vec::from_iter(registry), |(entry, _)| vec![*entry]);
    let describe = |entry: &Entry<B>| {
        let parameters = entry.params();
        let defaults = parameters.iter().map(|param| format!("{}={}", param.name, param.default));
        Listed {
            name: entry.name,
            class: class(entry),
            summary: entry.summary,
            source: Some(entry.source).filter(|source| !source.is_empty()),
            defaults: defaults.collect::<Vec<_>>().join(":"),
            parameters,
        }
    };
    let rows: Vec<Listed> = entries.into_iter().map(describe).collect();
    document.table(&rows, COLUMNS)?;
    if only.is_some() {
        let columns = [("name", "parameter"), ("default", "default"), ("help", "meaning")];
        document.table(
            &rows[0].parameters,
            &columns.map(|(field, heading)| column(field, heading, Show::Text)),
        )?;
    } else {
        let with_params: Vec<&Listed> =
            rows.iter().filter(|row| !row.defaults.is_empty()).collect();
        document.table(
            &with_params,
            &[COLUMNS[0], column("defaults", "parameters and their defaults", Show::Text)],
        )?;
    }
    Ok(rows)
}
