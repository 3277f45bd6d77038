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
    /// Rebuilds the eBPF programs that the collector embeds
    BuildEbpf(ebpf::EbpfArgs),
    /// Checks the importers, eviction policies, response times and drive models on real traces
    Validate {
        /// A directory of traces, with their expected totals in expected.json
        traces: PathBuf,
    },
    /// Compares predictions and advice with real runs on this kernel. Needs root
    ValidateLive(live::LiveArgs),
    /// Runs the collector on Debian's kernels under QEMU, on x86-64 and arm64
    VmTest,
    /// Measures speed, trace size and memory use, and compares them with other tools
    Bench(bench::BenchArgs),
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
