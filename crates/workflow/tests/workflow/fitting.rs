//! One fit, wherever its rows are.

use approx::assert_abs_diff_eq;
use liftline_workflow::calibration::{Loss, Moments};
use liftline_workflow::{Error, FitRequest, Monitor, Notice, Severity, accumulate, fit, place};

use crate::{Row, cubic, in_a_file, in_memory, lag, linear, log, model, next};

#[test]
fn a_file_and_memory_give_one_model() {
    let rows = log(cubic, 3.0, 1500);
    let request = FitRequest::default();

    let from_file = model(&in_a_file(&rows, |_| 1.0), &request);
    assert_eq!(from_file, model(&in_memory(&rows), &request));
    assert_abs_diff_eq!(next(&from_file, 0.7, 1.0), cubic(0.7, 1.0), epsilon = 1e-7);
}

#[test]
fn a_log_too_long_to_hold_gives_one_model_from_a_file_and_from_memory() {
    let rows = log(lag, 1.0, 1_100_000);
    let mut request = linear();
    request.delays = 1;

    let streamed = model(&in_a_file(&rows, |_| 1.0), &request);
    assert_eq!(streamed, model(&in_memory(&rows), &request));
    assert_eq!(streamed.metadata().fit.as_ref().unwrap().samples, 1_099_998);
}

#[test]
fn the_three_stages_give_the_model_of_one_call() {
    let data = in_memory(&log(cubic, 3.0, 1500));
    let request = FitRequest::default();
    let monitor = Monitor::default();

    let placement = place(&data, &request, &monitor).unwrap();
    let staged = placement.solve(|moments| accumulate(&data, moments, &monitor));
    assert_eq!(staged.unwrap().model, model(&data, &request));
}

#[test]
fn moments_that_travelled_give_the_local_model() {
    let rows = log(cubic, 3.0, 1500);
    let whole = in_memory(&rows);
    // The parts share a row, so that the step between them is not lost.
    let parts = [in_memory(&rows[..701]), in_memory(&rows[700..])];
    let request = FitRequest::default();
    let monitor = Monitor::default();

    let gather = |total: &mut Moments| {
        let empty = serde_json::to_string(total).unwrap();
        for part in &parts {
            let mut moments: Moments = serde_json::from_str(&empty).unwrap();
            accumulate(part, &mut moments, &monitor)?;
            let sent = serde_json::to_string(&moments).unwrap();
            total.merge(&serde_json::from_str(&sent).unwrap())?;
        }
        Ok(())
    };
    let placement = place(&whole, &request, &monitor).unwrap();
    let distributed = placement.solve(gather).unwrap().model;

    let local = model(&whole, &request);
    assert_eq!(distributed.metadata().fit.as_ref().unwrap().samples, 1499);
    assert_abs_diff_eq!(
        next(&distributed, 0.7, 1.0),
        next(&local, 0.7, 1.0),
        epsilon = 1e-10
    );
}

#[test]
fn a_loss_on_every_row_is_not_solved_from_moments() {
    let data = in_memory(&log(lag, 1.0, 50));
    let mut request = linear();
    request.loss = Loss::L1;

    let placement = place(&data, &request, &Monitor::default()).unwrap();
    assert!(matches!(
        placement.solve(|_| Ok(())),
        Err(Error::NeedsEveryRow)
    ));
}

#[test]
fn a_doubt_is_data_that_serialises() {
    let steady = |row: &Row| Row { u: 1.0, ..*row };
    let rows: Vec<Row> = log(lag, 1.0, 50).iter().map(steady).collect();
    let fitted = fit(&in_memory(&rows), &linear(), &Monitor::default()).unwrap();

    let expected = Notice::ConstantInput { name: "u".into() };
    assert!(fitted.report.notices.contains(&expected));
    assert_eq!(expected.severity(), Severity::Warning);

    let report = serde_json::to_value(&fitted.report).unwrap();
    let entry = serde_json::json!({ "notice": "constant_input", "name": "u" });
    assert!(report["notices"].as_array().unwrap().contains(&entry));
}

#[test]
fn an_error_names_the_fields_of_the_request() {
    let mut request = linear();
    request.x_range = vec![(0.0, 1.0); 3];

    let data = in_memory(&log(lag, 1.0, 50));
    let error = fit(&data, &request, &Monitor::default()).unwrap_err();
    assert!(error.is_usage());
    assert_eq!(
        error.to_string(),
        "`x_range` has 3 values, but it takes 1, or one for all"
    );
}
