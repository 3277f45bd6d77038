//! Decides which recorded waits, sleeps and metadata reads happen again in a given replay.

use crate::replay::{InitialCache, Settings, UnknownWaitMode};
use crate::workload::{MetadataIo, MetadataKind, SleepKind, WaitInfo, WaitReason};

/// Returns whether a thread waits for another, given the evidence that it did so in the recording.
pub fn wait_applies(reason: WaitReason, settings: &Settings) -> bool {
    match reason {
        WaitReason::Thread | WaitReason::Storage => true,
        WaitReason::Poll => settings.unknown_waits != UnknownWaitMode::AsRecorded,
        WaitReason::Ambiguous | WaitReason::Hidden => {
            settings.unknown_waits == UnknownWaitMode::Dependent
        }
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
    match (kind, settings.unknown_waits, settings.initial) {
        (SleepKind::Poll, UnknownWaitMode::BestGuess | UnknownWaitMode::Dependent, _)
        | (SleepKind::Ambiguous, UnknownWaitMode::Dependent, _)
        | (SleepKind::Unexplained, UnknownWaitMode::Dependent, InitialCache::Warm) => {
            SleepAction::Skip
        }
        (SleepKind::Unexplained, UnknownWaitMode::Dependent, _) => SleepAction::Read,
        _ => SleepAction::Sleep,
    }
}

/// Returns whether a metadata request reaches the device, given what is cached at the start.
pub fn metadata_io_happens(request: &MetadataIo, waits: &WaitInfo, settings: &Settings) -> bool {
    match request.kind {
        MetadataKind::AssumedRead => {
            settings.initial == InitialCache::Cold && waits.cached_metadata[request.location.volume]
        }
        MetadataKind::Read => settings.initial != InitialCache::Warm,
        MetadataKind::Write | MetadataKind::Flush => true,
    }
}
