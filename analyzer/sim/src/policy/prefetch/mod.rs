//! Policies that only choose what to fetch early.

pub mod adaptive;
pub mod amp;
pub mod graph;
pub mod leap;
pub mod mithril;
pub mod obl;
pub mod probgraph;
pub mod readahead;
mod rows;
mod weights;
