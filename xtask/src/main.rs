//! Development tasks: `cargo xtask --help`.

mod ebpf;
mod shell;

use clap::Parser;

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Rebuilds the kernel programs that the collector embeds
    BuildEbpf(ebpf::Args),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::BuildEbpf(args) => ebpf::run(&args),
    }
}
