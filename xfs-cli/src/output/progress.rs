//! A progress bar on standard error, when that is a terminal and the work is slow.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use xfs_core::Monitor;

/// Work that ends sooner would only make the bar flicker.
const PATIENCE: Duration = Duration::from_millis(250);

pub fn with_bar<T>(work: impl FnOnce(&mut Monitor<'_>) -> T) -> T {
    if !io::stderr().is_terminal() {
        return work(&mut Monitor::none());
    }
    let (started, mut bar) = (Instant::now(), None);
    work(&mut Monitor::new(move |progress| {
        if started.elapsed() >= PATIENCE {
            let bar = bar.get_or_insert_with(new_bar);
            bar.update(|state| {
                state.set_len(progress.total);
                state.set_pos(progress.done);
            });
            bar.set_message(progress.stage);
        }
        ControlFlow::Continue(())
    }))
}

fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:24} {wide_bar} {percent:>3}% {elapsed}");
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
