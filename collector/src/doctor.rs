//! `collector doctor`

use crate::kernel::{self, FEATURES, Probes, Scope};
use crate::system;
use forecache_formats::{Bytes, Layer};
use std::process::ExitCode;

/// Fails if nothing can be recorded.
pub fn run() -> ExitCode {
    let report = |name: &str, fault: Option<String>| {
        crate::print(&format!(
            "{name:<24}{}\n",
            fault.as_ref().map_or("yes".into(), |fault| format!("no: {fault}"))
        ));
        fault.is_none()
    };
    crate::print(&format!("{:<24}{}\n", "kernel", system::kernel_release().unwrap_or_default()));
    let allowed =
        report("privileges", kernel::check_privileges().err().map(|error| format!("{error:#}")));
    let btf = kernel::read_btf();
    report("BTF", btf.as_ref().err().map(|error| format!("{error:#}")));
    let Ok(btf) = btf else { return ExitCode::FAILURE };

    // The programs are really loaded, with nobody to record.
    let nobody = Scope { layers: vec![Layer::Syscall, Layer::Block], ..Scope::default() };
    let probes = allowed.then(|| Probes::attach(&nobody, &[], Bytes::KIB * 4));
    let loads = probes.as_ref().is_some_and(|probes| {
        report("programs load", probes.as_ref().err().map(|error| format!("{error:#}")))
    });
    let refused = probes.and_then(Result::ok).map(|probes| probes.unavailable).unwrap_or_default();
    for feature in FEATURES {
        report(feature.name, feature.lack(&btf).or(refused.get(feature.name).cloned()));
    }
    let hierarchy = system::cgroup("/".as_ref());
    report(
        "--cgroup",
        hierarchy.err().map(|_| "no cgroup2 file system is mounted under /sys/fs/cgroup".into()),
    );
    if loads { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
