//! Records fio with each I/O engine, and compares with fio's totals and the kernel's counters.

use crate::*;
use std::collections::BTreeSet;

fn check(engine: &str, needs: &[Need]) {
    let Some(disk) = disk(&[&[Need::Program("fio")], needs].concat()) else { return };
    for (direct, pattern) in [(0, "randread"), (1, "randread"), (0, "randwrite"), (1, "randwrite")]
    {
        prepare(&disk, "head -c 8M /dev/urandom >data");
        let script = format!(
            "fio --name=job --filename=data --ioengine={engine} --direct={direct} --rw={pattern} --bs=8k --io_size=2m --iodepth=8 --invalidate=0 --output-format=json 2>&-; sync -f ."
        );

        let before = disk.counters().unwrap();
        let (recording, report) =
            record_script(&disk, &format!("--device {}", disk.device), &script);
        let case = format!("{engine} {pattern} direct={direct}");
        assert_eq!(recording.counters(&disk), disk.counters().unwrap() - before, "{case}");
        assert_eq!(recording.trace.summary.lost_events, 0, "{case}");

        let report: serde_json::Value =
            serde_json::from_str(&report[report.find('{').unwrap()..]).unwrap();
        for (name, call, fault) in
            [("read", FileOp::Read, FileOp::Fault), ("write", FileOp::Write, FileOp::WriteFault)]
        {
            let [count, bytes] = ["total_ios", "io_bytes"]
                .map(|field| report["jobs"][0][name][field].as_u64().unwrap());
            if engine == "mmap" {
                // With direct=1, fio's mmap engine syncs and drops the page after each access.
                let faults = recording
                    .calls_under(&disk.mount_point)
                    .into_iter()
                    .filter(|(_, call, _)| call.op == fault);
                let pages: BTreeSet<u64> = faults
                    .flat_map(|(_, call, _)| {
                        call.offset.0 / 4096..(call.offset + call.size).0 / 4096
                    })
                    .collect();
                assert_eq!(pages.len() as u64, bytes / 4096, "{case}: pages of {name}s");
            } else {
                assert_eq!(recording.total(&disk, call), (count, bytes), "{case}: {name}s");
            }
        }

        // fio's random map makes it access each offset exactly once.
        let calls = recording.calls_under(&disk.mount_point);
        let offsets: BTreeSet<u64> = calls
            .iter()
            .filter(|(_, call, _)| call.op.transfers())
            .map(|(_, call, _)| call.offset.0 / 8192)
            .collect();
        assert_eq!(offsets.len(), 256, "{case}");
    }
}

#[test]
fn psync() {
    check("psync", &[]);
}

#[test]
fn libaio() {
    check("libaio", &[]);
}

#[test]
fn io_uring() {
    check("io_uring", &[Need::Tracepoint("io_uring_complete")]);
}

#[test]
fn mmap() {
    check("mmap", &[Need::Tracepoint("mm_filemap_fault")]);
}
