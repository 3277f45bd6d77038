//! A populated disk of any speed, on which programs are recorded and timed.

use crate::product::{analyzer, record};
use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use tempfile::TempDir;
use testbed::{LoopDisk, Running, root, shell};

/// With this, each request is one call to the FUSE server.
const MAX_TRANSFER_KIB: u64 = 256;

const TICK_S: f64 = 0.01;
/// As a share of a run's length.
const MOST_STOLEN: f64 = 0.03;
const MOST_TRIES: u32 = 5;

/// What the server sleeps in each request: a time, and a time for each KiB, in nanoseconds.
#[derive(Clone, Copy, PartialEq)]
pub struct Speed {
    pub name: &'static str,
    delays: [u64; 2],
}

impl Speed {
    /// The server alone takes about as long as a flash drive.
    pub const UNDELAYED: Self = Self { name: "undelayed", delays: [0; 2] };
}

pub const QUICK: Speed = Speed { name: "quick", delays: [150_000, 1_000] };
pub const SLOW: Speed = Speed { name: "slow", delays: [2_500_000, 12_000] };

#[derive(Clone, Copy, PartialEq)]
pub struct Condition {
    pub name: &'static str,
    pub speed: Speed,
    pub read_ahead_kib: u64,
    pub is_warm: bool,
}

/// One run of a program with no recorder.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Measured {
    pub elapsed_s: f64,
    /// Of all its processes.
    pub cpu_s: f64,
    pub reads: f64,
    pub read_bytes: f64,
    #[serde(default)]
    pub stolen_s: f64,
}

/// The processor time that a hypervisor has so far given to other guests.
fn stolen_s() -> Result<f64> {
    let counts = fs::read_to_string("/proc/stat")?;
    let ticks = counts.split_whitespace().nth(8).context("/proc/stat has no steal time")?;
    Ok(ticks.parse::<f64>()? * TICK_S)
}

struct Server {
    process: Child,
    folder: TempDir,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ =
            Command::new("umount").arg("--lazy").arg(self.folder.path().join("served")).status();
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

pub struct Bed {
    /// It is dropped before the server beneath it.
    pub disk: LoopDisk,
    delays: File,
    _server: Server,
}

pub fn populate(disk: &LoopDisk) -> Result<()> {
    Command::new(root().join("xtask/live/populate")).arg(&disk.folder).run()
}

impl Bed {
    /// It serves `channels` requests at once.
    pub fn new(channels: u64) -> Result<Self> {
        let folder = tempfile::tempdir()?;
        fs::write(
            folder.path().join("delays"),
            [0, 0, channels].map(u64::to_ne_bytes).as_flattened(),
        )?;
        let script = r#"cc -O2 -o slow_disk "$1" $(pkg-config --cflags --libs fuse3); mkdir served
            truncate -s 1G image; mkfs.ext4 -q -b 4096 -E lazy_itable_init=0,lazy_journal_init=0 image"#;
        shell(folder.path(), script).arg(root().join("xtask/live/slow_disk.c")).run()?;
        let mut serve = Command::new(folder.path().join("slow_disk"));
        let process = serve.current_dir(&folder).args(["image", "delays", "served"]).spawn()?;
        let delays = File::options().write(true).open(folder.path().join("delays"))?;
        let (file, began) = (folder.path().join("served/disk"), Instant::now());
        let server = Server { process, folder };
        while !file.exists() {
            ensure!(began.elapsed() < Duration::from_secs(10), "the FUSE server did not start");
            std::thread::sleep(Duration::from_millis(10));
        }
        let mut disk = LoopDisk::over(&file)?;
        disk.limit_transfers(MAX_TRANSFER_KIB)?;
        populate(&disk)?;
        Ok(Self { disk, delays, _server: server })
    }

    fn set_delays(&self, delays: [u64; 2]) -> Result<()> {
        Ok(self.delays.write_all_at(delays.map(u64::to_ne_bytes).as_flattened(), 0)?)
    }

    /// A warm cache is what one run of the script leaves in a cold one.
    pub fn prepare(&self, condition: Condition, script: &str) -> Result<()> {
        self.set_delays([0; 2])?;
        self.disk.set_read_ahead(condition.read_ahead_kib)?;
        self.disk.chill()?;
        if condition.is_warm {
            shell(&self.disk.folder, &format!("({script}) >/dev/null; sync -f .")).text()?;
        }
        self.set_delays(condition.speed.delays)
    }

    /// Returns the time that was stolen meanwhile.
    pub fn record(&self, condition: Condition, script: &str, trace: &Path) -> Result<f64> {
        self.undisturbed(condition, script, || self.record_once(script, trace))
            .map(|((), stolen)| stolen)
    }

    pub fn measure(&self, condition: Condition, script: &str) -> Result<Measured> {
        let (measured, stolen_s) =
            self.undisturbed(condition, script, || self.measure_once(script))?;
        Ok(Measured { stolen_s, ..measured })
    }

    /// The FUSE server needs a processor for every request, so a run that a hypervisor has robbed was
    /// on a slower disk. It is made again, whatever its result, and the last try stands.
    fn undisturbed<T>(
        &self,
        condition: Condition,
        script: &str,
        run: impl Fn() -> Result<T>,
    ) -> Result<(T, f64)> {
        let mut tries = 1;
        loop {
            self.prepare(condition, script)?;
            let (before, began) = (stolen_s()?, Instant::now());
            let (result, stolen) = (run()?, stolen_s()? - before);
            if tries == MOST_TRIES
                || stolen <= TICK_S * 1.5 + MOST_STOLEN * began.elapsed().as_secs_f64()
            {
                return Ok((result, stolen));
            }
            tries += 1;
        }
    }

    fn record_once(&self, script: &str, trace: &Path) -> Result<()> {
        let mut recorder = record(trace);
        recorder.current_dir(&self.disk.folder).args([
            "--device",
            &self.disk.device,
            "--",
            "sh",
            "-ec",
            script,
        ]);
        quietly(&mut recorder).run()
    }

    /// In whatever state the cache is.
    pub fn measure_once(&self, script: &str) -> Result<Measured> {
        use wait4::Wait4;
        let (before, began) = (self.disk.counters()?, Instant::now());
        let ended = quietly(&mut shell(&self.disk.folder, script)).spawn()?.wait4()?;
        let (elapsed_s, read) = (began.elapsed().as_secs_f64(), self.disk.counters()? - before);
        ensure!(ended.status.success(), "{script} ended with {}", ended.status);
        let cpu_s = (ended.rusage.utime + ended.rusage.stime).as_secs_f64();
        Ok(Measured {
            elapsed_s,
            cpu_s,
            reads: read.reads as f64,
            read_bytes: read.read_bytes as f64,
            stolen_s: 0.0,
        })
    }

    /// Writes a model of the disk, fitted to direct reads and writes of every kind, up to `depth` at once.
    pub fn calibrate(&self, condition: Condition, depth: usize, model: &Path) -> Result<()> {
        let trace = model.with_extension("trace.zst");
        self.record(condition, &format!("./probe large {depth}"), &trace)?;
        let words = format!(
            "compare -p lru -c 1MiB --disk measured:max-transfer={MAX_TRANSFER_KIB}KiB --save-disk"
        );
        analyzer(&words).arg(model).arg(trace).text().map(drop)
    }
}

fn quietly(command: &mut Command) -> &mut Command {
    command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null())
}
