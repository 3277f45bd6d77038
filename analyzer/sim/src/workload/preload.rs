//! A preloader's plan, with what a replay of it needs besides.

use super::{SpaceId, Step};
use forecache_formats::preload::Plan;
use std::ops::Range;

#[derive(Default)]
pub struct Preload {
    pub plan: Plan,
    /// One for each entry of the plan.
    pub tasks: Vec<Task>,
    /// For each batch, how many references the program had made when it first needed any of it.
    pub references: Vec<u64>,
    /// The program's reads of metadata, in order.
    pub errands: Vec<Step>,
}

pub struct Task {
    /// `None` for a directory, and for a file that is only opened.
    pub space: Option<SpaceId>,
    /// The reads of metadata without which it cannot be opened.
    pub errands: Range<usize>,
}
