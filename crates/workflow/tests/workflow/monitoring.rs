//! Progress, cancellation, and what can cross threads.

use std::sync::{Arc, Mutex};

use liftline_workflow::calibration::Moments;
use liftline_workflow::models::Model;
use liftline_workflow::{
    Cancellation, CompareRequest, Comparison, Controller, Data, Error, FitRequest, Fitted, Monitor,
    Placement, Progress, TuneRequest, Tuned, compare, fit, tune,
};

use crate::{cubic, in_a_file, in_memory, log};

#[test]
fn results_and_controllers_can_cross_threads() {
    fn shared<T: Send + Sync>() {}
    fn moved<T: Send>() {}

    shared::<(Model, Moments, Data, Placement, Fitted, Tuned, Comparison)>();
    shared::<(Monitor, Error)>();
    moved::<Controller>();
}

#[test]
fn a_fit_reports_its_reading_and_then_a_search_that_advances() {
    let heard = Arc::new(Mutex::new(Vec::new()));
    let listener = Arc::clone(&heard);
    let monitor = Monitor::default().on_progress(move |&step| listener.lock().unwrap().push(step));
    let data = in_a_file(&log(cubic, 3.0, 1500), |_| 1.0);
    fit(&data, &FitRequest::default(), &monitor).unwrap();

    let heard = heard.lock().unwrap();
    let share_of_search = |step: &Progress| match *step {
        Progress::Searching { share, .. } => Some(share),
        _ => None,
    };
    let shares: Vec<f64> = heard.iter().filter_map(share_of_search).collect();
    assert!(matches!(heard[0], Progress::Reading { .. }));
    assert!(shares.len() > 1 && shares.is_sorted() && shares[shares.len() - 1] <= 1.0);
}

#[test]
fn every_long_job_stops_when_its_search_is_cancelled() {
    let cancelling = || {
        let cancellation = Cancellation::new();
        let monitor = Monitor::default().with_cancellation(cancellation.clone());
        monitor.on_progress(move |step| {
            if matches!(step, Progress::Searching { .. }) {
                cancellation.cancel();
            }
        })
    };
    let data = in_memory(&log(cubic, 3.0, 1500));

    let errors = [
        fit(&data, &FitRequest::default(), &cancelling()).err(),
        tune(&data, &TuneRequest::default(), &cancelling()).err(),
        compare(&data, &CompareRequest::default(), &cancelling()).err(),
    ];
    for error in errors {
        assert!(matches!(error, Some(Error::Cancelled)), "{error:?}");
    }
}
