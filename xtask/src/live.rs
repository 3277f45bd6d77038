//! Records real workloads from a cold cache, and holds the simulator and its advice against them.

use crate::checks::Checks;
use crate::product::{ask, number, numbers, record};
use crate::vm::Machine;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use std::process::Command;
use testbed::{LoopDisk, Running, root, shell};

#[derive(clap::Args)]
pub struct Args {
    /// Keep the traces in this folder
    #[arg(long, value_name = "DIR")]
    keep: Option<PathBuf>,
    /// Leave out the runs in the virtual machine
    #[arg(long)]
    no_vm: bool,
}

/// With its toolchain on the disk, so that it faults its programs in.
pub const COMPILE: &str = "chroot . make -s -B -j2 -C zstd";
/// The virtual machine's kernel shows no faults, so there the toolchain stays in memory.
const COMPILE_IN_VM: &str = "cd zstd/common; for source in *.c; do cc --sysroot=/mnt -DZSTD_DISABLE_ASM -S -o /dev/null $source; done";

/// None has a pipeline or a sleeping thread, whose recorded wait would make any prediction right.
const WORKLOADS: [(&str, &str); 6] = [
    ("scan", "dd if=large of=/dev/null bs=16k"),
    ("random", "./random"),
    ("grep", "grep -rc inode usr/include"),
    ("tar", "tar cf /dev/zero usr zstd"),
    ("compile", COMPILE),
    (
        "sqlite",
        "sqlite3 -readonly shop.db 'SELECT sum(amount) FROM orders WHERE customer < 300; SELECT sum(amount) FROM orders'",
    ),
];
const READ_AHEAD_KIB: [u64; 3] = [16, 128, 1024];
const MEMORY_LIMIT: &str = "64M";
const MOST_BYTE_ERROR: f64 = 0.1;
const MOST_MEDIAN_TIME_ERROR: f64 = 0.2;
/// Advice is asked for at the smallest read-ahead, where there is most to gain.
const ADVISED: [&str; 3] = ["scan", "tar", "sqlite"];
const REPEATS: usize = 5;

pub fn populated_disk() -> Result<LoopDisk> {
    let disk = LoopDisk::new(1024)?;
    Command::new(root().join("xtask/live/populate")).arg(&disk.folder).run()?;
    Ok(disk)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

pub fn run(args: &Args) -> Result<()> {
    let (disk, mut checks) = (populated_disk()?, Checks::default());
    let folder = std::path::absolute(args.keep.as_deref().unwrap_or(disk.beside.path()))?;
    std::fs::create_dir_all(&folder)?;
    let mut cases = Vec::new();
    for (name, script) in WORKLOADS {
        for kibibytes in READ_AHEAD_KIB {
            let trace = folder.join(format!("{name}-{kibibytes}.trace.zst"));
            record_cold(&disk, kibibytes, script, &trace)?;
            cases.push((format!("{name} | {kibibytes} KiB"), trace));
        }
    }
    let advice = advice_table(&disk, &folder)?;
    if !args.no_vm {
        record_in_vm(&disk, &folder)?;
        cases.extend(WORKLOADS.map(|(name, _)| {
            (format!("{name} | 128 KiB, VM"), folder.join(format!("{name}-vm.trace.zst")))
        }));
    }

    println!(
        "| Workload | Read-ahead | MiB read | Predicted | Seconds | Predicted |\n|---|---|--:|--:|--:|--:|"
    );
    let (mut missed, mut time_errors) = (Vec::new(), Vec::new());
    for (case, trace) in &cases {
        let found = ask("verify", trace)?;
        let (bytes, time) =
            (number(&found, "/error/file_read_bytes")?, number(&found, "/error/elapsed_s")?);
        let (read, elapsed) = (
            number(&found, "/observed/file_read_bytes")? / 1_048_576.0,
            number(&found, "/observed/elapsed_s")?,
        );
        println!(
            "| {case} | {read:.1} | {:+.1}% | {elapsed:.2} | {:+.1}% |",
            bytes * 100.0,
            time * 100.0
        );
        missed.extend((bytes.abs() > MOST_BYTE_ERROR).then_some(case));
        time_errors.push(time.abs());
    }
    println!("\n{advice}");
    checks.equal("cases whose file bytes are over 10% off", missed, Vec::new());
    let error = median(time_errors);
    checks.that(
        error <= MOST_MEDIAN_TIME_ERROR,
        &format!("the median error of elapsed time is {:.1}%", error * 100.0),
    );
    checks.finish()
}

fn record_cold(disk: &LoopDisk, read_ahead_kib: u64, script: &str, trace: &Path) -> Result<()> {
    disk.set_read_ahead(read_ahead_kib)?;
    disk.chill()?;
    record(trace)
        .current_dir(&disk.folder)
        .args(["--device", &disk.device, "--", "sh", "-c", script])
        .text()
        .map(drop)
}

fn advice_table(disk: &LoopDisk, folder: &Path) -> Result<String> {
    let mut table = "| Workload | Read-ahead | Advised | Predicted gain | Measured gain |\n|---|---|---|--:|--:|\n".to_owned();
    let (first, again) = (READ_AHEAD_KIB[0], disk.beside.path().join("again.trace.zst"));
    for (name, script) in WORKLOADS.into_iter().filter(|(name, _)| ADVISED.contains(name)) {
        let advice = ask("advise", &folder.join(format!("{name}-{first}.trace.zst")))?;
        let advised = number(&advice, "/advice/0/read_ahead_kb")? as u64;
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..REPEATS {
            for (times, kibibytes) in times.iter_mut().zip([first, advised]) {
                record_cold(disk, kibibytes, script, &again)?;
                times.push(number(&ask("verify", &again)?, "/observed/elapsed_s")?);
            }
        }
        let ([before, after], predicted) =
            (times.map(median), numbers(&advice, "/advice", "gain")?[0]);
        table += &format!(
            "| {name} | {first} KiB | {advised} KiB | {:.0}% | {:.0}% |\n",
            predicted * 100.0,
            (1.0 - after / before) * 100.0
        );
    }
    Ok(table)
}

fn record_in_vm(disk: &LoopDisk, folder: &Path) -> Result<()> {
    let mut script = "echo +memory >/sys/fs/cgroup/cgroup.subtree_control\n\
         echo 128 >/sys/block/vda/queue/read_ahead_kb\n"
        .to_owned();
    for (name, workload) in WORKLOADS {
        let (workload, group) = (
            if workload == COMPILE { COMPILE_IN_VM } else { workload },
            format!("/sys/fs/cgroup/{name}"),
        );
        script += &format!(
            "cat >/tmp/workload <<'END'\necho $$ >{group}/cgroup.procs; cd /mnt; {workload}\nEND\n\
             mkdir {group}; echo {MEMORY_LIMIT} >{group}/memory.max\n\
             mount -t ext4 -o ro /dev/vda /mnt\n\
             collector record -o {name}-vm.trace.zst --cgroup {group} --device /dev/vda -- sh /tmp/workload >/dev/null\n\
             umount /mnt\n"
        );
    }
    let programs = "for name in dd grep tar sqlite3 cc; do command -v $name; done; cc -print-prog-name=cc1; cc -print-file-name=include";
    let extras: Vec<PathBuf> = shell(root(), programs).text()?.lines().map(PathBuf::from).collect();
    disk.chill()?;
    let image = disk.beside.path().join("copy");
    Command::new("cp").arg(disk.beside.path().join("image")).arg(&image).run()?;
    let out = Machine { script: &script, disk: &image, extras: &extras }
        .run()
        .context("the workloads failed")?;
    shell(out.path(), r#"cp ./*.trace.zst "$1""#).arg(folder).run()
}
