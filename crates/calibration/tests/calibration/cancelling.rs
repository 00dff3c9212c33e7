//! Long jobs stop when they are asked to, and are otherwise unchanged by being cancellable.

use liftline_calibration::dynamics::plants::Duffing;
use liftline_calibration::dynamics::{Bounds, Episode, Sampled, Sampler};
use liftline_calibration::{Cancellation, Design, Error, Family, TuneSettings, tune};

fn duffing_log() -> Vec<Episode> {
    let plant = Sampled::new(Duffing, 0.2).unwrap();
    let starts = Bounds::symmetric(&[1.0, 1.0]).unwrap();
    let inputs = Bounds::symmetric(&[1.0]).unwrap();
    let sampler = Sampler::uniform(starts, 1).with_inputs(inputs);
    sampler.episodes(&plant, 8, 40).unwrap()
}

#[test]
fn a_cancellation_can_be_shared_between_threads() {
    let cancellation = Cancellation::new();
    std::thread::scope(|scope| {
        scope.spawn(|| cancellation.cancel());
    });

    let moved = cancellation.clone();
    let seen = std::thread::spawn(move || moved.is_cancelled());
    assert!(seen.join().unwrap());
}

#[test]
fn settings_without_a_cancellation_are_equal() {
    assert_eq!(TuneSettings::default(), TuneSettings::default());
}

#[test]
fn a_cancelled_search_tries_no_further_batch() {
    let cancellation = Cancellation::new();
    let settings = TuneSettings::default().with_cancellation(cancellation.clone());

    let mut reports = 0;
    let outcome = tune(&duffing_log(), &settings, |_| {
        reports += 1;
        if reports == 2 {
            cancellation.cancel();
        }
    });

    assert_eq!(outcome, Err(Error::Cancelled));
    assert_eq!(reports, 2);
}

#[test]
fn a_final_fit_is_the_same_until_it_is_cancelled() {
    let episodes = duffing_log();
    let mut design = Design::new(Family::Linear);
    let one_step = design.fit(&episodes).unwrap();
    design.refinement = Some(20);
    let cancellation = Cancellation::new();

    let finished = design.finish_cancellable(one_step.clone(), &episodes, &cancellation);
    assert_eq!(
        finished.unwrap().model,
        design.fit(&episodes).unwrap().model
    );

    cancellation.cancel();
    let cancelled = design.finish_cancellable(one_step, &episodes, &cancellation);
    assert_eq!(cancelled.unwrap_err(), Error::Cancelled);
}
