//! A virtual machine with Debian's kernel, busybox and the collector, and no network.

use crate::product;
use anyhow::{Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;
use testbed::{Running, root};

/// A kernel of Debian 12's.
#[derive(Clone, Copy)]
pub enum Kernel {
    /// 6.1, which shows no mapped faults.
    Stock,
    /// 6.12.
    Recent,
}

impl Kernel {
    fn package(self) -> &'static str {
        match self {
            Self::Stock => "linux-image-cloud-amd64",
            Self::Recent => "linux-image-6.12-cloud-amd64",
        }
    }
}

pub struct Machine<'a> {
    pub kernel: Kernel,
    /// Run as root in `/out`, with the disk at `/dev/vda`.
    pub script: &'a str,
    /// A raw image.
    pub disk: &'a Path,
    /// More programs and folders, copied in with their libraries.
    pub extras: &'a [PathBuf],
}

impl Machine<'_> {
    /// Returns a folder with what the script left in `/out`.
    pub fn run(&self) -> Result<TempDir> {
        let work = tempfile::tempdir()?;
        fs::write(work.path().join("script"), self.script)?;
        let mut boot = Command::new(root().join("xtask/vm/boot"));
        boot.current_dir(work.path()).arg(root().join("target/vm")).arg(self.kernel.package());
        boot.arg(self.disk).arg(product::path("collector")).args(self.extras).run()?;
        let console =
            String::from_utf8_lossy(&fs::read(work.path().join("console")).unwrap_or_default())
                .into_owned();
        ensure!(
            work.path().join("succeeded").exists(),
            "the script failed in the virtual machine:\n{console}"
        );
        Ok(work)
    }
}
