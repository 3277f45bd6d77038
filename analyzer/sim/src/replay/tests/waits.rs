//! Replays recordings that have pause events on faster and slower disks. All times are in
//! milliseconds, and the expected ones are worked out by hand.

use crate::policy::Spec;
use crate::replay::{self, InitialCache, Outcome, Run, UnknownWaitMode};
use crate::study::Plan;
use crate::testing::*;
use forecache_formats::*;
use proptest::prelude::*;

const CHUNK: Bytes = Bytes(64 << 10);

/// Builds a recording from events in any order. Thread 1 forks the others at the start.
#[derive(Debug)]
struct Recording(TraceBuilder);

impl Recording {
    fn new(threads: u32) -> Self {
        let mut trace = TraceBuilder::new(1000);
        let options = [("waits", "true"), ("cached_pages", "true"), ("command", "test")];
        trace.header.options.extend(options.map(|(name, value)| (name.into(), value.into())));
        trace.push(Kind::Exec);
        (2..=threads).for_each(|pid| _ = trace.push(Kind::Fork { pid, tid: pid }));
        Self(trace)
    }

    fn at(&mut self, thread: u32, time: u64) -> &mut TraceBuilder {
        self.0.now = MS * time;
        self.0.process(thread)
    }

    /// Reads a block of the thread's own file that no other read touches.
    fn read(&mut self, thread: u32, time: u64, lasting: u64) -> &mut Self {
        self.at(thread, time)
            .call(FileOp::Read, thread.into(), BLOCK.0 * time, BLOCK.0)
            .lasting(MS * lasting);
        self
    }

    fn slept(
        &mut self,
        thread: u32,
        [from, to]: [u64; 2],
        cause: Cause,
        waker: u32,
        flags: PauseFlags,
    ) -> &mut Self {
        let mut pause = Pause::new(cause);
        pause.waker = waker;
        pause.flags = flags;
        self.at(thread, to).push(Kind::Pause(pause)).lasting(MS * (to - from));
        self
    }

    fn woken(&mut self, thread: u32, span: [u64; 2], waker: u32) -> &mut Self {
        self.slept(thread, span, Cause::Thread, waker, PauseFlags::empty())
    }

    fn request(
        &mut self,
        thread: u32,
        [from, to]: [u64; 2],
        op: BlockOp,
        flags: Flags,
    ) -> &mut Self {
        let mut request =
            BlockEvent::new(op, self.0.catalog.add_device(b"volume"), BLOCK * from, BLOCK);
        request.flags = flags;
        self.at(thread, from).push(Kind::Block(request)).lasting(MS * (to - from));
        self
    }

    fn exits(&mut self, thread: u32, time: u64) -> &mut Self {
        self.at(thread, time).push(Kind::Exit);
        self
    }

    fn sorted(&self) -> TraceBuilder {
        let mut trace = self.0.clone();
        trace.events.sort_by_key(|event| event.time);
        trace
    }

    fn run(&self, access: u64, change: impl FnOnce(&mut Plan)) -> Outcome {
        let mut plan = on(&format!("fixed:access={access}ms"));
        change(&mut plan);
        self.sorted().run(&plan, "lru", 100)
    }

    fn elapsed_ms_with(&self, access: u64, change: impl FnOnce(&mut Plan)) -> f64 {
        timing(&self.run(access, change)).elapsed.as_millis()
    }

    /// Returns the elapsed time on a disk whose access time is `access` milliseconds.
    fn elapsed_ms(&self, access: u64) -> f64 {
        self.elapsed_ms_with(access, |_| {})
    }
}

#[test]
fn a_directory_walk_that_reads_no_file_depends_on_its_own_disk() {
    let mut recording = Recording::new(1);
    recording.request(1, [0, 10], BlockOp::Read, Flags::METADATA);
    recording.slept(1, [0, 10], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE).exits(1, 11);
    let elapsed = |recording: &Recording| {
        recording.elapsed_ms_with(3, |plan| {
            plan.options.mark_hidden_waits = true;
            plan.settings.array.separate_volumes = true;
        })
    };
    assert_eq!(elapsed(&recording), 4.0);
    // The file is on a different volume from the directory.
    assert_eq!(elapsed(recording.read(1, 10, 0)), 7.0);
}

/// Thread 1 reads and sends four chunks, and thread 2 computes for 2 ms on each. After its last send,
/// thread 1 computes for `tail` more.
fn pipeline(access: u64, tail: u64) -> Recording {
    let mut recording = Recording::new(2);
    let mut free = 0;
    for sent in (1..=4).map(|chunk| chunk * access) {
        recording
            .read(1, sent - access, access)
            .at(1, sent)
            .push(Kind::Send(IpcTransfer::new(2, CHUNK)));
        if free < sent {
            recording.woken(2, [free, sent], 1);
        }
        recording.at(2, free.max(sent)).push(Kind::Receive(IpcTransfer::new(2, CHUNK)));
        free = free.max(sent) + 2;
    }
    recording.exits(1, 4 * access + tail).exits(2, free);
    recording
}

#[test]
fn a_pipeline_runs_at_the_speed_of_its_slower_stage() {
    // On a slow disk, the last chunk is sent after four reads. On a fast one, the first chunk is sent
    // after one read, and from then on the receiver is never idle.
    assert_eq!([20, 10, 1].map(|access| pipeline(10, 0).elapsed_ms(access)), [82.0, 42.0, 9.0]);
    // After the first chunk, this recording has no wake-up that shows the dependency.
    assert_eq!(pipeline(1, 0).elapsed_ms(10), 42.0);
}

#[test]
fn a_sender_waits_for_space_in_the_pipe() {
    // The pipe holds one chunk, and the third is received at 5 ms. Only then can the sender start
    // its last 10 ms of computation.
    assert_eq!(pipeline(10, 10).elapsed_ms(1), 15.0);
}

#[test]
fn a_lock_is_acquired_when_its_holder_releases_it() {
    let mut recording = Recording::new(2);
    recording.read(1, 0, 10).woken(2, [3, 11], 1).exits(1, 12).exits(2, 16);
    // The holder reads, and then computes for 1 ms. The waiter computes for 3 ms before it needs the
    // lock, and for 5 ms after it gets it.
    assert_eq!([30, 10, 1].map(|access| recording.elapsed_ms(access)), [36.0, 16.0, 8.0]);
}

#[test]
fn a_join_ends_once_the_thread_has_been_torn_down() {
    let mut recording = Recording::new(2);
    recording.read(2, 0, 10).exits(2, 12).woken(1, [0, 13], 2).exits(1, 14);
    assert_eq!([20, 1].map(|access| recording.elapsed_ms(access)), [24.0, 5.0]);
}

/// Thread 2 reads three times. Thread 1 sleeps for 4 ms at a time until those reads are done.
fn polling(flags: PauseFlags) -> Recording {
    let mut recording = Recording::new(2);
    recording.read(2, 0, 10).read(2, 10, 10).read(2, 20, 10).exits(2, 30);
    (0..8).for_each(|sleep| {
        _ = recording.slept(1, [4 * sleep, 4 * sleep + 4], Cause::Timer, 0, flags)
    });
    recording.exits(1, 33);
    recording
}

#[test]
fn a_polling_thread_ends_at_its_first_check_after_the_others_finish() {
    let recording = polling(PauseFlags::ONLY_SLEEPS);
    assert_eq!([21, 10, 1].map(|access| recording.elapsed_ms(access)), [65.0, 33.0, 5.0]);
    assert_eq!(
        recording
            .elapsed_ms_with(1, |plan| plan.settings.unknown_waits = UnknownWaitMode::AsRecorded),
        33.0
    );
}

/// Thread 2 reads three times, and thread 1 rereads a file every 12 ms until those reads are done.
#[test]
fn a_thread_can_poll_by_rereading_a_file() {
    let mut recording = Recording::new(2);
    recording.read(2, 0, 10).read(2, 10, 10).read(2, 20, 10).exits(2, 30);
    for start in [0, 12, 24] {
        recording.slept(1, [start, start + 12], Cause::Timer, 0, PauseFlags::ONLY_SLEEPS);
        recording.at(1, start + 12).call(FileOp::Read, 9, 0, 1);
    }
    // Only its first sleep and its first read remain in the replay.
    assert_eq!(recording.exits(1, 36).elapsed_ms(1), 13.0);
}

#[test]
fn sleeps_between_work_are_kept() {
    let mut recording = Recording::new(2);
    for start in [0, 30, 60] {
        recording.read(1, start, 10).slept(
            1,
            [start + 10, start + 30],
            Cause::Timer,
            0,
            PauseFlags::ONLY_SLEEPS,
        );
    }
    recording.exits(1, 90).read(2, 75, 10).exits(2, 85);
    // Thread 2 computes for 75 ms and then reads. By itself, thread 1 needs three reads and sleeps.
    // If its last sleep was a poll, the poll begins at 43 ms and checks at 63 and 83 ms.
    let finished = |unknown_waits| {
        let outcome = recording.run(1, |plan| {
            plan.settings.by_process = true;
            plan.settings.unknown_waits = unknown_waits;
        });
        outcome.processes.iter().next().unwrap().1.finished.unwrap().as_millis()
    };
    assert_eq!(
        [UnknownWaitMode::BestGuess, UnknownWaitMode::Dependent].map(finished),
        [63.0, 83.0]
    );
}

#[test]
fn timeouts_end_when_the_awaited_wakeup_comes() {
    let mut recording = Recording::new(2);
    recording.read(1, 0, 100).exits(1, 101);
    for start in [0, 40] {
        recording.slept(2, [start, start + 39], Cause::Timer, 0, PauseFlags::empty());
        recording.at(2, start + 39).call(FileOp::Write, 9, 0, BLOCK.0);
    }
    recording.woken(2, [80, 100], 1).exits(2, 101);
    // Thread 2 is woken at 5 ms, and computes for 1 ms after each timeout and after the wake-up.
    assert_eq!([200, 5].map(|access| recording.elapsed_ms(access)), [201.0, 8.0]);
}

#[test]
fn run_queue_time_is_simulated_and_not_replayed() {
    let mut recording = Recording::new(2);
    recording.0.header.options.insert("cpus".into(), "1".into());
    let mut pause = Pause::new(Cause::Preempted);
    pause.queued = MS * 8;
    recording.at(2, 0).push(Kind::Pause(pause));
    recording.read(1, 8, 1).exits(1, 9).exits(2, 16);
    assert_eq!(
        [None, Some(2)].map(|cpus| recording.elapsed_ms_with(1, |plan| plan.settings.cpus = cpus)),
        [16.0, 9.0]
    );
}

#[test]
fn metadata_reads_depend_on_the_disk_and_a_warm_cache_avoids_them() {
    let mut recording = Recording::new(2);
    recording.request(1, [1, 11], BlockOp::Read, Flags::METADATA);
    recording
        .slept(1, [1, 11], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE)
        .read(1, 12, 10)
        .exits(1, 22);
    // Thread 2 waits for the same block, and then computes for 20 ms.
    recording.slept(2, [2, 11], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE).exits(2, 31);
    assert_eq!([30, 3].map(|access| recording.elapsed_ms(access)), [62.0, 24.0]);

    let cold = recording.run(3, |_| {});
    let warm = recording.run(3, |plan| plan.settings.initial = InitialCache::Warm);
    assert_eq!([cold.traffic.reads, cold.traffic.metadata_reads, warm.traffic.reads], [2, 1, 0]);
    assert_eq!(timing(&warm).elapsed, MS * 22);
}

#[test]
fn a_thread_waits_for_a_journal_commit_whether_or_not_its_requests_were_recorded() {
    let synced = |is_recorded: bool| {
        let mut recording = Recording::new(1);
        recording
            .at(1, 0)
            .call(FileOp::Write, 1, 0, BLOCK.0)
            .call(FileOp::Sync, 1, 0, 0)
            .lasting(MS * 40);
        for start in [10, 20, 30].into_iter().filter(|_| is_recorded) {
            recording.request(77, [start, start + 10], BlockOp::Write, Flags::KERNEL);
        }
        recording.slept(1, [10, 40], Cause::Journal, 77, PauseFlags::UNINTERRUPTIBLE).exits(1, 41);
        recording.elapsed_ms(2)
    };
    // The thread waits for the data write, then for the three recorded journal writes or the two of a
    // typical commit, and then computes for 1 ms.
    assert_eq!([true, false].map(synced), [9.0, 7.0]);
}

#[test]
fn the_initial_cache_is_cold_or_warm_or_as_recorded() {
    let mut recording = Recording::new(1);
    recording.at(1, 0).call(FileOp::Cached, 1, 0, 2 * BLOCK.0);
    recording.read(1, 0, 1).read(1, 1, 1).read(1, 2, 10).exits(1, 13);
    let starts = [InitialCache::Cold, InitialCache::Recorded, InitialCache::Warm];
    assert_eq!(
        starts.map(|initial| recording.elapsed_ms_with(10, |plan| plan.settings.initial = initial)),
        [31.0, 11.0, 1.0]
    );
}

#[test]
fn a_trace_without_pauses_keeps_its_think_times_and_gives_a_range() {
    let mut recording = Recording::new(2);
    recording.0.header.options.clear();
    recording.read(2, 0, 10).read(2, 10, 10).exits(2, 20).exits(1, 21);
    let elapsed = |unknown_waits| {
        recording.elapsed_ms_with(1, |plan| {
            plan.options.mark_hidden_waits = true;
            plan.settings.unknown_waits = unknown_waits;
        })
    };
    assert_eq!([UnknownWaitMode::BestGuess, UnknownWaitMode::Dependent].map(elapsed), [21.0, 2.0]);
}

/// Generates events that contradict each other, as in a trace that lost some: wake-ups by threads
/// that do not exist, and received bytes that were never sent.
fn inconsistent_recordings() -> impl Strategy<Value = Recording> {
    let event =
        (0..9, 1..5u32, 1..6u32, 0..60u64, 0..20u64, prop::sample::select(Cause::ALL), 0..32u16);
    prop::collection::vec(event, 1..60).prop_map(|events| {
        let mut recording = Recording::new(3);
        recording.read(1, 0, 1);
        for (kind, thread, other, time, length, cause, bits) in events {
            let transfer = IpcTransfer::new(other, Bytes::KIB * 9 * length);
            match kind {
                0 => _ = recording.read(thread, time, length),
                1 => _ = recording.at(thread, time).push(Kind::Send(transfer)),
                2 => _ = recording.at(thread, time).push(Kind::Receive(transfer)),
                3 => _ = recording.exits(thread, time),
                4 => _ = recording.at(thread, time).push(Kind::Wait { pid: other }),
                5 => {
                    let flags =
                        [Flags::METADATA, Flags::METADATA | Flags::KERNEL][usize::from(bits % 2)];
                    recording.request(thread, [time, time + length], BlockOp::Read, flags);
                }
                6 => {
                    _ = recording.at(thread, time).call(
                        FileOp::Cached,
                        other.into(),
                        0,
                        BLOCK.0 * length,
                    )
                }
                _ => {
                    _ = recording.slept(
                        thread,
                        [time, time + length],
                        cause,
                        other,
                        PauseFlags::from_bits_retain(bits),
                    )
                }
            }
        }
        recording
    })
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn no_trace_hangs_a_replay_or_loses_a_reference(recording in inconsistent_recordings(), cpus in 1..3usize, capacity in 1..9u64, pick in 0..9usize) {
        let mut plan = on("fixed");
        plan.settings.cpus = Some(cpus);
        plan.settings.unknown_waits = [UnknownWaitMode::BestGuess, UnknownWaitMode::AsRecorded, UnknownWaitMode::Dependent][pick % 3];
        plan.settings.initial = InitialCache::NAMES[pick / 3].1;
        let mut study = recording.sorted().study(&plan);
        let policies = Spec::all();
        study.prepare(&policies).unwrap();
        for policy in &policies {
            let outcome = replay::simulate(&study.workload, &Run::new(&study.settings, policy, capacity)).unwrap();
            prop_assert_eq!(outcome.counts.references(), study.workload.references, "{}", policy.text);
        }
    }
}
