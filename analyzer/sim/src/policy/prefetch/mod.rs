//! Policies that only choose what to prefetch. Each can be combined with any evictor.

pub mod adaptive;
pub mod amp;
pub mod graph;
pub mod leap;
pub mod mithril;
pub mod obl;
mod paged_table;
pub mod probgraph;
pub mod readahead;
mod rows;
mod weights;
