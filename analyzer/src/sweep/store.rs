//! Stores each finished cell in a file, named by a hash of everything that its result depends on.

use crate::report::write_atomically;
use anyhow::{Context, Result};
use forecache_sim::RunResult;
use forecache_sim::unstable::{RunSettings, read_text};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

/// The result of one run, with every setting that is needed to repeat it.
#[derive(Serialize, Deserialize)]
pub struct SavedCell {
    #[serde(flatten)]
    pub run: RunResult,
    #[serde(flatten)]
    pub settings: RunSettings,
    pub size: String,
    pub plan_sizes: String,
    pub policy_settings: String,
    pub options: String,
    pub metric: String,
    pub warnings: String,
    pub trace_sha256: String,
    pub version: String,
}

/// Returns the SHA-256 of the files' concatenated contents, as `cat FILE... | sha256sum` prints it.
pub fn hash_files(paths: &[PathBuf]) -> Result<String> {
    let mut hasher = Sha256::new();
    for path in paths {
        let copied = File::open(path).and_then(|mut file| std::io::copy(&mut file, &mut hasher));
        copied.with_context(|| format!("{} cannot be read", path.display()))?;
    }
    Ok(format!("{:x}", hasher.finalize()))
}

pub struct CellStore {
    pub directory: PathBuf,
}

impl CellStore {
    /// Returns the store for an output file: `plan.cells` for `plan.parquet`.
    pub fn for_output(output: &Path) -> Self {
        Self { directory: output.with_extension("cells") }
    }

    pub fn create(&self) -> Result<()> {
        fs::create_dir_all(&self.directory)
            .with_context(|| format!("{} cannot be created", self.directory.display()))
    }

    pub fn path(&self, key: &serde_json::Value) -> PathBuf {
        self.directory.join(format!("{:x}.json", Sha256::digest(key.to_string())))
    }
}

pub fn save(path: &Path, result: &SavedCell) -> Result<()> {
    write_atomically(path, |out| Ok(serde_json::to_writer(out, result)?))
}

pub fn load(path: &Path) -> Result<SavedCell> {
    let result = serde_json::from_str(&read_text(path)?);
    result
        .with_context(|| format!("{} is damaged; delete it to run its cell again", path.display()))
}
