use super::*;
use crate::device::DiskSpec;
use crate::policy::Spec;
use crate::replay::{self, InitialCache, Outcome, Run, Settings};
use crate::study::{Plan, UNLIMITED_CACHE};
use crate::testing::{BLOCK, MS, TraceBuilder, seeded};
use forecache_formats::{DeviceInfo, FileEvent, FileIdentity, FileOp, Kind, Nanos};
use proptest::prelude::*;

fn loaded(trace: &TraceBuilder, disk: &str, capacity: u64) -> (Study, RecordedMachine) {
    let mut plan = Plan::on(disk).unwrap();
    plan.options.mark_hidden_waits = true;
    plan.options.preload = true;
    plan.settings.initial = InitialCache::Recorded;
    let mut study = trace.study(&plan);
    study.prepare(&[Spec::known("linux")]).unwrap();
    (
        study,
        RecordedMachine { settings: plan.settings, capacity, fit: None, assumptions: Vec::new() },
    )
}

/// Each of `count` files has one block, which is read after `think`.
fn small_files(count: u64, think: Nanos) -> TraceBuilder {
    let mut trace = TraceBuilder::new(1);
    for file in 0..count {
        trace.call(FileOp::Size, file, 0, BLOCK.0).after(think).call(
            FileOp::Read,
            file,
            0,
            BLOCK.0,
        );
    }
    trace
}

fn preloaded(trace: &TraceBuilder, disk: &str, capacity: u64) -> Outcome {
    let (study, machine) = loaded(trace, disk, capacity);
    let settings =
        Settings { preload: true, disk: DiskSpec::parse(disk).unwrap(), ..machine.settings };
    replay::simulate(&study.workload, &Run::new(&settings, &Spec::known("linux"), capacity))
        .unwrap()
}

#[test]
fn a_preloader_overlaps_the_disk_with_the_program_and_with_itself() {
    let trace = small_files(64, MS);
    // At queue depth 1, the last read ends at 64 x 10 ms. At queue depth 16, the first 16 reads end
    // at 10 ms, and from then on the program's 63 ms of think time is the bottleneck: 10 + 63 ms.
    assert_eq!(preloaded(&trace, "fixed:access=10ms", UNLIMITED_CACHE).elapsed(), 0.64);
    assert_eq!(preloaded(&trace, "parallel:access=10ms", UNLIMITED_CACHE).elapsed(), 0.073);
}

#[test]
fn a_preloader_waits_for_the_program_and_reads_nothing_twice() {
    let outcome = preloaded(&small_files(2000, MS), "parallel:access=100us", 600);
    assert_eq!(
        (outcome.traffic.reads, outcome.counts.misses, outcome.counts.prefetch_wasted),
        (2000, 0, 0)
    );
}

#[test]
fn a_preload_plan_lists_data_read_from_disk_and_merges_nearby_ranges() {
    let mut trace = TraceBuilder::new(1);
    trace.call(FileOp::Size, 1, 0, 600_000).call(FileOp::Write, 1, 400_000, 4096);
    for offset in [590_000, 0, 135_168, 278_528, 401_408] {
        trace.call(FileOp::Read, 1, offset, 100);
    }
    trace.call(FileOp::Open, 2, 0, 0).call(FileOp::Truncate, 2, 0, 0);
    trace.call(FileOp::Write, 2, 0, 9000).call(FileOp::Read, 2, 0, 9000).call(
        FileOp::List,
        3,
        0,
        4096,
    );
    let mut text = Vec::new();
    loaded(&trace, "hdd", UNLIMITED_CACHE).0.workload.preload.plan.write(&mut text).unwrap();
    // Pages 0 and 33 have 32 between them, and pages 33 and 68 have 34. Page 98 was written first, and f2 is new.
    let expected =
        ["batch 0", "file 600000 0+139264,278528+4096 f1", "file 600000 589824+4096 f1", "list f3"];
    assert_eq!(String::from_utf8(text).unwrap().lines().skip(2).collect::<Vec<_>>(), expected);
}

#[test]
fn time_is_broken_down_by_the_cause_of_each_wait() {
    let mut trace = small_files(3, MS);
    trace.call(FileOp::Write, 9, 0, BLOCK.0).call(FileOp::Sync, 9, 0, 0);
    let (study, machine) = loaded(&trace, "fixed:access=10ms", UNLIMITED_CACHE);
    let time = advise(&study, &machine, None, "trace").unwrap().time;
    assert_eq!(
        [time.computing_s, time.file_data_s, time.metadata_s, time.writes_s, time.other_s],
        [0.003, 0.03, 0.0, 0.01, 0.0]
    );
}

#[test]
fn the_read_ahead_command_names_the_device_that_was_read() {
    let mut trace = TraceBuilder::new(1);
    for (name, blocks, is_cached) in [("warm", 4000, true), ("cold", 1000, false)] {
        let mut device = DeviceInfo::default();
        device.name = name.into();
        device.read_ahead = Some(BLOCK);
        trace.header.devices.push(device);
        let device = Some(trace.catalog.add_device(name.as_bytes()));
        let file =
            trace.catalog.add_file(FileIdentity { device, ..FileIdentity::default() }, b"data");
        let mut call = |op, first, count| {
            _ = trace.push(Kind::File(FileEvent::new(op, file, BLOCK * first, BLOCK * count)))
        };
        call(if is_cached { FileOp::Cached } else { FileOp::Size }, 0, blocks);
        (0..blocks).for_each(|block| call(FileOp::Read, block, 1));
    }
    let (study, machine) = loaded(&trace, "fixed:access=10ms", UNLIMITED_CACHE);
    let advice = advise(&study, &machine, None, "trace").unwrap().advice;
    let finding = advice.iter().find(|finding| finding.topic == "read-ahead").unwrap();
    let command = finding.command.as_ref().unwrap();
    assert!(command.ends_with("| sudo tee /sys/block/cold/queue/read_ahead_kb"), "{command}");
}

#[test]
fn shell_quoting_escapes_every_special_character() {
    assert_eq!(
        [shell_quote("a/b.c"), shell_quote("it's $(x)"), shell_quote("")],
        ["a/b.c", r"'it'\''s $(x)'", "''"]
    );
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn advice_does_not_contradict_itself(
        calls in prop::collection::vec((1u32..4, 0u64..4, 0u64..200, 1u64..20, 0u64..400, 0u8..8), 1..60),
        disk in prop::sample::select(vec!["hdd", "nvme", "fixed:access=20us", "parallel:access=0"]),
        capacity in prop::sample::select(vec![16, 100, UNLIMITED_CACHE]),
        cpus in 1usize..3,
    ) {
        let mut trace = small_files(1, MS);
        for (pid, file, first, blocks, think, kind) in calls {
            let op = [FileOp::Write, FileOp::Sync].get(usize::from(kind)).copied().unwrap_or(FileOp::Read);
            trace.process(pid).after(Nanos::MICROSECOND * think).call(op, file + 1, BLOCK.0 * first, BLOCK.0 * blocks);
        }
        let (study, mut machine) = loaded(&trace, disk, capacity);
        machine.settings.costs.driver = Nanos::MICROSECOND * 30;
        machine.settings.cpus = Some(cpus);
        let found = advise(&study, &machine, None, "trace").unwrap();

        let TimeSpent { computing_s, file_data_s, metadata_s, writes_s, other_s } = found.time;
        prop_assert!((computing_s + file_data_s + metadata_s + writes_s + other_s - found.elapsed_s).abs() < 1e-9);
        prop_assert!(found.advice.is_sorted_by(|one, next| one.gain >= next.gain));
        for finding in found.advice.iter().chain([&found.bound]) {
            prop_assert!((found.bound.elapsed_s..=found.elapsed_s).contains(&finding.elapsed_s), "{finding:?}");
            prop_assert!((finding.gain_low..=finding.gain_high).contains(&finding.gain), "{finding:?}");
            prop_assert!((finding.low_s..=finding.high_s).contains(&finding.elapsed_s), "{finding:?}");
            prop_assert_eq!(finding.act, finding.command.is_some());
        }
        let chosen = found.advice.iter().find(|finding| finding.topic == "read-ahead").unwrap();
        prop_assert!(found.read_ahead.iter().all(|trial| trial.elapsed_s * 1.03 >= chosen.elapsed_s));
    }
}
