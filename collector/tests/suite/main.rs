//! Runs the real collector on the running kernel. The tests record only their own commands and loop
//! devices.

mod file_systems;
mod filters;
mod fio_engines;
mod preload;
mod released_036c4bb;
mod replay;
mod safety;
mod syscalls;
mod waits;

use forecache_formats::*;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use testbed::{FileSystem, LoopDisk, Need, RunCommand, lacks, shell};

const COLLECTOR: &str = env!("CARGO_BIN_EXE_collector");

/// Creates an ext4 loop disk, or returns `None` if the test must be skipped.
fn disk(needs: &[Need]) -> Option<LoopDisk> {
    (!lacks(&[&[Need::Root], needs].concat())).then(|| LoopDisk::new(256).unwrap())
}

/// Creates one loop disk for each file system that this machine can make.
fn disks(kinds: &[FileSystem], needs: &[Need]) -> impl Iterator<Item = (FileSystem, LoopDisk)> {
    let is_possible =
        |kind: &&FileSystem| !lacks(&[&[Need::Root, Need::Program(kind.mkfs().0)], needs].concat());
    kinds
        .iter()
        .filter(is_possible)
        .map(|&kind| (kind, LoopDisk::with_file_system(kind, 512).unwrap()))
        .collect::<Vec<_>>()
        .into_iter()
}

fn trace_path(disk: &LoopDisk) -> PathBuf {
    disk.scratch.path().join("test.trace.zst")
}

/// A `collector record` command that runs in the disk's mount point. `options` are separated by spaces.
fn record(disk: &LoopDisk, options: &str) -> Command {
    let mut command = Command::new(COLLECTOR);
    command.env_remove("SUDO_UID").current_dir(&disk.mount_point);
    command
        .args(["record", "--force", "-o"])
        .arg(trace_path(disk))
        .args(options.split_whitespace());
    command
}

/// Runs a setup script on the disk, and then empties the disk's caches.
fn prepare(disk: &LoopDisk, script: &str) {
    shell(&disk.mount_point, script).text().unwrap();
    disk.remount().unwrap();
}

/// Records a script, and returns the recording and the script's output.
fn record_script(disk: &LoopDisk, options: &str, script: &str) -> (Recording, String) {
    let output = record(disk, options).args(["--", "sh", "-ec", script]).text().unwrap();
    (Recording::read(&[trace_path(disk)]), output)
}

fn compile(disk: &LoopDisk, source: &str, options: &str) -> String {
    std::fs::write(disk.scratch.path().join("program.c"), source).unwrap();
    shell(disk.scratch.path(), &format!("cc -o program program.c {options}")).text().unwrap();
    disk.scratch.path().join("program").display().to_string()
}

fn wait_until(what: &str, condition: impl Fn() -> bool) {
    let start_time = Instant::now();
    while !condition() {
        assert!(start_time.elapsed() < Duration::from_secs(60), "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Starts the collector, and returns once it is recording.
fn start(disk: &LoopDisk, options: &str) -> Child {
    let child = record(disk, options).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the recording began", || trace_path(disk).exists());
    child
}

/// Runs a command, checks its exit status and returns its standard error.
fn stderr_of(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

fn signal(child: &Child, name: &str) {
    shell(Path::new("/"), &format!("kill -{name} {}", child.id())).run().unwrap();
}

struct Recording {
    events: Vec<Event>,
    trace: Trace,
}

impl Recording {
    fn read(paths: &[PathBuf]) -> Self {
        let mut events = Vec::new();
        let keep = |batch: Batch| {
            events.extend_from_slice(batch.events);
            Ok::<(), Error>(())
        };
        let trace =
            read(paths.iter().map(Input::path).collect(), &ReadOptions::default(), keep).unwrap();
        Self { events, trace }
    }

    /// The calls on files under `directory`, with their paths relative to it.
    fn calls_under(&self, directory: &Path) -> Vec<(&Event, FileEvent, &str)> {
        let prefix = format!("{}/", directory.display());
        let below = self.events.iter().filter_map(|event| {
            let Kind::File(call) = event.kind else { return None };
            let path = std::str::from_utf8(self.trace.catalog.path(call.file)).ok()?;
            Some((event, call, path.strip_prefix(&prefix)?))
        });
        below.collect()
    }

    fn events_of(&self, program: &str) -> impl Iterator<Item = &Event> {
        let name = |event: &Event| self.trace.catalog.name(event.task.comm);
        self.events.iter().filter(move |event| name(event) == program.as_bytes())
    }

    /// The pauses of a program's threads, each with its time asleep.
    fn pauses_of(&self, program: &str) -> Vec<(Pause, Nanos)> {
        let pause = |event: &Event| match event.kind {
            Kind::Pause(pause) => Some((pause, event.latency?)),
            _ => None,
        };
        self.events_of(program).filter_map(pause).collect()
    }

    fn tid_of(&self, program: &str) -> u32 {
        self.events_of(program).next().unwrap().task.tid
    }

    /// The count and bytes of one operation on the disk's files.
    fn total(&self, disk: &LoopDisk, op: FileOp) -> (u64, u64) {
        let calls =
            self.calls_under(&disk.mount_point).into_iter().filter(|(_, call, _)| call.op == op);
        calls.fold((0, 0), |(count, bytes), (_, call, _)| (count + 1, bytes + call.size.0))
    }

    /// The disk offset of one byte of a file, according to the recorded extents.
    fn disk_offset_of(&self, file: FileId, offset: Bytes) -> Option<Bytes> {
        let same =
            |other| self.trace.catalog.canonical(other) == self.trace.catalog.canonical(file);
        self.events.iter().find_map(|event| match event.kind {
            Kind::Extent(extent)
                if same(extent.file)
                    && (extent.offset..extent.offset + extent.size).contains(&offset) =>
            {
                Some(extent.device_offset + (offset - extent.offset))
            }
            _ => None,
        })
    }

    fn requests(&self, disk: &LoopDisk, op: BlockOp) -> Vec<(&Event, BlockEvent)> {
        let requests = self.events.iter().filter_map(|event| match event.kind {
            Kind::Block(request)
                if request.op == op
                    && self.trace.catalog.device(request.device) == disk.name().as_bytes() =>
            {
                Some((event, request))
            }
            _ => None,
        });
        requests.collect()
    }

    fn counters(&self, disk: &LoopDisk) -> testbed::Counters {
        let bytes = |op| self.requests(disk, op).iter().map(|(_, request)| request.size.0).sum();
        let reads = self.requests(disk, BlockOp::Read).len() as u64;
        testbed::Counters {
            reads,
            read_bytes: bytes(BlockOp::Read),
            write_bytes: bytes(BlockOp::Write),
        }
    }
}

#[test]
fn every_flag_of_the_first_release_is_still_there() {
    testbed::assert_has_flags(env!("CARGO_BIN_EXE_collector"), include_str!("../frozen/flags.txt"));
}
