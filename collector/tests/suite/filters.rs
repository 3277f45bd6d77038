//! Tests of the filters, the size and time limits, and rotation.

use crate::*;
use std::io::Write;

#[test]
fn pid_records_already_open_files_and_children_but_no_other_process() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 5000 /dev/urandom | tee early >unrelated");
    let mut chosen = shell(
        &disk.mount_point,
        "exec 3<early; touch ready; read go; dd bs=1000 count=2 of=/dev/null status=none <&3",
    )
    .stdin(Stdio::piped())
    .spawn()
    .unwrap();
    wait_until("the file was open", || disk.mount_point.join("ready").exists());

    let mut collector = start(&disk, &format!("--pid {}", chosen.id()));
    std::fs::read(disk.mount_point.join("unrelated")).unwrap();
    writeln!(chosen.stdin.as_mut().unwrap()).unwrap();
    assert!(chosen.wait().unwrap().success() && collector.wait().unwrap().success());

    let recording = Recording::read(&[trace_path(&disk)]);
    let calls = recording.calls_under(&disk.mount_point);
    let reads = calls
        .iter()
        .filter(|(_, call, _)| call.op == FileOp::Read)
        .map(|(_, call, path)| (*path, call.offset.0));
    assert_eq!(reads.collect::<Vec<_>>(), [("early", 0), ("early", 1000)]);
    assert!(
        recording
            .requests(&disk, BlockOp::Read)
            .iter()
            .all(|(event, _)| event.task.pid != std::process::id())
    );
}

#[test]
fn device_alone_records_only_block_requests_until_ctrl_c() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    disk.set_read_ahead(64).unwrap();

    let before = disk.counters().unwrap();
    let mut collector = start(&disk, &format!("--device {}", disk.device));
    shell(&disk.mount_point, "cp data copy; sync -f .; fstrim .; sync -f .").run().unwrap();
    signal(&collector, "INT");
    assert!(collector.wait().unwrap().success());

    let recording = Recording::read(&[trace_path(&disk)]);
    assert_eq!(recording.counters(&disk), disk.counters().unwrap() - before);
    assert!(
        !recording.trace.summary.truncated
            && !recording.requests(&disk, BlockOp::Discard).is_empty()
    );
    assert!(recording.events.iter().all(|event| event.kind.layer() != Some(Layer::Syscall)));
    assert!(recording.events.iter().any(|event| matches!(event.kind, Kind::Load(_))));
    let described =
        recording.trace.header.devices.iter().find(|device| device.name == disk.name()).unwrap();
    assert_eq!(
        (described.size, described.read_ahead),
        (Some(Bytes::MIB * 256), Some(Bytes::KIB * 64))
    );
}

pub const READS: &str = "dd if=data of=/dev/null bs=16 count=50000 status=none";

#[test]
fn rotation_keeps_every_event_and_limits_are_respected() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    let parts = |options: &str| {
        record(&disk, options).args(["--", "sh", "-c", READS]).text().unwrap();
        let all =
            std::fs::read_dir(disk.scratch.path()).unwrap().map(|entry| entry.unwrap().path());
        all.filter(|path| path.to_string_lossy().contains("test.part")).collect::<Vec<_>>()
    };

    let all = parts("--rotate-size 32KiB");
    assert!(
        all.len() > 2 && all.iter().all(|part| part.metadata().unwrap().len() <= 32 << 10),
        "{all:?}"
    );
    assert_eq!(Recording::read(&all).total(&disk, FileOp::Read), (50_000, 800_000));
    assert_eq!(parts("--rotate-size 32KiB --keep 2").len(), 2);

    let (limited, _) = record_script(&disk, "--max-size 32KiB", READS);
    assert!(trace_path(&disk).metadata().unwrap().len() <= 32 << 10);
    assert!(
        (1..50_000).contains(&limited.total(&disk, FileOp::Read).0)
            && !limited.trace.summary.truncated
    );

    let (timed, _) = record_script(&disk, "--duration 200ms", &format!("sleep 2; {READS}"));
    assert_eq!(timed.total(&disk, FileOp::Read), (0, 0));
}
