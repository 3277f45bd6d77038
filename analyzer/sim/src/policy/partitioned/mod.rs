//! Online policies in which eviction and prefetching are one design.

pub mod apacs;
pub mod linux;
mod pipeline;
pub mod sarc;
mod tracks;
