//! Tests of `collector preload`. Only those that count a disk's requests need root.

use crate::*;
use std::fs;

fn preload(directory: &Path, lines: &str, options: &str) -> Command {
    let plan = directory.join("plan");
    fs::write(&plan, format!("forecache preload 1\n{lines}")).unwrap();
    let mut command = Command::new(COLLECTOR);
    command.current_dir(directory).arg("preload").arg(plan).args(options.split_whitespace());
    command
}

#[test]
fn a_stale_plan_opens_only_regular_files_and_directories_and_counts_the_rest() {
    let directory = tempfile::tempdir().unwrap();
    let script = "printf 12345 >same; printf 123 >shorter; mkfifo pipe; ln -s /dev/zero device; mkdir directory; ln -s loop loop";
    shell(directory.path(), script).run().unwrap();
    let lines = "file 5 0+5 same\nfile - 2+9000000000000000000 ./same\nlist directory\n\
        file 5 0+5 gone\nfile 5 5+5 gone\nlist same/below\n\
        file 5 0+5 shorter\nfile - 0+5 pipe\nlist ./pipe\nfile - 0+5 device\nfile - - ./directory\nfile - 0+5 /proc/self/status\n\
        file - - loop\n";
    assert_eq!(
        stderr_of(&mut preload(directory.path(), lines, ""), 0),
        "preload: read 8 B; 3 files and directories done; skipped 2 missing, 6 changed, 1 unreadable\n"
    );
    assert!(!directory.path().join("gone").exists());
}

#[test]
fn the_command_keeps_its_status_and_does_not_run_on_a_bad_plan() {
    let directory = tempfile::tempdir().unwrap();
    let run = |lines, script, status| {
        stderr_of(preload(directory.path(), lines, "-- sh -c").arg(script), status)
    };
    run("list .\n", "exit 7", 7);
    run("", "kill -TERM $$", 128 + 15);
    assert!(
        run("list .\nerase /\n", "touch ran", 1)
            .contains("plan, line 3: expected batch, list or file")
    );
    assert!(!directory.path().join("ran").exists());
}

#[test]
fn a_command_without_two_dashes_gets_a_suggestion() {
    let text = stderr_of(Command::new(COLLECTOR).args(["record", "make"]), 2);
    assert!(text.contains("`collector record -- make`"), "{text}");
}

#[test]
fn what_was_preloaded_is_not_read_again() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "mkdir tree; for n in $(seq 50); do head -c 20000 /dev/urandom >tree/$n; done");
    let files = (1..=50)
        .map(|name| format!("file 20000 0+20000 {}/tree/{name}\n", disk.mount_point.display()));
    let lines = format!("list {}/tree\n{}", disk.mount_point.display(), String::from_iter(files));
    let before = disk.counters().unwrap();
    stderr_of(&mut preload(disk.scratch.path(), &lines, ""), 0);
    let warmed = disk.counters().unwrap();
    shell(&disk.mount_point, "cat tree/* >/dev/null").run().unwrap();
    assert!((warmed - before).read_bytes >= 50 * 20_480 && (warmed - before).write_bytes == 0);
    assert_eq!(disk.counters().unwrap(), warmed);
}

#[test]
fn the_preloader_stays_within_its_memory_budget_and_exits_with_the_command() {
    let Some(disk) = disk(&[]) else { return };
    prepare(&disk, "head -c 32M /dev/urandom >large");
    let batch = |number: u64| {
        format!(
            "batch {0}\nfile - {0}+1048576 {1}/large\n",
            number << 20,
            disk.mount_point.display()
        )
    };
    let lines: String = (0..32).map(batch).collect();
    let mebibytes_read = |script: &str| {
        disk.remount().unwrap();
        let before = disk.counters().unwrap();
        stderr_of(preload(disk.scratch.path(), &lines, "--memory 4MiB -- sh -c").arg(script), 0);
        (disk.counters().unwrap() - before).read_bytes >> 20
    };
    assert_eq!(mebibytes_read("sleep 1"), 4);
    // The preloader sees only how many bytes were read, not from which file. So it takes its four
    // batches to be finished, and fetches four more.
    assert_eq!(
        mebibytes_read("sleep 0.5; dd if=/dev/zero of=/dev/null bs=10M count=1; sleep 1"),
        8
    );
}
