//! When written blocks go to the drives: the values of `--write-policy` and `--write-buffer`.

use crate::base::spec::{self, Entry, Params, param};
use crate::base::{Result, require};
use crate::device::{DeviceLayer, FlusherRules, WriteBuffer};
use forecache_formats::{Bytes, Nanos};

type ParseWriteMode = fn(&Params) -> Result<WriteMode>;

pub const WRITE_POLICIES: &[Entry<ParseWriteMode>] = &[
    Entry {
        name: "back",
        summary: "A write completes once it is in the cache, and is written to disk later",
        source: "Linux's vm.dirty_* settings and their defaults",
        params: &[&[
            param(
                "flusher",
                "on",
                "background writeback; with off, only evictions and syncs write",
            ),
            param("age", "30s", "blocks that have been dirty this long are written, or off"),
            param("interval", "5s", "how often the flusher looks for such blocks"),
            param("background", "10%", "the dirty fraction of the cache above which it writes"),
            param(
                "limit",
                "off",
                "the fraction, dirty or under writeback, above which writers wait; 20% with the linux policy",
            ),
            param("depth", "4", "the requests that it keeps in flight for each drive"),
        ]],
        build: parse_write_back,
    },
    Entry {
        name: "through",
        summary: "A write completes once it is on the disk, or in the write buffer",
        source: "",
        params: &[],
        build: |_| Ok(WriteMode::Through),
    },
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WriteMode {
    Through,
    /// Write-back without a flusher.
    OnEviction,
    /// Write-back with a flusher.
    Flushed(FlusherRules),
}

fn parse_write_back(params: &Params) -> Result<WriteMode> {
    let rules = FlusherRules {
        age: params.unless("age", "off", Params::duration)?,
        interval: params.duration("interval")?.max(Nanos(1)),
        background: params.share("background")?,
        limit: params.unless("limit", "off", Params::share)?,
        queue_depth: params.number("depth", 1..=65536)?,
    };
    if params.switch("flusher")? {
        return Ok(WriteMode::Flushed(rules));
    }
    require!(
        rules.limit.is_none(),
        Setting,
        "back:limit needs the flusher, or throttled writers could never continue"
    );
    Ok(WriteMode::OnEviction)
}

/// A parsed `--write-policy`, together with `--write-buffer`.
#[derive(Clone, Debug)]
pub struct WritePolicy {
    /// Every parameter, including the defaults.
    pub params: Params,
    /// When the page cache, or the write buffer, writes.
    pub mode: WriteMode,
    /// The size of the controller's non-volatile write buffer, if there is one.
    pub buffer: Option<Bytes>,
}

/// What a [`WritePolicy`] means for the page cache and for the device stack.
pub(super) struct WriteSetup {
    pub write_through: bool,
    pub flusher: Option<FlusherRules>,
    pub buffer: Option<DeviceLayer>,
}

impl Default for WritePolicy {
    fn default() -> Self {
        Self::known("back")
    }
}

impl WritePolicy {
    /// Parses `NAME[:key=value]...`.
    pub fn parse(text: &str) -> Result<Self> {
        let (entry, params) = spec::parse(text, "write policy", WRITE_POLICIES)?;
        Ok(Self { mode: (entry.build)(&params)?, params, buffer: None })
    }

    /// Parses a constant in the source code, and panics if it is invalid.
    pub fn known(text: &str) -> Self {
        Self::parse(text).expect("a write policy in the source is valid")
    }

    /// Adds Linux's limit on dirty blocks, unless the user has given another.
    pub fn throttled(&self) -> Self {
        let mut params = self.params.clone();
        params.set_default("limit", "20%".into());
        match (self.mode, self.buffer) {
            (WriteMode::Flushed(_), None) => Self::known(&params.full_spec()),
            _ => self.clone(),
        }
    }

    /// With a write buffer, the page cache writes through, and the policy applies to the buffer
    /// instead. An untimed run has no devices, and so no buffer.
    pub(super) fn apply(&self, is_timed: bool) -> WriteSetup {
        let flusher = if let WriteMode::Flushed(rules) = self.mode { Some(rules) } else { None };
        let write_through = self.mode == WriteMode::Through;
        let Some(size) = self.buffer.filter(|_| is_timed) else {
            return WriteSetup { write_through, flusher, buffer: None };
        };

        // Without a flusher, the buffer is destaged immediately or else only when it is full.
        let rules = flusher.unwrap_or(FlusherRules {
            age: None,
            interval: Nanos::SECOND,
            background: if write_through { 0.0 } else { 1.0 },
            limit: None,
            queue_depth: 4,
        });
        let rules = FlusherRules { limit: rules.limit.or(Some(1.0)), ..rules };
        WriteSetup {
            write_through: true,
            flusher: None,
            buffer: Some(WriteBuffer::layer(size, rules)),
        }
    }
}
