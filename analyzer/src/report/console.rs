//! Standard error: warnings and progress.

use forecache_sim::base::{Listen, Progress};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::Write;

/// Text from a trace, with nothing in it that a terminal would act on.
pub fn harmless(text: &str) -> String {
    let reorders =
        |letter: char| matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut shown = String::with_capacity(text.len());
    for letter in text.chars() {
        if letter.is_control() || reorders(letter) {
            shown.extend(letter.escape_default())
        } else {
            shown.push(letter)
        }
    }
    shown
}

pub fn say(label: &str, message: &str) {
    // With standard error closed there is nobody to tell.
    let _ = writeln!(std::io::stderr(), "{label}: {}", harmless(message));
}

pub fn warn(message: &str) {
    say("warning", message);
}

/// Draws only on a terminal.
pub fn progress(task: &'static str, length: Option<u64>) -> ProgressBar {
    let (bar, template) = match length.filter(|&length| length > 0) {
        Some(length) => {
            (ProgressBar::new(length), "{msg} {wide_bar} {percent}% in {elapsed}, {eta} left")
        }
        None => (ProgressBar::no_length(), "{msg} {spinner} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    // Unpacking an archive's member reports nothing until it is done.
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    bar.with_style(style).with_message(task).with_finish(ProgressFinish::AndClear)
}

/// Shows the simulator's warnings and progress.
pub struct Console;

impl Listen for Console {
    fn warn(&self, warning: &str) {
        warn(warning);
    }

    fn begin(&self, task: &'static str, length: Option<u64>) -> Progress {
        let bar = progress(task, length);
        Box::new(move |more| bar.inc(more))
    }
}
