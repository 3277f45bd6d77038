//! What the tests and the development tasks share: running programs, loop devices, and skipping.

mod loop_disk;
mod needs;
mod running;

pub use loop_disk::{Counters, FileSystem, LoopDisk};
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

/// Each line of `listing` is a command of `program`, and words that its help must have.
pub fn assert_has_flags(program: &str, listing: &str) {
    for (command, flags) in listing.lines().filter_map(|line| line.split_once(' ')) {
        let help =
            std::process::Command::new(program).args([command, "--help"]).text().expect(command);
        let words: Vec<&str> =
            help.split(|letter: char| letter.is_whitespace() || ",]".contains(letter)).collect();
        flags.split(' ').for_each(|flag| assert!(words.contains(&flag), "{command} has no {flag}"));
    }
}
