//! A virtual machine with Debian's kernel, busybox and the collector, and no network.

use crate::product;
use anyhow::{Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;
use testbed::{RunCommand, root};

/// One of Debian 12's kernels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kernel {
    /// 6.1, which has no tracepoints for faults on mapped files.
    Stock,
    /// 6.12.
    Recent,
    /// 6.12 on arm64.
    Arm,
}

impl Kernel {
    /// Debian's names for the architecture and the package.
    fn package(self) -> [&'static str; 2] {
        match self {
            Self::Stock => ["amd64", "linux-image-cloud-amd64"],
            Self::Recent => ["amd64", "linux-image-6.12-cloud-amd64"],
            Self::Arm => ["arm64", "linux-image-6.12-cloud-arm64"],
        }
    }
}

/// Cross-compiles the collector for arm64 with Debian's rustc and its packaged standard library.
fn collector_for_arm(cache: &Path) -> Result<PathBuf> {
    const TARGET: &str = "aarch64-unknown-linux-gnu";
    let library = cache.join("rust-arm64");
    Command::new(root().join("xtask/vm/unpack"))
        .arg(&library)
        .args(["arm64", "libstd-rust-web-dev"])
        .run()?;
    let flags = format!(
        "--sysroot={}/usr\x1f-Ctarget-feature=+crt-static\x1f-Clinker=aarch64-linux-gnu-gcc",
        library.display()
    );
    let mut cargo = Command::new("cargo");
    cargo.current_dir(root()).env("RUSTC", "/usr/bin/rustc").env("CARGO_ENCODED_RUSTFLAGS", flags);
    // This builds faster, and the result is fast enough.
    cargo.env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "1");

    cargo.args([
        "build",
        "--quiet",
        "--release",
        "--package",
        "forecache-collector",
        "--target",
        TARGET,
    ]);
    cargo.arg("--target-dir").arg(cache.join("build")).run()?;
    Ok(cache.join("build").join(TARGET).join("release/collector"))
}

pub struct Machine<'a> {
    pub kernel: Kernel,
    /// Runs as root in `/out`, with the disk at `/dev/vda`.
    pub script: &'a str,
    /// A raw image.
    pub disk: &'a Path,
    /// Additional programs and directories, which are copied in with their shared libraries.
    pub extras: &'a [PathBuf],
}

impl Machine<'_> {
    /// Returns a directory that holds what the script left in `/out`.
    pub fn run(&self) -> Result<TempDir> {
        let work = tempfile::tempdir()?;
        fs::write(work.path().join("script"), self.script)?;
        let mut boot = Command::new(root().join("xtask/vm/boot"));

        let cache = root().join("target/vm");
        let collector = if self.kernel == Kernel::Arm {
            collector_for_arm(&cache)?
        } else {
            product::path("collector")
        };
        boot.current_dir(work.path()).arg(cache).args(self.kernel.package());
        boot.arg(self.disk).arg(collector).args(self.extras).run()?;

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
