//! Policies that are told of future reads.

pub mod acfs;
mod batches;
mod lru_sp;
mod managers;
mod positions;
mod queue;
mod rules;
mod stream;
mod streams;
pub mod tip;
mod units;

pub use rules::Rules;
