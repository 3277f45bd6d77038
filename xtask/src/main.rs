//! Development tasks: `cargo xtask --help`.

mod bench;
mod checks;
mod ebpf;
mod live;
mod product;
mod validate;
mod vm;
mod vm_test;

use clap::Parser;
use std::path::PathBuf;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Rebuilds the kernel programs that the collector embeds
    BuildEbpf(ebpf::Args),
    /// Checks the importers, the evictors, the times and the drive models on real traces
    Validate {
        /// A folder of traces, with their totals in expected.json
        traces: PathBuf,
    },
    /// Holds the simulator and its advice against the running kernel. Needs root
    ValidateLive(live::Args),
    /// Runs the collector on Debian's kernels under QEMU, on x86-64 and arm64
    VmTest,
    /// Measures speed, size and memory beside other tools
    Bench(bench::Args),
}

fn main() -> anyhow::Result<()> {
    let task = Task::parse();
    if !matches!(task, Task::BuildEbpf(_)) {
        product::build()?;
    }
    match task {
        Task::BuildEbpf(args) => ebpf::run(&args),
        Task::Validate { traces } => validate::run(&traces),
        Task::ValidateLive(args) => live::run(&args),
        Task::VmTest => vm_test::run(),
        Task::Bench(args) => bench::run(&args),
    }
}
