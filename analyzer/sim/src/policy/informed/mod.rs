//! Informed policies, which use hints: reads that an application discloses in advance.

pub mod acfs;
mod batches;
mod ghost_queue;
mod hint_list;
mod hint_tracker;
mod horizon;
mod lru_sp;
mod managers;
mod positions;
mod rules;
pub mod tip;

pub use rules::AcfsRules;
