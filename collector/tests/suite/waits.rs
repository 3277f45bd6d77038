//! Tests of the recorded causes of waits, and of the detection of pages that were already cached.

use crate::*;
use std::collections::BTreeMap;

/// For each channel, the bytes sent and received.
fn bytes_by_channel(recording: &Recording) -> BTreeMap<u32, [u64; 2]> {
    let mut channels = BTreeMap::<u32, [u64; 2]>::new();
    for event in &recording.events {
        if let Kind::Send(transfer) | Kind::Receive(transfer) = event.kind {
            let side = usize::from(matches!(event.kind, Kind::Receive(_)));
            channels.entry(transfer.channel).or_default()[side] += transfer.size.0;
        }
    }
    channels
}

#[test]
fn pipe_transfers_and_wake_up_causes_are_recorded_except_with_no_waits() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    let script = "(sleep 0.2; exec dd if=data bs=4k status=none) | cksum >/dev/null";
    let (recording, _) = record_script(&disk, "", script);
    assert_eq!(bytes_by_channel(&recording).into_values().collect::<Vec<_>>(), [[1 << 20; 2]]);

    let longest =
        |program| *recording.pauses_of(program).iter().max_by_key(|(_, asleep)| *asleep).unwrap();
    let (sleep, asleep) = longest("sleep");
    let (wait, _) = longest("cksum");
    assert_eq!((sleep.cause, sleep.flags.contains(PauseFlags::ONLY_SLEEPS)), (Cause::Timer, true));
    assert!(asleep >= Nanos::MILLISECOND * 150, "{asleep:?}");
    assert_eq!((wait.cause, wait.waker), (Cause::Thread, recording.tid_of("dd")));
    let for_disk = PauseFlags::UNINTERRUPTIBLE | PauseFlags::IN_CALL;
    assert!(recording.pauses_of("dd").iter().any(|(pause, _)| pause.flags.contains(for_disk)));
    let cpus = &recording.trace.header.options["cpus"];
    assert_eq!(*cpus, std::thread::available_parallelism().unwrap().to_string());

    let (without_waits, _) = record_script(&disk, "--no-waits", script);
    assert!(
        bytes_by_channel(&without_waits).is_empty() && without_waits.pauses_of("sleep").is_empty()
    );
    assert!(!without_waits.trace.header.options.contains_key("waits"));
}

#[test]
fn both_ends_of_a_socket_are_one_connection_and_shared_memory_is_not_recorded() {
    let Some(disk) = disk(&[]) else { return };
    let (recording, _) = record_script(&disk, "", &compile(&disk, include_str!("waits.c"), "-w"));
    let mut totals: Vec<_> = bytes_by_channel(&recording)
        .into_iter()
        .map(|(channel, bytes)| (channel / 2, bytes))
        .collect();
    totals.sort_unstable();
    assert_eq!(totals, [(1, [10; 2]), (1, [1000; 2]), (2, [10; 2]), (2, [1000; 2])]);

    // Each child is woken by its parent, even though a TCP packet is delivered in a softirq.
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
fn pages_that_were_already_cached_are_distinguished_from_read_ahead() {
    let Some(disk) = disk(&[Need::Tracepoint("mm_filemap_add_to_page_cache")]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    disk.set_read_ahead(0).unwrap();
    shell(&disk.mount_point, "dd if=data of=/dev/null bs=4k skip=100 count=20").text().unwrap();
    disk.set_read_ahead(128).unwrap();
    let (recording, _) = record_script(&disk, "", "cksum data data");
    let calls = recording.calls_under(&disk.mount_point);
    let cached = calls.iter().map(|(_, call, _)| call).filter(|call| call.op == FileOp::Cached);
    let pages: Vec<u64> =
        cached.flat_map(|call| call.offset.0 / 4096..(call.offset + call.size).0 / 4096).collect();
    assert_eq!(pages, (100..120).collect::<Vec<_>>());
}
