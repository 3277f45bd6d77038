//! The `analyzer` command.

fn main() -> std::process::ExitCode {
    forecache_analyzer::main()
}
