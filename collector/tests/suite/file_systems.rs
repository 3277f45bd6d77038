//! Behaviour that must be the same on ext4, XFS, Btrfs and overlayfs, and their individual features.

use crate::*;
use std::collections::BTreeSet;

/// The calls on the disk's files, except for open, size and cached-page events.
fn calls(recording: &Recording, disk: &LoopDisk) -> Vec<String> {
    let mut calls = recording.calls_under(&disk.mount_point);
    calls.retain(|(_, call, _)| !matches!(call.op, FileOp::Open | FileOp::Size | FileOp::Cached));
    let show = |(event, call, path): &(&Event, FileEvent, &str)| {
        format!("{} {path} {} {}", event.kind.name(), call.offset.0, call.size.0)
    };
    calls.iter().map(show).collect()
}

#[test]
fn the_known_sequence_is_recorded_exactly_and_requests_match_the_extents() {
    for (kind, disk) in disks(&FileSystem::ALL, &[]) {
        let program = compile(&disk, include_str!("pattern.c"), "-w");
        // In the first 8 MiB of Btrfs, logical addresses equal device offsets, so fill those first.
        prepare(&disk, "head -c 16M /dev/zero >filler; sync -f .; head -c 1M /dev/urandom >data");

        let (recording, expected) =
            record_script(&disk, &format!("--device {}", disk.device), &program);
        let mut calls = recording.calls_under(&disk.mount_point);
        calls.retain(|(_, call, _)| call.op != FileOp::Size);
        let lines = calls.iter().map(|(event, call, path)| {
            format!(
                "{} {} {path} {} {}",
                event.task.pid,
                event.kind.name(),
                call.offset.0,
                call.size.0
            )
        });
        assert_eq!(lines.collect::<Vec<_>>(), expected.lines().collect::<Vec<_>>(), "{kind:?}");

        let direct = calls[calls.len() - 1].1;
        let catalog = &recording.trace.catalog;
        assert_eq!(
            catalog.device(catalog.identity(direct.file).device.unwrap()),
            disk.name().as_bytes()
        );
        let disk_offset = recording.disk_offset_of(direct.file, direct.offset);
        // Btrfs splits a direct read where its buffer is not yet in memory.
        let is_direct_read = |(_, request): &(&Event, BlockEvent)| {
            Some(request.offset) == disk_offset && request.flags.contains(Flags::SYNC)
        };
        assert!(
            recording.requests(&disk, BlockOp::Read).iter().any(is_direct_read),
            "{kind:?}: {disk_offset:?}"
        );
    }
}

#[test]
fn a_mapped_program_is_recorded_under_the_path_used_to_run_it() {
    for (kind, disk) in disks(&FileSystem::ALL, &[Need::Tracepoint("mm_filemap_fault")]) {
        prepare(&disk, "mkdir bin; cp /bin/true bin/program");
        let (recording, _) = record_script(&disk, "", "bin/program");
        let paths =
            recording.calls_under(Path::new("")).into_iter().map(|(.., path)| format!("/{path}"));
        let paths: BTreeSet<String> = paths.filter(|path| path.ends_with("/program")).collect();
        assert_eq!(
            paths,
            [format!("{}/bin/program", disk.mount_point.display())].into(),
            "{kind:?}"
        );
    }
}

#[test]
fn fallocate_sync_file_range_and_syncfs_are_recorded() {
    for (kind, disk) in disks(&FileSystem::ALL, &[]) {
        let program = compile(&disk, include_str!("clones.c"), "-w");

        let (recording, _) = record_script(&disk, "", &format!("{program} sync"));
        let expected = [
            "allocate log 0 1048576",
            "write log 0 65536",
            "write_back log 0 32768",
            "write_back log 32768 0",
            "punch log 4096 8192",
        ];
        assert_eq!(calls(&recording, &disk), expected, "{kind:?}");

        let synced = recording.events.iter().filter_map(|event| match event.kind {
            Kind::SyncAll { device } => {
                Some(device.map(|device| recording.trace.catalog.device(device)))
            }
            _ => None,
        });
        // overlayfs does not reveal which disk it writes to.
        assert_eq!(
            synced.collect::<Vec<_>>(),
            [(kind != FileSystem::Overlay).then(|| disk.name().as_bytes())]
        );
    }
}

#[test]
fn reflinks_are_recorded_as_clones_and_copies_as_reads_and_writes() {
    for (kind, disk) in disks(&FileSystem::ALL, &[]) {
        let program = compile(&disk, include_str!("clones.c"), "-w");
        prepare(&disk, "head -c 8M /dev/urandom >data");

        let before = disk.counters().unwrap();
        let (recording, _) = record_script(&disk, "", &format!("{program} clone"));
        let is_shared = (disk.counters().unwrap() - before).read_bytes < 8 << 20;
        assert_eq!(is_shared, matches!(kind, FileSystem::Xfs | FileSystem::Btrfs));

        let copied = [
            "read data 0 8388608",
            "write whole 0 8388608",
            "read data 1 5000",
            "write unaligned 0 5000",
        ];
        let cloned = [
            "clone_from data 0 8388608",
            "clone whole 0 8388608",
            "read data 1 5000",
            "write unaligned 0 5000",
            "clone_from data 0 8388608",
            "clone linked 0 8388608",
            "clone_from data 4096 8192",
            "clone part 16384 8192",
        ];
        assert_eq!(
            calls(&recording, &disk),
            if is_shared { &cloned[..] } else { &copied },
            "{kind:?}"
        );
    }
}

#[test]
fn btrfs_subvolumes_have_distinct_files_and_its_read_ahead_setting_is_used() {
    for (_, disk) in disks(&[FileSystem::Btrfs], &[]) {
        prepare(
            &disk,
            "for name in a b; do btrfs subvolume create $name; done; head -c 1M /dev/urandom | tee a/data >b/data; btrfs subvolume snapshot a c",
        );
        let setting = "/sys/fs/btrfs/$(findmnt -no UUID . | grep . || blkid -s UUID -o value $(findmnt -no SOURCE .))/bdi/read_ahead_kb";
        shell(&disk.mount_point, &format!("echo 1000 >{setting}")).run().unwrap();

        let (recording, inodes) =
            record_script(&disk, "", "stat -c %i */data; cat */data >/dev/null");
        assert_eq!(inodes, "257\n257\n257\n");

        let calls = recording.calls_under(&disk.mount_point);
        let reads = calls.iter().filter(|(_, call, _)| call.op == FileOp::Read);
        assert_eq!(
            reads
                .map(|(_, call, _)| recording.trace.catalog.canonical(call.file))
                .collect::<BTreeSet<_>>()
                .len(),
            3
        );
        assert_eq!(recording.total(&disk, FileOp::Cached), (0, 0));
        let described =
            recording.trace.header.devices.iter().find(|device| device.name == disk.name());
        assert_eq!(described.unwrap().read_ahead, Some(Bytes::KIB * 1000));
    }
}

#[test]
fn io_uring_completions_that_overflow_their_queue_are_recorded() {
    for (kind, disk) in disks(&FileSystem::ALL, &[Need::Tracepoint("io_uring_cqe_overflow")]) {
        let program = compile(&disk, include_str!("clones.c"), "-w");
        shell(&disk.mount_point, "head -c 1M /dev/urandom >data").run().unwrap();
        for labels in ["", "shared"] {
            let (recording, _) = record_script(&disk, "", &format!("{program} overflow {labels}"));
            let reads = (0..256).map(|page| format!("read data {} 4096", page * 4096));
            let expected: BTreeSet<String> =
                reads.chain([format!("hint data 0 {}", 1u64 << 33)]).collect();
            assert_eq!(
                calls(&recording, &disk).into_iter().collect::<BTreeSet<_>>(),
                expected,
                "{kind:?} {labels}"
            );
            assert_eq!(
                (recording.total(&disk, FileOp::Read).0, recording.trace.summary.lost_events),
                (256, 0)
            );
        }
    }
}

#[test]
fn the_parts_that_are_kept_have_the_size_and_extents_of_their_files() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    let script = "exec <data; for _ in $(seq 40); do head -c 100 >/dev/null; sleep 0.1; done";
    record(&disk, "--rotate-time 500ms --keep 2 -- sh -c").arg(script).text().unwrap();

    let files = std::fs::read_dir(disk.scratch.path()).unwrap().map(|entry| entry.unwrap().path());
    let recording = Recording::read(
        &files.filter(|path| path.to_string_lossy().contains(".part")).collect::<Vec<_>>(),
    );
    let calls = recording.calls_under(&disk.mount_point);
    assert!(
        recording.trace.header.part > 3
            && recording.disk_offset_of(calls[0].1.file, Bytes::ZERO).is_some()
    );
    assert_eq!((calls[0].1.op, calls[0].1.size), (FileOp::Size, Bytes::MIB));
}
