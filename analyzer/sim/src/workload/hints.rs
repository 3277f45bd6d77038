//! The `--hints` option: how a thread discloses its future reads to an informed policy.

use super::decoded::Workload;
use super::hint_file::HintLine;
use crate::base::spec::{self, Entry, Param, Params, param};
use crate::base::{Pattern, Result, format_err, require};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum HintSource {
    Nothing,
    /// Whenever fewer than `refill_at` future block references are disclosed, the thread discloses
    /// more, up to a total of `accesses`.
    Accesses {
        accesses: u64,
        refill_at: u64,
    },
    /// The thread discloses the whole of each file that its next `accesses` references start to read.
    Files {
        accesses: u64,
    },
    /// The program's own WILLNEED advice.
    Advice,
    /// The lines of a hints file.
    Listed(Arc<[HintLine]>),
}

const QUALITY: &[Param] = &[
    param("share", "100%", "the fraction of reads, files or ranges that are hinted"),
    param("wrong", "0%", "the fraction of hints that name random other blocks"),
    param("from", "*", "the processes that give hints: names or pids, separated by |"),
];

fn accesses(params: &Params) -> Result<u64> {
    params.number("accesses", 1..=u64::MAX / 2)
}

type BuildHintSource = fn(&Params) -> Result<HintSource>;

pub const HINTS: &[Entry<BuildHintSource>] = &[
    Entry {
        name: "window",
        summary: "Each thread discloses a sliding window of its next accesses",
        source: "",
        params: &[&[param("accesses", "4096", "block references in the window")], QUALITY],
        build: |params| {
            accesses(params).map(|accesses| HintSource::Accesses { accesses, refill_at: accesses })
        },
    },
    Entry {
        name: "all",
        summary: "Each thread discloses everything when it starts; memory grows with the trace",
        source: "",
        params: &[QUALITY],
        build: |_| Ok(HintSource::Accesses { accesses: u64::MAX / 2, refill_at: 1 }),
    },
    Entry {
        name: "batches",
        summary: "Each thread discloses a batch when the last one is used up",
        source: "",
        params: &[&[param("accesses", "64", "block references in a batch")], QUALITY],
        build: |params| {
            accesses(params).map(|accesses| HintSource::Accesses { accesses, refill_at: 1 })
        },
    },
    Entry {
        name: "files",
        summary: "Each thread lists the files that it will read, as if it read them whole",
        source: "",
        params: &[&[param("accesses", "4096", "how far ahead, in block references")], QUALITY],
        build: |params| accesses(params).map(|accesses| HintSource::Files { accesses }),
    },
    Entry {
        name: "trace",
        summary: "The program's own hints: WILLNEED from fadvise or madvise, and readahead calls",
        source: "",
        params: &[QUALITY],
        build: |_| Ok(HintSource::Advice),
    },
    Entry {
        name: "file",
        summary: "The lines of a hints file",
        source: "",
        params: &[&[param("path", "hints.csv", "the file")], QUALITY],
        build: |params| {
            Ok(HintSource::Listed(HintLine::load(params.text("path").as_ref())?.into()))
        },
    },
    Entry {
        name: "none",
        summary: "No hints",
        source: "",
        params: &[QUALITY],
        build: |_| Ok(HintSource::Nothing),
    },
];

/// A parsed `--hints`.
#[derive(Clone, Debug)]
pub struct Hints {
    /// The specification, with every default written out.
    pub text: String,
    pub source: HintSource,
    pub(super) share: f64,
    pub(super) wrong: f64,
    pub(super) from: Pattern,
}

impl Hints {
    pub const DEFAULT: &str = "window";

    pub fn parse(text: &str) -> Result<Self> {
        let (entry, params) = spec::parse(text, "source of hints", HINTS)?;
        Ok(Self {
            text: params.full_spec(),
            source: (entry.build)(&params)?,
            share: params.share("share")?,
            wrong: params.share("wrong")?,
            from: params.with("from", Pattern::parse)?,
        })
    }

    /// The hints file that a spec names, if any.
    pub fn path(text: &str) -> Option<std::path::PathBuf> {
        let (_, params) = spec::parse(text, "", HINTS).ok()?;
        params.pairs().find(|(key, _)| *key == "path").map(|(_, path)| path.into())
    }

    /// Rejects hints that cannot apply to the workload. Otherwise they would seem merely not to help.
    pub fn check(&self, workload: &Workload) -> Result<()> {
        let name = workload.name();
        let mut processes = workload.metadata.processes.iter();
        require!(
            processes.any(|(_, process)| self.from.matches_process(&process.comm, process.pid)),
            Setting,
            "--hints {}: no process of {name} matches `from`",
            self.text
        );

        match &self.source {
            HintSource::Advice if !workload.has_advice => Err(format_err!(
                Setting,
                "--hints trace: {name} holds no WILLNEED advice or readahead call"
            )),
            HintSource::Files { .. } if workload.layer == forecache_formats::Layer::Block => {
                Err(format_err!(
                    Setting,
                    "--hints files: {name} is replayed at the block layer, without files"
                ))
            }
            HintSource::Listed(lines) => HintLine::resolve(lines, &workload.metadata).map(drop),
            _ => Ok(()),
        }
    }
}

impl Default for Hints {
    fn default() -> Self {
        Self::parse(Self::DEFAULT).expect("the default is in the registry")
    }
}
