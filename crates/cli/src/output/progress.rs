//! A progress bar for a job, which shows on a terminal only.

use indicatif::{ProgressBar, ProgressStyle};
use liftline_workflow::plot::format_number;
use liftline_workflow::{Monitor, Progress};

const TICKS: u64 = 1000;

/// Runs `job` under a bar, and prints its notices as they arise.
pub(crate) fn follow<T>(job: impl FnOnce(&Monitor) -> T) -> T {
    let style = ProgressStyle::with_template("{prefix} [{bar:30}] {percent:>3}% {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(TICKS).with_style(style.progress_chars("=> "));

    let advancing = bar.clone();
    let interrupted = bar.clone();
    let monitor = Monitor::default()
        .on_progress(move |progress| show(&advancing, progress))
        .on_notice(move |notice| interrupted.suspend(|| super::tell_notice(notice)));

    let outcome = job(&monitor);
    bar.finish_and_clear();
    outcome
}

fn show(bar: &ProgressBar, progress: &Progress) {
    let (stage, share, detail) = match *progress {
        Progress::Reading { share } => ("reading", share, String::new()),
        Progress::Fitting { share } => ("fitting", share, String::new()),
        Progress::Searching {
            share,
            tried,
            least_error,
        } => {
            let detail = format!("{tried} tried, least error {}", format_number(least_error));
            ("searching", share, detail)
        }
        _ => return,
    };

    bar.set_prefix(stage);
    bar.set_message(detail);
    bar.set_position((TICKS as f64 * share) as u64);
}
