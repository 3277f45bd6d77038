//! Helpers shared by the tests and the development tasks, for running programs, creating loop devices
//! and skipping tests.

mod command;
mod loop_disk;
mod needs;

pub use command::{RunCommand, shell};
pub use loop_disk::{Counters, FileSystem, LoopDisk};
pub use needs::{Need, lacks};

use std::path::Path;

/// The root directory of the workspace.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("this crate is inside the workspace")
}

/// Each line of `listing` is a subcommand of `program`, followed by words that its help must contain.
pub fn assert_has_flags(program: &str, listing: &str) {
    for (command, flags) in listing.lines().filter_map(|line| line.split_once(' ')) {
        let help =
            std::process::Command::new(program).args([command, "--help"]).text().expect(command);
        let words: Vec<&str> =
            help.split(|letter: char| letter.is_whitespace() || ",]".contains(letter)).collect();
        flags.split(' ').for_each(|flag| assert!(words.contains(&flag), "{command} has no {flag}"));
    }
}
