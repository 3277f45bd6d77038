//! Standard error: warnings and progress.

use forecache_sim::base::{Progress, StatusListener};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::collections::VecDeque;
use std::io::Write;
use std::sync::Mutex;
use std::time::{Duration, Instant};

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

/// The bar's length. The tasks of a command share it, so that it fills once.
const WHOLE: u64 = 1 << 20;

struct Tasks {
    /// Of those to come. If none is expected, the next takes what is left of the bar.
    weights: VecDeque<u64>,
    filled: u64,
    began: Option<Instant>,
}

static TASKS: Mutex<Tasks> = Mutex::new(Tasks { weights: VecDeque::new(), filled: 0, began: None });

/// Says how long the readings and replays to come are, beside each other.
pub fn expect_tasks(weights: impl IntoIterator<Item = u64>) {
    TASKS.lock().expect("no holder panics").weights = weights.into_iter().collect();
}

/// Draws only on a terminal. A task of unknown length, or one that comes once the bar is full, spins.
pub fn progress(task: &'static str, length: Option<u64>) -> Progress {
    let tasks = &mut *TASKS.lock().expect("no holder panics");
    let (start, weight) = (tasks.filled, tasks.weights.pop_front().unwrap_or(1));
    let share = (WHOLE - start) * weight / (weight + tasks.weights.iter().sum::<u64>()).max(1);
    let length = length.filter(|&length| length > 0 && share > 0);
    let template = if length.is_some() {
        "{msg:9} {wide_bar} {percent}% in {elapsed}"
    } else {
        "{msg} {spinner} {elapsed}"
    };
    tasks.filled += length.map_or(0, |_| share);
    let bar = ProgressBar::new(WHOLE)
        .with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
        .with_message(task)
        .with_position(start)
        .with_elapsed(tasks.began.get_or_insert_with(Instant::now).elapsed())
        .with_finish(ProgressFinish::AndClear);
    // Unpacking an archive's member reports nothing until it is done.
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    let done = Mutex::new(0u64);
    Box::new(move |more| {
        let (mut done, length) =
            (done.lock().expect("no holder panics"), length.unwrap_or(u64::MAX));
        *done = done.saturating_add(more).min(length);
        bar.set_position(start + (share as f64 * *done as f64 / length as f64) as u64);
    })
}

/// Shows the simulator's warnings and progress.
pub struct Console;

impl StatusListener for Console {
    fn warn(&self, warning: &str) {
        warn(warning);
    }

    fn begin(&self, task: &'static str, length: Option<u64>) -> Progress {
        progress(task, length)
    }
}
