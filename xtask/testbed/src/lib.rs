//! What the tests and the development tasks share: running programs, loop devices, and skipping.

mod loop_disk;
mod needs;
mod running;

pub use loop_disk::{Counters, LoopDisk};
pub use needs::{Need, lacks};
pub use running::{Running, shell};

use std::path::Path;

/// The top of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("this crate lies in the workspace")
}
