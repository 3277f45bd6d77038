//! Recordings with pauses, replayed on other disks. Times are milliseconds, worked out by hand.

use crate::policy::Spec;
use crate::replay::{self, InitialCache, Outcome, Run, UnknownWaitMode};
use crate::study::Plan;
use crate::testing::*;
use forecache_formats::*;
use proptest::prelude::*;

const CHUNK: Bytes = Bytes(64 << 10);

/// A recording that is told thread by thread. Thread 1 forks the others at the start.
#[derive(Debug)]
struct Story(TraceBuilder);

impl Story {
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

    /// A block of the thread's own file, that no other read has.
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
        (pause.waker, pause.flags) = (waker, flags);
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

    fn takes_with(&self, access: u64, change: impl FnOnce(&mut Plan)) -> f64 {
        timing(&self.run(access, change)).elapsed.as_millis()
    }

    fn takes(&self, access: u64) -> f64 {
        self.takes_with(access, |_| {})
    }
}

#[test]
fn a_walk_that_reads_no_file_follows_its_own_disk() {
    let mut story = Story::new(1);
    story.request(1, [0, 10], BlockOp::Read, Flags::METADATA);
    story.slept(1, [0, 10], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE).exits(1, 11);
    let takes = |story: &Story| {
        story.takes_with(3, |plan| {
            (plan.options.mark_hidden_waits, plan.settings.array.separate_volumes) = (true, true)
        })
    };
    assert_eq!(takes(&story), 4.0);
    // The file lies on another volume than the directory.
    assert_eq!(takes(story.read(1, 10, 0)), 7.0);
}

/// Thread 1 reads and sends four chunks, and thread 2 computes for 2 on each.
fn pipeline(access: u64, tail: u64) -> Story {
    let (mut story, mut free) = (Story::new(2), 0);
    for sent in (1..=4).map(|chunk| chunk * access) {
        story
            .read(1, sent - access, access)
            .at(1, sent)
            .push(Kind::Send(IpcTransfer::new(2, CHUNK)));
        if free < sent {
            story.woken(2, [free, sent], 1);
        }
        story.at(2, free.max(sent)).push(Kind::Receive(IpcTransfer::new(2, CHUNK)));
        free = free.max(sent) + 2;
    }
    story.exits(1, 4 * access + tail).exits(2, free);
    story
}

#[test]
fn a_pipeline_goes_at_the_pace_of_its_slower_end() {
    // The last chunk is sent after four reads; or the first after one, and then the receiver is never idle.
    assert_eq!([20, 10, 1].map(|access| pipeline(10, 0).takes(access)), [82.0, 42.0, 9.0]);
    // After the first chunk, this recording has no wake-up to go by.
    assert_eq!(pipeline(1, 0).takes(10), 42.0);
}

#[test]
fn a_sender_waits_for_room() {
    // The pipe holds one chunk, and the third is taken at 5. Only then does the tail of 10 start.
    assert_eq!(pipeline(10, 10).takes(1), 15.0);
}

#[test]
fn a_lock_is_had_when_its_holder_lets_go() {
    let mut story = Story::new(2);
    story.read(1, 0, 10).woken(2, [3, 11], 1).exits(1, 12).exits(2, 16);
    // The holder reads, and computes for 1. The other has computed for 3 by then, and has 5 left.
    assert_eq!([30, 10, 1].map(|access| story.takes(access)), [36.0, 16.0, 8.0]);
}

#[test]
fn a_join_ends_once_the_thread_has_been_torn_down() {
    let mut story = Story::new(2);
    story.read(2, 0, 10).exits(2, 12).woken(1, [0, 13], 2).exits(1, 14);
    assert_eq!([20, 1].map(|access| story.takes(access)), [24.0, 5.0]);
}

/// Thread 2 reads three times. Thread 1 sleeps for 4 at a time until that is over.
fn polled(flags: PauseFlags) -> Story {
    let mut story = Story::new(2);
    story.read(2, 0, 10).read(2, 10, 10).read(2, 20, 10).exits(2, 30);
    (0..8).for_each(|nap| _ = story.slept(1, [4 * nap, 4 * nap + 4], Cause::Timer, 0, flags));
    story.exits(1, 33);
    story
}

#[test]
fn a_poller_ends_at_its_first_look_after_the_others() {
    let story = polled(PauseFlags::ONLY_SLEEPS);
    assert_eq!([21, 10, 1].map(|access| story.takes(access)), [65.0, 33.0, 5.0]);
    assert_eq!(
        story.takes_with(1, |plan| plan.settings.unknown_waits = UnknownWaitMode::AsRecorded),
        33.0
    );
}

/// Thread 2 reads three times, and thread 1 looks at a file every 12 until that is done.
#[test]
fn a_poller_may_look_at_a_file() {
    let mut story = Story::new(2);
    story.read(2, 0, 10).read(2, 10, 10).read(2, 20, 10).exits(2, 30);
    for start in [0, 12, 24] {
        story.slept(1, [start, start + 12], Cause::Timer, 0, PauseFlags::ONLY_SLEEPS);
        story.at(1, start + 12).call(FileOp::Read, 9, 0, 1);
    }
    // Only its first sleep and its first read are left.
    assert_eq!(story.exits(1, 36).takes(1), 13.0);
}

#[test]
fn sleeps_between_work_are_kept() {
    let mut story = Story::new(2);
    for start in [0, 30, 60] {
        story.read(1, start, 10).slept(
            1,
            [start + 10, start + 30],
            Cause::Timer,
            0,
            PauseFlags::ONLY_SLEEPS,
        );
    }
    story.exits(1, 90).read(2, 75, 10).exits(2, 85);
    // Thread 2 computes for 75 and reads. Thread 1 alone needs three reads and sleeps.
    // If its last sleep was a poll, that begins at 43 and looks at 63 and 83.
    let finished = |unknown_waits| {
        let outcome = story.run(1, |plan| {
            (plan.settings.by_process, plan.settings.unknown_waits) = (true, unknown_waits)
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
    let mut story = Story::new(2);
    story.read(1, 0, 100).exits(1, 101);
    for start in [0, 40] {
        story.slept(2, [start, start + 39], Cause::Timer, 0, PauseFlags::empty());
        story.at(2, start + 39).call(FileOp::Write, 9, 0, BLOCK.0);
    }
    story.woken(2, [80, 100], 1).exits(2, 101);
    // It is woken at 5, and has computed for 1 after each timeout and after the wake-up.
    assert_eq!([200, 5].map(|access| story.takes(access)), [201.0, 8.0]);
}

#[test]
fn the_run_queue_is_simulated_anew() {
    let mut story = Story::new(2);
    story.0.header.options.insert("cpus".into(), "1".into());
    let mut pause = Pause::new(Cause::Preempted);
    pause.queued = MS * 8;
    story.at(2, 0).push(Kind::Pause(pause));
    story.read(1, 8, 1).exits(1, 9).exits(2, 16);
    assert_eq!(
        [None, Some(2)].map(|cpus| story.takes_with(1, |plan| plan.settings.cpus = cpus)),
        [16.0, 9.0]
    );
}

#[test]
fn metadata_follows_the_disk_and_a_warm_cache_has_it() {
    let mut story = Story::new(2);
    story.request(1, [1, 11], BlockOp::Read, Flags::METADATA);
    story
        .slept(1, [1, 11], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE)
        .read(1, 12, 10)
        .exits(1, 22);
    // Thread 2 waits for the same block, and then computes for 20.
    story.slept(2, [2, 11], Cause::Interrupt, 0, PauseFlags::UNINTERRUPTIBLE).exits(2, 31);
    assert_eq!([30, 3].map(|access| story.takes(access)), [62.0, 24.0]);
    let (cold, warm) =
        (story.run(3, |_| {}), story.run(3, |plan| plan.settings.initial = InitialCache::Warm));
    assert_eq!([cold.traffic.reads, cold.traffic.metadata_reads, warm.traffic.reads], [2, 1, 0]);
    assert_eq!(timing(&warm).elapsed, MS * 22);
}

#[test]
fn a_commit_is_its_thread_s_wait_whether_or_not_its_requests_were_recorded() {
    let synced = |is_recorded: bool| {
        let mut story = Story::new(1);
        story
            .at(1, 0)
            .call(FileOp::Write, 1, 0, BLOCK.0)
            .call(FileOp::Sync, 1, 0, 0)
            .lasting(MS * 40);
        for start in [10, 20, 30].into_iter().filter(|_| is_recorded) {
            story.request(77, [start, start + 10], BlockOp::Write, Flags::KERNEL);
        }
        story.slept(1, [10, 40], Cause::Journal, 77, PauseFlags::UNINTERRUPTIBLE).exits(1, 41);
        story.takes(2)
    };
    // The data, then three writes of the journal or the two of a usual commit, then 1 of computing.
    assert_eq!([true, false].map(synced), [9.0, 7.0]);
}

#[test]
fn a_start_is_cold_or_warm_or_as_recorded() {
    let mut story = Story::new(1);
    story.at(1, 0).call(FileOp::Cached, 1, 0, 2 * BLOCK.0);
    story.read(1, 0, 1).read(1, 1, 1).read(1, 2, 10).exits(1, 13);
    let starts = [InitialCache::Cold, InitialCache::Recorded, InitialCache::Warm];
    assert_eq!(
        starts.map(|initial| story.takes_with(10, |plan| plan.settings.initial = initial)),
        [31.0, 11.0, 1.0]
    );
}

#[test]
fn a_trace_without_pauses_replays_as_it_was_and_leaves_a_range() {
    let mut story = Story::new(2);
    story.0.header.options.clear();
    story.read(2, 0, 10).read(2, 10, 10).exits(2, 20).exits(1, 21);
    let takes = |unknown_waits| {
        story.takes_with(1, |plan| {
            (plan.options.mark_hidden_waits, plan.settings.unknown_waits) = (true, unknown_waits)
        })
    };
    assert_eq!([UnknownWaitMode::BestGuess, UnknownWaitMode::Dependent].map(takes), [21.0, 2.0]);
}

/// Events in no sensible order, as after losses: wakers that never were, bytes that nobody sent.
fn jumble() -> impl Strategy<Value = Story> {
    let event =
        (0..9, 1..5u32, 1..6u32, 0..60u64, 0..20u64, prop::sample::select(Cause::ALL), 0..32u16);
    prop::collection::vec(event, 1..60).prop_map(|events| {
        let mut story = Story::new(3);
        story.read(1, 0, 1);
        for (kind, thread, other, time, length, cause, bits) in events {
            let passage = IpcTransfer::new(other, Bytes::KIB * 9 * length);
            match kind {
                0 => _ = story.read(thread, time, length),
                1 => _ = story.at(thread, time).push(Kind::Send(passage)),
                2 => _ = story.at(thread, time).push(Kind::Receive(passage)),
                3 => _ = story.exits(thread, time),
                4 => _ = story.at(thread, time).push(Kind::Wait { pid: other }),
                5 => {
                    let flags =
                        [Flags::METADATA, Flags::METADATA | Flags::KERNEL][usize::from(bits % 2)];
                    story.request(thread, [time, time + length], BlockOp::Read, flags);
                }
                6 => {
                    _ = story.at(thread, time).call(
                        FileOp::Cached,
                        other.into(),
                        0,
                        BLOCK.0 * length,
                    )
                }
                _ => {
                    _ = story.slept(
                        thread,
                        [time, time + length],
                        cause,
                        other,
                        PauseFlags::from_bits_retain(bits),
                    )
                }
            }
        }
        story
    })
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn no_trace_hangs_a_replay_or_loses_a_reference(story in jumble(), cpus in 1..3usize, capacity in 1..9u64, pick in 0..9usize) {
        let mut plan = on("fixed");
        plan.settings.cpus = Some(cpus);
        plan.settings.unknown_waits = [UnknownWaitMode::BestGuess, UnknownWaitMode::AsRecorded, UnknownWaitMode::Dependent][pick % 3];
        plan.settings.initial = InitialCache::NAMES[pick / 3].1;
        let (mut study, policies) = (story.sorted().study(&plan), Spec::all());
        study.prepare(&policies).unwrap();
        for policy in &policies {
            let outcome = replay::simulate(&study.workload, &Run::new(&study.settings, policy, capacity)).unwrap();
            prop_assert_eq!(outcome.counts.references(), study.workload.references, "{}", policy.text);
        }
    }
}
