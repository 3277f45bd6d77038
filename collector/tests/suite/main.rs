//! The real collector on the running kernel. It records only its own commands and loop devices.

mod asynchronous;
mod calls;
mod choosing;
mod file_systems;
mod preload;
mod released_036c4bb;
mod replay;
mod safety;
mod waits;

use forecache_formats::*;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use testbed::{FileSystem, LoopDisk, Need, Running, lacks, shell};

const COLLECTOR: &str = env!("CARGO_BIN_EXE_collector");

/// `None` if the test must be skipped.
fn disk(needs: &[Need]) -> Option<LoopDisk> {
    (!lacks(&[&[Need::Root], needs].concat())).then(|| LoopDisk::new(256).unwrap())
}

/// One disk of each kind.
fn disks(kinds: &[FileSystem], needs: &[Need]) -> impl Iterator<Item = (FileSystem, LoopDisk)> {
    let is_possible = |kind: &&FileSystem| {
        !lacks(&[&[Need::Root, Need::Program(kind.maker().0)], needs].concat())
    };
    kinds
        .iter()
        .filter(is_possible)
        .map(|&kind| (kind, LoopDisk::holding(kind, 512).unwrap()))
        .collect::<Vec<_>>()
        .into_iter()
}

fn trace_of(disk: &LoopDisk) -> PathBuf {
    disk.beside.path().join("test.trace.zst")
}

/// Records in the disk's folder. `options` are parted by spaces.
fn record(disk: &LoopDisk, options: &str) -> Command {
    let mut command = Command::new(COLLECTOR);
    command.env_remove("SUDO_UID").current_dir(&disk.folder);
    command.args(["record", "--force", "-o"]).arg(trace_of(disk)).args(options.split_whitespace());
    command
}

fn prepare(disk: &LoopDisk, script: &str) {
    shell(&disk.folder, script).text().unwrap();
    disk.chill().unwrap();
}

/// Returns the script's output too.
fn record_script(disk: &LoopDisk, options: &str, script: &str) -> (Recording, String) {
    let output = record(disk, options).args(["--", "sh", "-ec", script]).text().unwrap();
    (Recording::read(&[trace_of(disk)]), output)
}

fn compile(disk: &LoopDisk, source: &str, options: &str) -> String {
    std::fs::write(disk.beside.path().join("program.c"), source).unwrap();
    shell(disk.beside.path(), &format!("cc -o program program.c {options}")).text().unwrap();
    disk.beside.path().join("program").display().to_string()
}

fn wait_until(what: &str, holds: impl Fn() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(60), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Returns once it is recording.
fn start(disk: &LoopDisk, options: &str) -> Child {
    let child = record(disk, options).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the recording began", || trace_of(disk).exists());
    child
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

    /// The calls on files below `folder`, with their paths from there.
    fn calls_below(&self, folder: &Path) -> Vec<(&Event, FileEvent, &str)> {
        let prefix = format!("{}/", folder.display());
        let below = self.events.iter().filter_map(|event| {
            let Kind::File(call) = event.kind else { return None };
            let path = std::str::from_utf8(self.trace.catalog.path(call.file)).ok()?;
            Some((event, call, path.strip_prefix(&prefix)?))
        });
        below.collect()
    }

    /// The count and bytes of one operation on the disk's files.
    fn total(&self, disk: &LoopDisk, op: FileOp) -> (u64, u64) {
        let calls = self.calls_below(&disk.folder).into_iter().filter(|(_, call, _)| call.op == op);
        calls.fold((0, 0), |(count, bytes), (_, call, _)| (count + 1, bytes + call.size.0))
    }

    /// Where a byte of a file lies on its disk.
    fn place_of(&self, file: FileId, offset: Bytes) -> Option<Bytes> {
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
