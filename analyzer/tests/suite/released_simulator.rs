//! A program written against the `forecache_sim` API of release 036c4bb. It uses every public item
//! and every option name. It must never be edited.

use forecache_sim::{
    Block, Bytes, Disk, Error, ErrorKind, Evictor, Fetches, Nanos, Operation, Options, Plugin,
    Prefetcher, Request, Result, RunResult, Setup, Trace, check_policy,
};
use std::collections::{BTreeSet, HashSet, VecDeque};
use std::fmt::Debug;
use std::path::PathBuf;

/// Every option that `Options::set` takes, with each word that it takes.
const OPTIONS: &[(&str, &[&str])] = &[
    ("from", &["native", "strace", "msr", "csv"]),
    ("columns", &["time=1:s,op=2,offset=3,size=4"]),
    ("time-unit", &["ns", "us", "ms", "s"]),
    ("skip-bad", &["true", "false"]),
    ("start", &["1ms"]),
    ("end", &["1h"]),
    ("volume", &["sd*|vd*"]),
    ("process", &["grep"]),
    ("path", &["*.{c,h}"]),
    ("op", &["read", "read,write,fault"]),
    ("disk", &["none", "ssd", "fixed:access=19ms"]),
    ("disks", &["4"]),
    ("raid", &["0", "5", "10"]),
    ("stripe", &["128KiB"]),
    ("arrays", &["2"]),
    ("volumes", &["shared", "separate"]),
    ("write-policy", &["through", "back:age=10s:limit=20%"]),
    ("write-buffer", &["1MiB"]),
    ("replay", &["open", "closed"]),
    ("think", &["100us"]),
    ("load", &["1.5"]),
    ("cpus", &["2"]),
    ("initial", &["cold", "recorded", "warm"]),
    ("machine", &["recorded"]),
    ("hit-time", &["1us"]),
    ("driver-time", &["10us"]),
    ("warmup", &["0", "10%", "100blocks"]),
    ("charge-metadata", &["true", "false"]),
    ("hints", &["window"]),
    ("rules", &["rules.toml"]),
    ("load-table", &["table.json"]),
    ("seed", &["7"]),
    ("block-size", &["8KiB"]),
    ("layer", &["syscall", "block"]),
    ("jobs", &["1"]),
    ("memory", &["1GiB"]),
];

fn recording() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/frozen/grep-1.0.trace.zst")
}

/// FIFO, with only the required methods.
#[derive(Default)]
struct Queue(VecDeque<Block>);

impl Evictor for Queue {
    fn admit(&mut self, block: Block) {
        self.0.push_back(block);
    }

    fn hit(&mut self, _: Block) {}

    fn victim(&mut self) -> Option<Block> {
        self.0.pop_front()
    }

    fn forget(&mut self, block: Block) {
        self.0.retain(|&held| held != block);
    }
}

/// FIFO, with the optional methods too.
struct FullQueue(Queue);

impl Evictor for FullQueue {
    fn admit(&mut self, block: Block) {
        assert_eq!(block.to_string(), format!("block {} of file {}", block.index(), block.file()));
        assert_eq!(HashSet::from([block, block]).len(), BTreeSet::from([block]).len());
        self.0.admit(block);
    }

    fn hit(&mut self, block: Block) {
        self.0.hit(block);
    }

    fn victim(&mut self) -> Option<Block> {
        self.0.victim()
    }

    fn forget(&mut self, block: Block) {
        self.0.forget(block);
    }

    fn admit_prefetched(&mut self, block: Block) {
        self.0.admit_prefetched(block);
    }

    fn first_use(&mut self, block: Block) {
        self.0.first_use(block);
    }
}

/// Prefetches this many blocks after each read.
struct Lookahead(u64);

impl Prefetcher for Lookahead {
    fn requested(&mut self, request: &Request, fetches: &mut Fetches<'_>) {
        let Request { first, last, blocks, misses, late_hits, write, pid, now, .. } = *request;
        let _: (u32, u32, Nanos) = (first.file(), pid, now);
        assert_eq!(last.index() - first.index() + 1, blocks);
        assert!(misses + late_hits <= blocks);
        if let Some(next) = last.offset(1i64).filter(|_| !write) {
            fetches.add(next, self.0);
        }
    }

    fn metadata(&self) -> Bytes {
        Bytes(64)
    }
}

struct Idle;

impl Prefetcher for Idle {
    fn requested(&mut self, _: &Request, _: &mut Fetches) {}
}

struct Constant(Nanos);

impl Disk for Constant {
    fn service(&mut self, operation: &Operation) -> Nanos {
        let Operation { offset, size, write, now, .. } = *operation;
        let _: (Bytes, Bytes, bool, Nanos) = (offset, size, write, now);
        self.0
    }
}

fn assert_has_every_field(run: &RunResult) {
    let _: [&String; 7] =
        [&run.trace, &run.policy, &run.knowledge, &run.disk, &run.replay, &run.layer, &run.layout];
    let _: [&Option<String>; 2] = [&run.hints, &run.assumption];
    let _: (usize, bool) = (run.disks, run.saturated);
    let _: [Bytes; 3] = [run.cache_bytes, run.block_bytes, run.metadata_bytes];
    let _: [Bytes; 2] = [run.disk_read_bytes, run.disk_write_bytes];
    let _: [u64; 2] = [run.disk_reads, run.disk_writes];
    assert_eq!(run.references, run.hits + run.late_hits + run.misses);
    assert_eq!(run.prefetched, run.prefetch_used + run.prefetch_wasted + run.prefetch_resident);
    let _: [Option<f64>; 19] = [
        run.hit_ratio,
        run.read_hit_ratio,
        run.prefetch_accuracy,
        run.prefetch_coverage,
        run.utilization,
        run.io_overhead,
        run.byte_overhead,
        run.stall_s,
        run.compute_s,
        run.driver_s,
        run.elapsed_s,
        run.io_wait_s,
        run.drain_s,
        run.mean_response_ms,
        run.p99_response_ms,
        run.mean_read_response_ms,
        run.p99_read_response_ms,
        run.mean_write_response_ms,
        run.p99_write_response_ms,
    ];
    let read_back: RunResult = serde_json::from_value(serde_json::json!(run)).unwrap();
    assert_eq!(read_back, run.clone());
}

#[test]
fn plugins_give_the_results_of_the_built_in_parts() -> Result<()> {
    Plugin::evictor("old-queue", |_| Ok(Queue::default())).register()?;
    let full_queue: Plugin = Plugin::evictor("old-full-queue", |setup: &Setup<'_>| {
        assert!(setup.capacity() > 0usize && setup.block_size() > Bytes::ZERO);
        Ok(FullQueue(Queue::default()))
    });
    full_queue.summary("FIFO").register()?;
    Plugin::prefetcher("old-ahead", |setup| Ok(Lookahead(setup.parameter::<u64>("depth")?)))
        .parameter("depth", "1", "blocks to prefetch")
        .register()?;
    Plugin::prefetcher("old-idle", |_| Ok(Idle)).register()?;
    Plugin::disk("old-disk", |setup| Ok(Constant(Nanos(setup.parameter("ns")?))))
        .parameter("ns", "1000", "service time")
        .register()?;

    let mut options = Options::new();
    options.set("disk", "old-disk:ns=500000:channels=2")?.set("block_size", "4KiB")?;
    let mut trace: Trace = Trace::load([recording()], &options)?;
    let policies = ["old-full-queue+old-ahead:depth=4", "fifo+obl:blocks=4", "old-queue+old-idle"];
    let runs: Vec<RunResult> = trace.compare(&policies, &["10%"])?;
    assert_eq!((runs[0].hits, runs[0].elapsed_s), (runs[1].hits, runs[1].elapsed_s));
    assert_eq!((runs[0].metadata_bytes, runs[2].prefetched), (Bytes(64), 0));
    runs.iter().for_each(assert_has_every_field);

    assert_eq!(trace.compare(&["lru"], &[])?.len(), 3);
    let _: Vec<String> = trace.warnings();
    let _: fn(&str) = check_policy;
    Ok(())
}

#[test]
fn every_option_is_taken() -> Result<(), Error> {
    for (name, values) in OPTIONS {
        for value in *values {
            Options::default().set(name, value)?.set(&name.replace('-', "_"), value)?;
        }
    }
    Ok(())
}

#[test]
fn errors_have_their_kinds() {
    let error = Options::new().set("no-such-option", "1").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Setting);
    let error = Trace::load(["/no/such/trace"], &Options::new()).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Trace);

    use ErrorKind::{Interrupted, Memory, Policy, SettingsFile, System, Workload};
    for kind in [SettingsFile, Workload, Memory, Policy, System, Interrupted] {
        let error = Error::new(kind, 7);
        assert_eq!((error.kind(), error.to_string()), (kind, "7".into()));
    }
    assert_eq!(Error::from(std::io::Error::other("refused")).kind(), System);
}

#[test]
fn types_keep_their_traits() {
    fn is_error<T: std::error::Error + From<forecache_formats::Error>>() {}
    fn is_shared<T: Clone + Debug + Send + Sync + 'static>() {}
    fn is_copied<T: Copy + Debug + Send + Sync>() {}
    fn is_sent<T: Send + Sync>() {}

    is_error::<Error>();
    is_shared::<(Error, Options, RunResult)>();
    is_copied::<(Block, ErrorKind, Request, Operation)>();
    is_sent::<(Trace, Plugin)>();
}
