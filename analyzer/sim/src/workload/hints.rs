//! Where hints come from, as the user chose it.

use super::hint_file::HintLine;
use crate::base::spec::{self, Entry, Param, Params, param};
use crate::base::{Pattern, Result, format_err, require};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum HintSource {
    Nothing,
    /// Whenever fewer than `refill_at` accesses are disclosed, up to `accesses` are.
    Accesses {
        accesses: u64,
        refill_at: u64,
    },
    /// The files that the next `accesses` start to read, each from beginning to end.
    Files {
        accesses: u64,
    },
    /// The program's own WILLNEED advice.
    Advice,
    Listed(Arc<[HintLine]>),
}

const QUALITY: &[Param] = &[
    param("share", "100%", "the share of reads, files or ranges that are hinted"),
    param("wrong", "0%", "the share of those for which a random other place is named"),
    param("from", "*", "the processes that hint: names or pids, parted by |"),
];

fn accesses(params: &Params) -> Result<u64> {
    params.number("accesses", 1..=u64::MAX / 2)
}

type Build = fn(&Params) -> Result<HintSource>;

pub const HINTS: &[Entry<Build>] = &[
    Entry {
        name: "window",
        summary: "Each thread keeps its next accesses disclosed",
        source: "",
        params: &[&[param("accesses", "4096", "how many block references")], QUALITY],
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
        summary: "What the program itself said: WILLNEED by fadvise or madvise, and readahead",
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
    /// With every default written out.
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

    /// Refuses hints that cannot apply to the workload, which would pass for useless ones.
    pub fn check(&self, workload: &super::Workload) -> Result<()> {
        let (name, world) = (workload.name(), &workload.metadata);
        let mut processes = world.processes.iter();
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
            HintSource::Listed(lines) => HintLine::resolve(lines, world).map(drop),
            _ => Ok(()),
        }
    }
}

impl Default for Hints {
    fn default() -> Self {
        Self::parse(Self::DEFAULT).expect("the default is in the registry")
    }
}
