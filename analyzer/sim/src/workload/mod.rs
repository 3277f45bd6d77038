//! A trace in the form that a replay needs: block references by thread, with the time between them.
//!
//! A [`Source`] reads a trace's events, and the [`WorkloadBuilder`] turns them into [`Step`]s. These
//! are packed into a [`StepStream`], which spills to a temporary file. That happens once. Every run
//! then reads the stream through its own [`StepCursor`], so it holds at most one segment of steps for
//! each live thread.

mod builder;
mod coarse_times;
mod columns;
mod decoded;
mod extent_map;
mod filter;
mod footprint;
mod hint_feed;
mod hint_file;
mod hint_queue;
mod hints;
mod ids;
mod layout;
mod metadata;
mod next_use;
mod next_use_oracle;
mod options;
mod packed;
mod preload;
pub mod rows;
mod source;
mod spaces;
mod spool;
mod step;
mod stream;
mod transfer;
mod waits;

pub use builder::WorkloadBuilder;
pub use decoded::{SYNTHETIC, Workload};
pub use extent_map::ExtentMap;
pub use filter::{Filter, OPERATIONS};
pub use hint_feed::{DisclosedHint, HintFeed, HintKind, HintedBlocks};
pub use hint_queue::HintQueue;
pub use hints::{HINTS, HintSource, Hints};
pub use ids::{
    Address, AddressRange, BlockId, BlockMap, DeviceOffset, NEVER, NextUse, ProcessId, SpaceId,
    Span, ThreadId,
};
pub use metadata::TraceMetadata;
pub use next_use_oracle::NextUseOracle;
pub use options::{Replay, WorkloadOptions};
pub use source::{Source, warnings, was_recorded};
pub use spaces::AddressSpace;
pub use step::{Access, AccessFlags, Op, Step, SyncScope};
pub use stream::StepCursor;
pub use transfer::TransferEvent;
pub use waits::{
    CounterValue, MetadataIo, MetadataKind, Sleep, SleepKind, Wait, WaitInfo, WaitReason,
};
