//! Decides which recorded waits, sleeps and metadata reads happen again in a given replay.

use crate::replay::{Doubts, Initial, Settings};
use crate::workload::{MetadataIo, MetadataKind, SleepKind, WaitInfo, WaitReason};

/// Returns whether a thread waits for another, given the evidence that it did so in the recording.
pub fn wait_applies(reason: WaitReason, settings: &Settings) -> bool {
    match reason {
        WaitReason::Thread | WaitReason::Storage => true,
        WaitReason::Poll => settings.doubts != Doubts::Kept,
        WaitReason::Ambiguous | WaitReason::Hidden => settings.doubts == Doubts::Followed,
    }
}

/// What a recorded sleep is replayed as.
pub enum SleepAction {
    Sleep,
    /// The wait in the next step replaces it.
    Skip,
    /// It is assumed to have been a disk read that was not recorded.
    Read,
}

pub fn sleep_action(kind: SleepKind, settings: &Settings) -> SleepAction {
    match (kind, settings.doubts, settings.initial) {
        (SleepKind::Poll, Doubts::Likely | Doubts::Followed, _)
        | (SleepKind::Ambiguous, Doubts::Followed, _)
        | (SleepKind::Unexplained, Doubts::Followed, Initial::Warm) => SleepAction::Skip,
        (SleepKind::Unexplained, Doubts::Followed, _) => SleepAction::Read,
        _ => SleepAction::Sleep,
    }
}

/// Returns whether a metadata request reaches the device, given what is cached at the start.
pub fn metadata_io_happens(request: &MetadataIo, waits: &WaitInfo, settings: &Settings) -> bool {
    match request.kind {
        MetadataKind::AssumedRead => {
            settings.initial == Initial::Cold && waits.cached_metadata[request.location.volume]
        }
        MetadataKind::Read => settings.initial != Initial::Warm,
        MetadataKind::Write | MetadataKind::Flush => true,
    }
}
