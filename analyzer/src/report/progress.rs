//! The progress bar. All the tasks of a command share one bar, so that it fills only once.

use forecache_sim::unstable::Progress;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::{Duration, Instant};

const BAR_LENGTH: u64 = 1 << 20;

struct SharedBar {
    /// The relative durations of the remaining tasks. If empty, the next task gets the rest of the bar.
    task_weights: VecDeque<u64>,
    /// How much of the bar has been assigned to earlier tasks.
    assigned: u64,
    started: Option<Instant>,
}

static SHARED_BAR: Mutex<SharedBar> =
    Mutex::new(SharedBar { task_weights: VecDeque::new(), assigned: 0, started: None });

/// Declares the relative durations of the upcoming tasks, such as reading a trace and replaying it.
pub fn expect_tasks(weights: impl IntoIterator<Item = u64>) {
    SHARED_BAR.lock().expect("the lock is not poisoned").task_weights =
        weights.into_iter().collect();
}

/// Starts a task of `length` units of work, and returns the callback that advances it.
///
/// The bar is drawn only on a terminal. A task of unknown length, or one that starts when the bar
/// is already full, gets a spinner instead.
pub fn progress(task: &'static str, length: Option<u64>) -> Progress {
    let shared = &mut *SHARED_BAR.lock().expect("the lock is not poisoned");
    let start = shared.assigned;
    let weight = shared.task_weights.pop_front().unwrap_or(1);
    let remaining_weight = weight + shared.task_weights.iter().sum::<u64>();
    let share = (BAR_LENGTH - start) * weight / remaining_weight.max(1);
    let length = length.filter(|&length| length > 0 && share > 0);
    shared.assigned += length.map_or(0, |_| share);

    let template = if length.is_some() {
        "{msg:9} {wide_bar} {percent}% in {elapsed}"
    } else {
        "{msg} {spinner} {elapsed}"
    };
    let bar = ProgressBar::new(BAR_LENGTH)
        .with_style(ProgressStyle::with_template(template).expect("the templates are valid"))
        .with_message(task)
        .with_position(start)
        .with_elapsed(shared.started.get_or_insert_with(Instant::now).elapsed())
        .with_finish(ProgressFinish::AndClear);
    // Redraw on a timer, because extracting a file from an archive reports no progress until it ends.
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }

    let length = length.unwrap_or(u64::MAX);
    let completed = Mutex::new(0u64);
    Box::new(move |increment| {
        let mut completed = completed.lock().expect("the lock is not poisoned");
        *completed = completed.saturating_add(increment).min(length);
        bar.set_position(start + (share as f64 * *completed as f64 / length as f64) as u64);
    })
}
