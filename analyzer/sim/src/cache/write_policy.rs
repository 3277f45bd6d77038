//! When written blocks go to the disk: the choices of `--write-policy` and `--write-buffer`.

use crate::base::spec::{self, Entry, Params, param};
use crate::base::{Result, require};
use forecache_formats::{Bytes, Nanos};

type Build = fn(&Params) -> Result<Mode>;

pub const WRITE_POLICIES: &[Entry<Build>] = &[
    Entry {
        name: "back",
        summary: "A write is done once it is in the cache, and reaches the disk later",
        source: "Linux's vm.dirty_* settings and their defaults",
        params: &[&[
            param("flusher", "on", "write in the background; off leaves it to eviction and syncs"),
            param("age", "30s", "blocks that have been dirty this long are written, or off"),
            param("interval", "5s", "how often the flusher looks for those"),
            param("background", "10%", "the dirty share of the cache above which it writes"),
            param(
                "limit",
                "off",
                "the share, dirty or being written, above which writers wait; 20% under linux",
            ),
            param("depth", "4", "operations that it keeps under way for each drive"),
        ]],
        build: back,
    },
    Entry {
        name: "through",
        summary: "A write is done once it is on the disk, or in the write buffer",
        source: "",
        params: &[],
        build: |_| Ok(Mode::Through),
    },
];

/// When the background flusher writes. Shares are of the write buffer if there is one, and
/// otherwise of the cache.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flushing {
    pub age: Option<Nanos>,
    pub interval: Nanos,
    pub background: f64,
    pub limit: Option<f64>,
    pub depth: usize,
}

impl Flushing {
    const WHEN_FULL: Self =
        Self { age: None, interval: Nanos::SECOND, background: 1.0, limit: None, depth: 4 };
    const AT_ONCE: Self = Self { background: 0.0, ..Self::WHEN_FULL };
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Through,
    /// Write-back with no flusher.
    OnEviction,
    Flushed(Flushing),
}

fn back(params: &Params) -> Result<Mode> {
    let flushing = Flushing {
        age: params.unless("age", "off", Params::duration)?,
        interval: params.duration("interval")?.max(Nanos(1)),
        background: params.share("background")?,
        limit: params.unless("limit", "off", Params::share)?,
        depth: params.number("depth", 1..=65536)?,
    };
    if params.switch("flusher")? {
        return Ok(Mode::Flushed(flushing));
    }
    require!(
        flushing.limit.is_none(),
        Setting,
        "back:limit needs the flusher, which lets writers go on"
    );
    Ok(Mode::OnEviction)
}

#[derive(Clone, Debug)]
pub struct WritePolicy {
    pub params: Params,
    pub mode: Mode,
    /// The size of a controller's non-volatile memory, which takes every write at once.
    pub buffer: Option<Bytes>,
}

impl Default for WritePolicy {
    fn default() -> Self {
        Self::known("back")
    }
}

impl WritePolicy {
    pub fn parse(text: &str) -> Result<Self> {
        let (entry, params) = spec::parse(text, "write policy", WRITE_POLICIES)?;
        Ok(Self { mode: (entry.build)(&params)?, params, buffer: None })
    }

    /// For policies written in the source.
    pub fn known(text: &str) -> Self {
        Self::parse(text).expect("a write policy in the source is valid")
    }

    /// With Linux's limit on dirty blocks, unless the user has given another.
    pub fn throttled(&self) -> Self {
        let mut params = self.params.clone();
        params.set_default("limit", "20%".into());
        match (self.mode, self.buffer) {
            (Mode::Flushed(_), None) => Self::known(&params.full_spec()),
            _ => self.clone(),
        }
    }

    /// The rules of the flusher, if there is one. A write buffer always has one.
    pub(super) fn flushing(&self) -> Option<Flushing> {
        let flushing = match self.mode {
            Mode::Flushed(flushing) if self.buffer.is_none() => return Some(flushing),
            Mode::Flushed(flushing) => flushing,
            Mode::OnEviction => Flushing::WHEN_FULL,
            Mode::Through => Flushing::AT_ONCE,
        };
        self.buffer.map(|_| Flushing { limit: flushing.limit.or(Some(1.0)), ..flushing })
    }
}
