//! Compares recorded system calls with what the program itself, or strace, reports.

use crate::*;
use std::collections::BTreeMap;

#[test]
fn a_known_sequence_of_calls_is_recorded_exactly_and_matches_the_kernel_counters() {
    let Some(disk) = disk(&[]) else { return };
    let program = compile(&disk, include_str!("pattern.c"), "-w");
    prepare(&disk, "head -c 1M /dev/urandom >data");

    let before = disk.counters().unwrap();
    let (recording, expected) = record_script(
        &disk,
        &format!("--device {}", disk.device),
        &format!("{program}; sync -f ."),
    );
    assert_eq!(recording.counters(&disk), disk.counters().unwrap() - before);

    let mut calls = recording.calls_under(&disk.mount_point);
    calls.retain(|(_, call, _)| call.op != FileOp::Size);
    let lines = calls.iter().map(|(event, call, path)| {
        format!("{} {} {path} {} {}", event.task.pid, event.kind.name(), call.offset.0, call.size.0)
    });
    assert_eq!(lines.collect::<Vec<_>>(), expected.lines().collect::<Vec<_>>());
    assert_eq!(recording.trace.summary.lost_events, 0);

    // The last read is direct I/O, so its request comes from the program, at the extent's offset.
    let (event, direct, _) = calls[calls.len() - 1];
    assert!(direct.flags.contains(Flags::DIRECT));
    let disk_offset = recording.disk_offset_of(direct.file, direct.offset);
    let reads = recording.requests(&disk, BlockOp::Read);
    let (request, _) = reads
        .iter()
        .find(|(_, request)| Some(request.offset) == disk_offset && request.size == direct.size)
        .unwrap();
    assert_eq!(request.task, event.task);
    assert!(request.latency > Some(Nanos::ZERO) && request.latency < event.latency);
    assert!(reads.iter().any(|(_, request)| request.flags.contains(Flags::METADATA)));
    assert!(reads.iter().any(|(_, request)| request.flags.contains(Flags::READAHEAD)));
    assert!(!recording.requests(&disk, BlockOp::Flush).is_empty());

    let child =
        calls.iter().map(|(call, ..)| call.task.pid).find(|&pid| pid != event.task.pid).unwrap();
    let lifecycle = [
        (event.task.pid, Kind::Fork { pid: child, tid: child }),
        (child, Kind::Exit),
        (event.task.pid, Kind::Wait { pid: child }),
    ];
    let positions = lifecycle
        .map(|step| recording.events.iter().position(|event| (event.task.pid, event.kind) == step));
    assert!(positions[0].is_some() && positions.is_sorted(), "{positions:?}");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_32_bit_process_has_64_bit_offsets() {
    let Some(disk) = disk(&[]) else { return };
    let program =
        compile(&disk, include_str!("syscalls_32bit.c"), "-m32 -nostdlib -static -fno-pie -O1");
    prepare(&disk, "truncate -s 5G sparse");

    let (recording, _) = record_script(&disk, "", &program);
    let calls = recording.calls_under(&disk.mount_point);
    let reads = calls
        .iter()
        .filter(|(_, call, _)| call.op == FileOp::Read)
        .map(|(_, call, _)| (call.offset.0, call.size.0));
    assert_eq!(
        reads.collect::<Vec<_>>(),
        [(0, 100), ((1 << 32) + 5, 200), ((1 << 32) + 4096, 300)]
    );
}

#[test]
fn a_reused_inode_is_a_new_file_and_a_container_has_full_paths() {
    let Some(disk) = disk(&[]) else { return };
    let script = "echo 1 >brief; ls -i brief; rm brief; echo 22 >brief; ls -i brief
        mkdir -p deep/er; unshare -mpf sh -c 'mount -t tmpfs none deep/er; echo 333 >deep/er/inside'";
    let (recording, inodes) = record_script(&disk, "", script);
    assert_eq!(inodes.lines().next(), inodes.lines().last());

    let mut writes = recording.calls_under(&disk.mount_point);
    writes.retain(|(_, call, _)| call.op == FileOp::Write);
    assert_eq!(
        writes.iter().map(|(_, call, path)| (*path, call.size.0)).collect::<Vec<_>>(),
        [("brief", 2), ("brief", 3), ("deep/er/inside", 4)]
    );
    let [first, second] =
        [0, 1].map(|index| recording.trace.catalog.canonical(writes[index].1.file));
    assert_ne!(first, second);
}

#[test]
fn a_parallel_build_equals_its_strace_log() {
    let Some(disk) = disk(&[Need::Program("strace"), Need::Program("make")]) else { return };
    prepare(
        &disk,
        r#"mkdir tmp; for n in $(seq 12); do printf '#include <stdio.h>\nvoid f%s(void) { puts("x"); }\n' $n >$n.c; done
        printf 'all.so: $(patsubst %%.c,%%.o,$(wildcard *.c))\n\tar rcs all.a $^\n\tcc -shared -o $@ $^\n' >Makefile"#,
    );

    let log = disk.scratch.path().join("strace.log");
    let (recorded, _) = record_script(
        &disk,
        "",
        &format!(
            "TMPDIR=$PWD/tmp strace -f -ttt -T -y -s0 -o {} make -s -j4 CFLAGS=-fPIC",
            log.display()
        ),
    );

    let by_file = |recording: &Recording| {
        let mut totals = BTreeMap::<_, (u64, u64)>::new();
        for (event, call, path) in [disk.mount_point.as_path(), Path::new("/usr/include")]
            .into_iter()
            .flat_map(|directory| recording.calls_under(directory))
        {
            if matches!(call.op, FileOp::Read | FileOp::Write) {
                let total = totals.entry((path.to_owned(), event.kind.name())).or_default();
                *total = (total.0 + 1, total.1 + call.size.0);
            }
        }
        totals
    };

    let from_strace = by_file(&Recording::read(&[log]));
    assert!(from_strace.len() > 60, "{from_strace:?}");
    assert_eq!(by_file(&recorded), from_strace);
}

#[test]
fn an_unlink_through_a_symbolic_link_finds_its_file() {
    let Some(disk) = disk(&[]) else { return };
    let (recording, _) =
        record_script(&disk, "", "mkdir real; ln -s real alias; echo 1 >alias/file; rm alias/file");
    let mut calls = recording.calls_under(&disk.mount_point);
    calls.retain(|(_, call, _)| matches!(call.op, FileOp::Write | FileOp::Unlink));
    assert_eq!((calls.len(), calls[0].1.file, calls[1].2), (2, calls[1].1.file, "real/file"));
}
