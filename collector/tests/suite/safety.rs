//! Tests of a trace's permissions, of anonymization, and of what remains after a failure.

use crate::filters::READS;
use crate::*;
use std::os::unix::fs::MetadataExt;

const NOBODY: u32 = 65_534;

#[test]
fn without_privilege_there_is_one_message_and_no_file() {
    let directory = tempfile::tempdir().unwrap();
    let is_root = directory.path().metadata().unwrap().uid() == 0;
    if is_root && lacks(&[Need::Program("setpriv")]) {
        return;
    }
    let drop = if is_root { "setpriv --bounding-set=-all --inh-caps=-all" } else { "" };
    let text = stderr_of(
        shell(directory.path(), &format!(r#"{drop} "$1" record -- true"#)).arg(COLLECTOR),
        1,
    );
    assert!(text.lines().count() == 1 && text.contains("sudo"), "{text}");
    assert_eq!(std::fs::read_dir(directory.path()).unwrap().count(), 0);
    let report =
        shell(directory.path(), &format!(r#"! {drop} "$1" doctor"#)).arg(COLLECTOR).text().unwrap();
    assert!(
        report.lines().any(|line| line.starts_with("privileges") && line.contains("no: ")),
        "{report}"
    );
    assert!(report.contains("not tested"), "{report}");
}

#[test]
fn the_trace_is_private_is_owned_by_the_sudo_user_and_is_overwritten_only_with_force() {
    let Some(disk) = disk(&[]) else { return };
    let mut sudo = record(&disk, "");
    sudo.envs([("SUDO_UID", NOBODY.to_string()), ("SUDO_GID", NOBODY.to_string())]);
    let text = stderr_of(sudo.args(["--", "sh", "-c", "echo as $(id -u) $(id -G) >&2; exit 7"]), 7);
    assert!(text.contains("as 65534 65534\n") && text.contains(", 0 lost"), "{text}");
    let file = trace_path(&disk).metadata().unwrap();
    let bytes = std::fs::read(trace_path(&disk)).unwrap();
    assert_eq!((file.mode() & 0o777, file.uid()), (0o600, NOBODY));

    let again = stderr_of(
        Command::new(COLLECTOR).args(["record", "-o"]).arg(trace_path(&disk)).args(["--", "true"]),
        1,
    );
    assert!(again.contains("--force"), "{again}");
    assert!(
        stderr_of(&mut record(&disk, "-- no-such-program"), 1)
            .contains("no-such-program cannot be run")
    );
    assert_eq!(std::fs::read(trace_path(&disk)).unwrap(), bytes);
}

#[test]
fn anonymizing_hides_names_and_keeps_the_tree() {
    let Some(disk) = disk(&[Need::Program("zstd")]) else { return };
    prepare(
        &disk,
        "mkdir secret; head -c 1234 /dev/zero | tee secret/plans >secret/wages; cp /bin/cat secret/snooper",
    );
    let (recording, _) =
        record_script(&disk, "--anonymize", "secret/snooper secret/plans secret/wages | wc -c");
    let plain = shell(disk.scratch.path(), "zstd -dc test.trace.zst").text().unwrap();
    assert!(["secret", "plans", "wages", "snooper"].iter().all(|word| !plain.contains(word)));
    let mut reads = recording.calls_under(Path::new(""));
    reads.retain(|(_, call, _)| call.op == FileOp::Read && call.size.0 == 1234);
    let [one, other] = [0, 1].map(|index| Path::new(reads[index].2));
    assert!(one != other && one.parent() == other.parent());
    assert_eq!(one.components().count(), disk.mount_point.components().count() + 1);
}

#[test]
fn with_a_tiny_ring_recorded_plus_lost_is_the_true_count() {
    let Some(disk) = disk(&[]) else { return };
    // The sleeps let the ring buffer drain, and the first read caches the whole file, so that only
    // read events can be lost.
    let source = "#include <fcntl.h>\n#include <unistd.h>
        int main(void) { static char byte, all[1 << 20]; usleep(500000); int file = open(\"data\", O_RDONLY);
          pread(file, all, sizeof all, 0); usleep(500000);
          for (int at = 1; at < 200000; at++) pread(file, &byte, 1, at);
          usleep(500000); }";
    let program = compile(&disk, source, "-w");
    prepare(&disk, "head -c 1M /dev/urandom >data");
    record(&disk, &format!("--layers syscall --no-waits --buffer-size 64KiB -- {program}"))
        .text()
        .unwrap();
    let recording = Recording::read(&[trace_path(&disk)]);
    let recorded = recording.total(&disk, FileOp::Read).0;
    let lost = recording.trace.summary.lost_events;
    assert!(lost > 0);
    assert_eq!(recorded + lost, 200_000);
}

#[test]
fn after_sigkill_all_but_the_last_moment_is_readable() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data");
    let script = format!("{READS}; sleep 2; kill -KILL $PPID");
    assert!(
        !record(&disk, "").args(["--", "sh", "-c", &script]).output().unwrap().status.success()
    );
    let recording = Recording::read(&[trace_path(&disk)]);
    assert!(recording.trace.summary.truncated);
    assert_eq!(recording.total(&disk, FileOp::Read), (50_000, 800_000));
}

#[test]
fn a_full_disk_is_an_error_and_leaves_a_readable_trace() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 1M /dev/urandom >data; mkdir small");
    let script = format!(
        r#"mount -t tmpfs -o size=64k none small
        ! "$0" record -o small/cut.trace.zst -- sh -c 'head -c 10 data >/dev/null; sleep 2; {READS}; {READS}' 2>&1
        cp small/cut.trace.zst ."#
    );
    let text = Command::new("unshare")
        .current_dir(&disk.mount_point)
        .args(["-m", "sh", "-ec", &script, COLLECTOR])
        .text()
        .unwrap();
    assert!(text.contains("error: small/cut.trace.zst cannot be written: No space"), "{text}");
    let recording = Recording::read(&[disk.mount_point.join("cut.trace.zst")]);
    assert!(recording.trace.summary.truncated && recording.total(&disk, FileOp::Read).0 > 0);
}

#[test]
fn under_nohup_a_hangup_does_not_stop_the_recording() {
    let Some(disk) = disk(&[]) else { return };
    let script =
        r#"nohup "$1" record -o "$2" -- sh -c 'kill -HUP $PPID $$; sleep 0.5; echo 12 >late'"#;
    shell(&disk.mount_point, script).arg(COLLECTOR).arg(trace_path(&disk)).text().unwrap();
    assert_eq!(Recording::read(&[trace_path(&disk)]).total(&disk, FileOp::Write), (1, 3));
}

#[test]
fn the_command_does_not_start_if_the_trace_cannot_be_written() {
    let Some(disk) = disk(&[]) else { return };
    let script = r#"mkdir full; mount -t tmpfs -o size=8k none full; echo old >full/trace; head -c 4k /dev/zero >full/rest
        ! "$0" record --force -o full/trace -- touch started 2>&1; ls -A . full; cat full/trace"#;
    let text = Command::new("unshare")
        .current_dir(&disk.mount_point)
        .args(["-m", "sh", "-ec", script, COLLECTOR])
        .text()
        .unwrap();
    assert!(
        text.contains("No space")
            && !text.contains("started")
            && text.ends_with("full:\nrest\ntrace\nold\n"),
        "{text}"
    );
}
