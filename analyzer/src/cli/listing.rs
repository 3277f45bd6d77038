//! `analyzer policies` and `analyzer disks`

use super::options::Output;
use crate::base::quantity::usage;
use crate::base::spec::{self, Entry};
use crate::cache::WRITE_POLICIES;
use crate::disk::DISKS;
use crate::policy::{POLICIES, Spec};
use crate::report::{Column, Document, Record, Show, column, record};
use crate::workload::HINTS;
use anyhow::Result;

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

pub fn policies(args: &Policies) -> Result<()> {
    let mut document = Document::default();
    let rows = list(POLICIES, "policy", args.name.as_deref(), &mut document, |entry| {
        let needs_clock = Spec::known(entry.name).needs_clock;
        record!({ "kind": entry.build.kind(), "knowledge": entry.build.knowledge().name(), "needs_clock": needs_clock })
    })?;
    let mut fields = record!({ "policies": rows });
    if args.name.is_none() {
        document.text("EVICTOR+PREFETCHER composes any two. Sources for --hints:");
        fields.extend(
            record!({ "hints": list(HINTS, "source", None, &mut document, |_| Record::new())? }),
        );
        document.text("Choices for --write-policy:");
        let writing = list(WRITE_POLICIES, "write policy", None, &mut document, |_| Record::new())?;
        fields.extend(record!({ "write_policies": writing }));
    }
    document.set(fields, rows);
    document.print(args.output.format)
}

pub fn disks(args: &Disks) -> Result<()> {
    let mut document = Document::default();
    let rows = list(DISKS, "disk", args.name.as_deref(), &mut document, |_| Record::new())?;
    document.set(record!({ "disks": rows }), rows);
    document.print(args.output.format)
}

/// Describes a registry, or one entry of it in full.
pub fn list<B>(
    registry: &'static [Entry<B>],
    kind: &str,
    only: Option<&str>,
    document: &mut Document,
    more: impl Fn(&Entry<B>) -> Record,
) -> Result<Vec<Record>> {
    let only = only.map(|name| spec::parse(name, kind, registry)).transpose().map_err(usage)?;
    let entries = only.as_ref().map_or(registry, |(entry, _)| std::slice::from_ref(entry));
    let params = |entry: &Entry<B>| -> Vec<Record> {
        entry.params().iter().map(|param| record!({ "name": param.name, "default": param.default, "help": param.help })).collect()
    };
    let describe = |entry: &Entry<B>| {
        let defaults: Vec<String> = entry
            .params()
            .iter()
            .map(|param| format!("{}={}", param.name, param.default))
            .collect();
        let mut row = record!({ "name": entry.name });
        row.extend(more(entry));
        row.extend(record!({
            "summary": entry.summary,
            "source": Some(entry.source).filter(|source| !source.is_empty()),
            "defaults": defaults.join(":"),
            "parameters": params(entry),
        }));
        row
    };
    let rows: Vec<Record> = entries.iter().map(describe).collect();
    document.table(&rows, COLUMNS)?;
    if let Some((entry, _)) = only {
        let columns = [("name", "parameter"), ("default", "default"), ("help", "meaning")];
        document.table(
            &params(entry),
            &columns.map(|(field, heading)| column(field, heading, Show::Text)),
        )?;
    } else {
        let with_params: Vec<Record> =
            rows.iter().filter(|row| row["defaults"] != "").cloned().collect();
        document.table(
            &with_params,
            &[COLUMNS[0], column("defaults", "parameters and their defaults", Show::Text)],
        )?;
    }
    Ok(rows)
}
