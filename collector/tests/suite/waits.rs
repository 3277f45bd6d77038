//! Why threads waited, and which pages were cached.

use crate::*;
use std::collections::BTreeMap;

impl Recording {
    /// For each channel, the bytes sent and received.
    fn passages(&self) -> BTreeMap<u32, [u64; 2]> {
        let mut channels = BTreeMap::<u32, [u64; 2]>::new();
        for event in &self.events {
            if let Kind::Send(passage) | Kind::Receive(passage) = event.kind {
                let side = usize::from(matches!(event.kind, Kind::Receive(_)));
                channels.entry(passage.channel).or_default()[side] += passage.size.0;
            }
        }
        channels
    }

    /// The pauses of a program's threads, each with its time asleep.
    fn pauses_of(&self, program: &str) -> Vec<(Pause, Nanos)> {
        let own = self
            .events
            .iter()
            .filter(|event| self.trace.catalog.name(event.task.comm) == program.as_bytes());
        let pause = |event: &Event| match event.kind {
            Kind::Pause(pause) => Some((pause, event.latency?)),
            _ => None,
        };
        own.filter_map(pause).collect()
    }

    fn tid_of(&self, program: &str) -> u32 {
        let is_named =
            |event: &&Event| self.trace.catalog.name(event.task.comm) == program.as_bytes();
        self.events.iter().find(is_named).unwrap().task.tid
    }
}

#[test]
fn a_pipe_s_bytes_and_each_sleep_s_cause_are_recorded_unless_left_out() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    let script = "(sleep 0.2; exec dd if=data bs=4k status=none) | cksum >/dev/null";
    let (recording, _) = record_script(&disk, "", script);
    assert_eq!(recording.passages().into_values().collect::<Vec<_>>(), [[1 << 20; 2]]);

    let longest =
        |program| *recording.pauses_of(program).iter().max_by_key(|(_, asleep)| *asleep).unwrap();
    let ((nap, asleep), (wait, _)) = (longest("sleep"), longest("cksum"));
    assert_eq!((nap.cause, nap.flags.contains(PauseFlags::ONLY_SLEEPS)), (Cause::Timer, true));
    assert!(asleep >= Nanos::MILLISECOND * 150, "{asleep:?}");
    assert_eq!((wait.cause, wait.waker), (Cause::Thread, recording.tid_of("dd")));
    let for_disk = PauseFlags::UNINTERRUPTIBLE | PauseFlags::IN_CALL;
    assert!(recording.pauses_of("dd").iter().any(|(pause, _)| pause.flags.contains(for_disk)));
    let cpus = &recording.trace.header.options["cpus"];
    assert_eq!(*cpus, std::thread::available_parallelism().unwrap().to_string());

    let (bare, _) = record_script(&disk, "--no-waits", script);
    assert!(bare.passages().is_empty() && bare.pauses_of("sleep").is_empty());
    assert!(!bare.trace.header.options.contains_key("waits"));
}

#[test]
fn both_ends_of_a_socket_are_one_connection_and_shared_memory_is_no_file() {
    let Some(disk) = disk(&[]) else { return };
    let (recording, _) = record_script(&disk, "", &compile(&disk, include_str!("waits.c"), "-w"));
    let mut totals: Vec<_> =
        recording.passages().into_iter().map(|(channel, bytes)| (channel / 2, bytes)).collect();
    totals.sort_unstable();
    assert_eq!(totals, [(1, [10; 2]), (1, [1000; 2]), (2, [10; 2]), (2, [1000; 2])]);

    // Each child is woken by its parent, though a TCP packet arrives in a soft interrupt.
    let is_long_wait = |(pause, asleep): &&(Pause, Nanos)| {
        pause.cause == Cause::Thread
            && pause.waker == recording.tid_of("program")
            && *asleep > Nanos::MILLISECOND * 30
    };
    assert_eq!(recording.pauses_of("program").iter().filter(is_long_wait).count(), 2);
    let is_shared = |event: &Event| {
        let Kind::File(call) = event.kind else { return false };
        let path = String::from_utf8_lossy(recording.trace.catalog.path(call.file));
        call.op.transfers() && (path.contains("segment") || path.contains("dev/zero"))
    };
    assert!(!recording.events.iter().any(is_shared));
}

#[test]
fn the_pages_that_were_cached_are_told_from_those_that_were_read_ahead() {
    let Some(disk) = disk(&[Need::Tracepoint("mm_filemap_add_to_page_cache")]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    disk.set_read_ahead(0).unwrap();
    shell(&disk.folder, "dd if=data of=/dev/null bs=4k skip=100 count=20").text().unwrap();
    disk.set_read_ahead(128).unwrap();
    let (recording, _) = record_script(&disk, "", "cksum data data");
    let calls = recording.calls_below(&disk.folder);
    let cached = calls.iter().map(|(_, call, _)| call).filter(|call| call.op == FileOp::Cached);
    let pages: Vec<u64> =
        cached.flat_map(|call| call.offset.0 / 4096..(call.offset + call.size).0 / 4096).collect();
    assert_eq!(pages, (100..120).collect::<Vec<_>>());
}
