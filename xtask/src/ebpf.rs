//! Builds the eBPF programs into the object file that the collector embeds.

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use testbed::{RunCommand, root};

const OBJECT: &str = "collector/bpf/programs.o";
/// Holds the hash of the sources that the object was built from, since Git keeps no timestamps.
const STAMP: &str = "collector/bpf/sources.sha256";

#[derive(clap::Args)]
pub struct EbpfArgs {
    /// Only check that the object was built from the current sources
    #[arg(long)]
    check: bool,
    /// Only run clippy on the programs
    #[arg(long, conflicts_with = "check")]
    clippy: bool,
}

fn source_hash() -> Result<String> {
    let mut files: Vec<PathBuf> = Vec::new();
    for directory in ["collector-ebpf/src", "collector-ebpf/src/programs"] {
        files.extend(
            fs::read_dir(root().join(directory))?
                .filter_map(|entry| Some(entry.ok()?.path()))
                .filter(|path| path.is_file()),
        );
    }
    files.sort();

    let mut hasher = Sha256::new();
    files.iter().try_for_each(|file| fs::read(file).map(|bytes| hasher.update(bytes)))?;
    Ok(format!("{:x}\n", hasher.finalize()))
}

/// A cargo command for the BPF target. It uses Debian's rustc if that has `core` for BPF, and otherwise
/// a nightly toolchain with `rust-src`.
fn cargo(action: &str) -> Result<Command> {
    let libraries = Command::new("/usr/bin/rustc")
        .args(["--print", "target-libdir", "--target", "bpfel-unknown-none"])
        .text();
    let mut cargo = Command::new("cargo");
    if libraries.is_ok_and(|directory| fs::exists(directory.trim()).unwrap_or(false)) {
        cargo.env("RUSTC", "/usr/bin/rustc").env("RUSTC_BOOTSTRAP", "1");
        if action == "clippy" {
            cargo
                .env("RUSTC_WORKSPACE_WRAPPER", "/usr/bin/clippy-driver")
                .env("CLIPPY_ARGS", "-Dwarnings");
        }
        cargo.arg(if action == "clippy" { "check" } else { action });
    } else {
        cargo.args(["+nightly", action, "-Z", "build-std=core"]).env("CLIPPY_ARGS", "-Dwarnings");
    }

    let home = std::env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or(std::env::home_dir().map(|home| home.join(".cargo")));
    let mut flags =
        vec!["-Clink-arg=--btf".to_owned(), format!("--remap-path-prefix={}=.", root().display())];
    for registry in fs::read_dir(home.context("there is no home directory")?.join("registry/src"))?
    {
        flags.push(format!("--remap-path-prefix={}=crates", registry?.path().display()));
    }

    cargo.current_dir(root()).env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    cargo.args([
        "--package",
        "forecache-collector-ebpf",
        "--features",
        "programs",
        "--profile",
        "ebpf",
    ]);
    cargo.args(["--target", "bpfel-unknown-none", "--target-dir", "target/bpf"]);
    Ok(cargo)
}

pub fn run(args: &EbpfArgs) -> Result<()> {
    if args.check {
        ensure!(
            fs::read_to_string(root().join(STAMP))? == source_hash()?,
            "{OBJECT} is older than its source; run `cargo xtask build-ebpf`"
        );
        println!("{OBJECT} matches its source");
        return Ok(());
    } else if args.clippy {
        return cargo("clippy")?.run();
    }

    cargo("build")?.run()?;
    let built = root().join("target/bpf/bpfel-unknown-none/ebpf/programs");
    Command::new("llvm-objcopy").arg("--strip-debug").arg(built).arg(root().join(OBJECT)).run()?;
    Ok(fs::write(root().join(STAMP), source_hash()?)?)
}
