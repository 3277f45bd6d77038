//! Turns each recorded pause into a wait for its cause: another thread, a timer or storage.

use super::emitter::StepEmitter;
use super::metadata_io::MetadataTracker;
use super::threads::Interval;
use crate::base::Result;
use crate::workload::step::Op;
use crate::workload::waits::{Sleep, SleepKind, Wait, WaitReason};
use forecache_formats::{Cause, Nanos, Pause, PauseFlags};

/// Classifies the pauses of one trace.
#[derive(Default)]
pub struct PauseClassifier {
    /// How often a thread was woken by something that was not recorded.
    pub outside_wakeups: u64,
    /// The total length of the uninterruptible sleeps that no recorded request explains.
    pub unexplained: Nanos,
}

impl PauseClassifier {
    /// Handles a pause of the selected thread, which became runnable again at the end of `asleep`.
    pub fn on_pause(
        &mut self,
        emitter: &mut StepEmitter,
        metadata: &mut MetadataTracker,
        pause: &Pause,
        asleep: Interval,
    ) -> Result<()> {
        let Interval { start: began, end: now } = asleep;
        let length = now - began;
        let sleep = |length, kind| Op::Sleep(Sleep { length, kind, wakeup: None });
        let in_call =
            pause.flags.contains(PauseFlags::IN_CALL) || emitter.threads().is_blocked_at(began);
        let is_uninterruptible = pause.flags.contains(PauseFlags::UNINTERRUPTIBLE);
        let awaits_async_io = emitter.threads().next_completion().is_some_and(|end| {
            pause.flags.contains(PauseFlags::REAPING)
                || (pause.cause != Cause::Timer && (began..=now).contains(&end))
        });
        let wakeup = match pause.cause {
            Cause::Thread if !(is_uninterruptible && in_call) => {
                emitter.post_wakeup(pause.waker, now)?
            }
            _ => None,
        };

        match (pause.cause, wakeup) {
            (Cause::Preempted, _) => {}
            (_, Some(wakeup)) => {
                emitter.emit_wait(wakeup, WaitReason::Thread, began)?;
                if !is_uninterruptible {
                    emitter.polls.on_wakeup(emitter.writer.threads.id(), wakeup);
                }
            }
            _ if in_call => _ = metadata.explain_pause(emitter, pause, asleep)?,
            // The next step waits for the requests that had completed by then.
            _ if awaits_async_io => {
                emitter.emit(sleep(Nanos::ZERO, SleepKind::Independent), began)?
            }
            (Cause::Timer, _) => {
                let think = emitter.writer.threads.think_until(began, emitter.mode.has_all_pauses);
                let is_timeout = !pause.flags.contains(PauseFlags::ONLY_SLEEPS);
                emitter.polls.on_sleep(&mut emitter.writer, asleep, think, is_timeout)?;
            }
            _ if is_uninterruptible => {
                if !metadata.explain_pause(emitter, pause, asleep)? {
                    self.unexplained += length;
                    emitter.emit(sleep(length, SleepKind::Unexplained), began)?;
                }
            }
            _ => {
                self.outside_wakeups += 1;
                let progress = emitter.writer.progress_since(began)?;
                let kind =
                    if progress.is_some() { SleepKind::Ambiguous } else { SleepKind::Independent };
                emitter.emit(sleep(length, kind), began)?;
                if let Some(progress) = progress {
                    let wait = Wait::new(progress, WaitReason::Ambiguous);
                    emitter.writer.append(Op::Await(wait), Nanos::ZERO, u8::MAX)?;
                }
            }
        }

        emitter.threads().exclude(began, now + pause.queued);
        Ok(())
    }
}
