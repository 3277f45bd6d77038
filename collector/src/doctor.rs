//! `collector doctor`: reports what can be recorded with this kernel and these privileges.

use crate::kernel::{self, FEATURES, Probes, Scope};
use crate::system;
use forecache_formats::{Bytes, Layer};
use std::process::ExitCode;

/// Fails if nothing can be recorded.
pub fn run() -> ExitCode {
    let report = |name: &str, problem: Option<String>| {
        crate::print(&format!(
            "{name:<24}{}\n",
            problem.as_ref().map_or("yes".into(), |problem| format!("no: {problem}"))
        ));
        problem.is_none()
    };

    crate::print(&format!("{:<24}{}\n", "kernel", system::kernel_release().unwrap_or_default()));
    let allowed =
        report("privileges", kernel::check_privileges().err().map(|error| format!("{error:#}")));
    let btf = kernel::read_btf();
    report("BTF", btf.as_ref().err().map(|error| format!("{error:#}")));
    let Ok(btf) = btf else { return ExitCode::FAILURE };

    // Load the programs for real, but with nothing selected for recording.
    let empty_scope = Scope { layers: vec![Layer::Syscall, Layer::Block], ..Scope::default() };
    let probes = allowed.then(|| Probes::attach(&empty_scope, &[], Bytes::KIB * 4));
    let loads = probes.as_ref().is_some_and(|probes| {
        report("programs load", probes.as_ref().err().map(|error| format!("{error:#}")))
    });
    let failed_to_attach = probes.and_then(Result::ok).map(|probes| probes.unavailable);
    for feature in FEATURES {
        match (feature.missing_requirement(&btf), &failed_to_attach) {
            (None, None) => crate::print(&format!("{:<24}not tested\n", feature.name)),
            (None, Some(failures)) => _ = report(feature.name, failures.get(feature.name).cloned()),
            (missing, _) => _ = report(feature.name, missing),
        }
    }

    let hierarchy = system::cgroup("/".as_ref());
    report(
        "--cgroup",
        hierarchy.err().map(|_| "no cgroup2 file system is mounted under /sys/fs/cgroup".into()),
    );
    if loads { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
