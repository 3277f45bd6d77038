//! The test rig: a populated disk with adjustable latency, on which programs are recorded and timed.

use crate::product::{analyzer, record};
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;
use testbed::{LoopDisk, RunCommand, root, shell};

/// With this limit, each block request is exactly one call to the FUSE server.
const MAX_TRANSFER_KIB: u64 = 256;

const TICK_S: f64 = 0.01;
/// The acceptable CPU steal time, as a fraction of a run's length.
const MAX_STEAL_FRACTION: f64 = 0.03;
const MAX_ATTEMPTS: u32 = 5;

/// How long the FUSE server sleeps in each request: a fixed time and a time per KiB, in nanoseconds.
#[derive(Clone, Copy, PartialEq)]
pub struct Speed {
    pub name: &'static str,
    delays: [u64; 2],
}

impl Speed {
    /// Without any delay, the server's own latency is similar to that of an SSD.
    pub const UNDELAYED: Self = Self { name: "undelayed", delays: [0; 2] };
}

pub const FAST: Speed = Speed { name: "fast", delays: [150_000, 1_000] };
pub const SLOW: Speed = Speed { name: "slow", delays: [2_500_000, 12_000] };

#[derive(Clone, Copy, PartialEq)]
pub struct Condition {
    pub name: &'static str,
    pub speed: Speed,
    pub read_ahead_kib: u64,
    pub is_warm: bool,
}

/// The measurements of one run of a program, without the collector.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Measured {
    pub elapsed_s: f64,
    /// The total over all of its processes.
    pub cpu_s: f64,
    pub reads: f64,
    pub read_bytes: f64,
    #[serde(default)]
    pub steal_s: f64,
}

/// The machine's total CPU steal time: the time that the hypervisor has given to other guests.
fn steal_s() -> Result<f64> {
    let counts = fs::read_to_string("/proc/stat")?;
    let ticks = counts.split_whitespace().nth(8).context("/proc/stat has no steal time")?;
    Ok(ticks.parse::<f64>()? * TICK_S)
}

struct FuseServer {
    process: Child,
    directory: TempDir,
}

impl Drop for FuseServer {
    fn drop(&mut self) {
        let _ =
            Command::new("umount").arg("--lazy").arg(self.directory.path().join("served")).status();
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

pub struct Rig {
    /// Declared first, so that it is dropped before the server that backs it.
    pub disk: LoopDisk,
    delays: File,
    _server: FuseServer,
}

pub fn populate(disk: &LoopDisk) -> Result<()> {
    Command::new(root().join("xtask/live/populate")).arg(&disk.mount_point).run()
}

impl Rig {
    /// Creates a disk that serves `channels` requests concurrently.
    pub fn new(channels: u64) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        fs::write(
            directory.path().join("delays"),
            [0, 0, channels].map(u64::to_ne_bytes).as_flattened(),
        )?;
        let script = r#"cc -O2 -o slow_disk "$1" $(pkg-config --cflags --libs fuse3); mkdir served
            truncate -s 1G image; mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 image"#;
        shell(directory.path(), script).arg(root().join("xtask/live/slow_disk.c")).run()?;

        let mut serve = Command::new(directory.path().join("slow_disk"));
        let process = serve.current_dir(&directory).args(["image", "delays", "served"]).spawn()?;
        let delays = File::options().write(true).open(directory.path().join("delays"))?;
        let file = directory.path().join("served/disk");
        let start_time = Instant::now();
        let server = FuseServer { process, directory };
        while !file.exists() {
            ensure!(
                start_time.elapsed() < Duration::from_secs(10),
                "the FUSE server did not start"
            );
            std::thread::sleep(Duration::from_millis(10));
        }

        let mut disk = LoopDisk::from_image(&file)?;
        disk.limit_transfers(MAX_TRANSFER_KIB)?;
        populate(&disk)?;
        Ok(Self { disk, delays, _server: server })
    }

    fn set_delays(&self, delays: [u64; 2]) -> Result<()> {
        Ok(self.delays.write_all_at(delays.map(u64::to_ne_bytes).as_flattened(), 0)?)
    }

    /// Sets up a condition. A warm cache is made by running the script once on a cold one.
    pub fn prepare(&self, condition: Condition, script: &str) -> Result<()> {
        self.set_delays([0; 2])?;
        self.disk.set_read_ahead(condition.read_ahead_kib)?;
        self.disk.remount()?;
        if condition.is_warm {
            shell(&self.disk.mount_point, &format!("({script}) >/dev/null; sync -f .")).text()?;
        }
        self.set_delays(condition.speed.delays)
    }

    /// Records a script, and returns the CPU steal time during the recording.
    pub fn record(&self, condition: Condition, script: &str, trace: &Path) -> Result<f64> {
        self.retry_on_steal(condition, script, || self.record_once(script, trace))
            .map(|((), steal)| steal)
    }

    pub fn measure(&self, condition: Condition, script: &str) -> Result<Measured> {
        let (measured, steal_s) =
            self.retry_on_steal(condition, script, || self.measure_once(script))?;
        Ok(Measured { steal_s, ..measured })
    }

    /// Repeats a run, whatever its result, until it has little CPU steal time or the attempts run out.
    /// The FUSE server needs a CPU for every request, so steal time makes the disk slower.
    fn retry_on_steal<T>(
        &self,
        condition: Condition,
        script: &str,
        run: impl Fn() -> Result<T>,
    ) -> Result<(T, f64)> {
        let mut tries = 1;
        loop {
            self.prepare(condition, script)?;
            let before = steal_s()?;
            let start_time = Instant::now();
            let result = run()?;
            let steal = steal_s()? - before;
            if tries == MAX_ATTEMPTS
                || steal <= TICK_S * 1.5 + MAX_STEAL_FRACTION * start_time.elapsed().as_secs_f64()
            {
                return Ok((result, steal));
            }
            tries += 1;
        }
    }

    fn record_once(&self, script: &str, trace: &Path) -> Result<()> {
        let mut recorder = record(trace);
        recorder.current_dir(&self.disk.mount_point).args([
            "--device",
            &self.disk.device,
            "--",
            "sh",
            "-ec",
            script,
        ]);
        quietly(&mut recorder).run()
    }

    /// Runs a script with the cache in its current state.
    pub fn measure_once(&self, script: &str) -> Result<Measured> {
        use wait4::Wait4;
        let before = self.disk.counters()?;
        let start_time = Instant::now();
        let ended = quietly(&mut shell(&self.disk.mount_point, script)).spawn()?.wait4()?;
        let elapsed_s = start_time.elapsed().as_secs_f64();
        let read = self.disk.counters()? - before;
        ensure!(ended.status.success(), "{script} ended with {}", ended.status);

        let cpu_s = (ended.rusage.utime + ended.rusage.stime).as_secs_f64();
        Ok(Measured {
            elapsed_s,
            cpu_s,
            reads: read.reads as f64,
            read_bytes: read.read_bytes as f64,
            steal_s: 0.0,
        })
    }

    /// Writes a disk model fitted to a variety of direct reads and writes, at queue depths up to `depth`.
    pub fn calibrate(&self, condition: Condition, depth: usize, model: &Path) -> Result<()> {
        let trace = model.with_extension("trace.zst");
        self.record(condition, &format!("./probe large {depth}"), &trace)?;
        let arguments = format!(
            "compare -p lru -c 1MiB --disk measured:max-transfer={MAX_TRANSFER_KIB}KiB --save-disk"
        );
        analyzer(&arguments).arg(model).arg(trace).text().map(drop)
    }
}

fn quietly(command: &mut Command) -> &mut Command {
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null())
}
