//! The periods that threads spent asleep or in the run queue.

use super::sink::EventSink;
use forecache_collector_ebpf::record::{PauseRecord, cause, flag};
use forecache_formats::{Cause, Kind, Nanos, Pause, PauseFlags};

const FLAGS: [(u32, PauseFlags); 5] = [
    (flag::UNINTERRUPTIBLE, PauseFlags::UNINTERRUPTIBLE),
    (flag::IN_CALL, PauseFlags::IN_CALL),
    (flag::REAPING, PauseFlags::REAPING),
    (flag::ONLY_SLEEPS, PauseFlags::ONLY_SLEEPS),
    (flag::FOUND_IDLE, PauseFlags::FOUND_IDLE),
];

pub fn on_pause(record: &PauseRecord, sink: &mut EventSink) {
    let (cause, waker) = match record.cause {
        cause::PREEMPTED => (Cause::Preempted, 0),
        cause::THREAD => (Cause::Thread, record.waker),
        cause::TIMER => (Cause::Timer, 0),
        cause::KERNEL => (Cause::Kernel, record.waker),
        cause::JOURNAL => (Cause::Journal, record.waker),
        cause::OUTSIDE => (Cause::Outside, 0),
        _ => (Cause::Interrupt, 0),
    };

    let mut pause = Pause::new(cause);
    pause.waker = waker;
    pause.queued = Nanos(record.queued);
    let set = FLAGS.iter().filter(|(bit, _)| record.header.flags & bit != 0);
    pause.flags = set.map(|(_, flag)| *flag).collect();
    sink.emit(&record.header, Some(Nanos(record.asleep)), Kind::Pause(pause));
}
