//! Rows without weight, and rows that are forgotten, change nothing.

use approx::assert_abs_diff_eq;
use liftline_workflow::{Error, FitRequest, Monitor, fit};

use crate::{Row, cubic, in_a_file, in_memory, lag, linear, log, model, next};

fn weighted(mut request: FitRequest) -> FitRequest {
    request.weights = Some("w".into());
    request
}

#[test]
fn faults_without_weight_reach_neither_the_ranges_nor_the_search() {
    let mut rows = log(cubic, 3.0, 1500);
    let is_fault = |k: usize| k % 300 == 100;
    for k in (0..rows.len()).filter(|&k| is_fault(k)) {
        rows[k].y = -9999.0;
    }
    let weight = |k: usize| f64::from(!is_fault(k) && !is_fault(k + 1));

    let model = model(&in_a_file(&rows, weight), &weighted(FitRequest::default()));
    assert!(model.metadata().state_range.as_ref().unwrap().lower()[0] > -2.0);
    assert_abs_diff_eq!(next(&model, 0.7, 1.0), cubic(0.7, 1.0), epsilon = 1e-7);
}

#[test]
fn a_forgotten_regime_reaches_neither_the_ranges_nor_the_search() {
    let mut rows = log(lag, 1e4, 500);
    rows.extend(log(cubic, 3.0, 1500));
    let mut request = FitRequest::default();
    request.forget = Some(0.99);

    let model = model(&in_memory(&rows), &request);
    assert!(model.metadata().state_range.as_ref().unwrap().upper()[0] < 2.0);
    assert!(model.metadata().input_range.as_ref().unwrap().upper()[0] <= 3.0);
    assert_abs_diff_eq!(next(&model, 0.7, 1.0), cubic(0.7, 1.0), epsilon = 1e-7);
}

#[test]
fn weights_and_forgetting_give_the_weighted_mean() {
    // Every step from y = 0 has the same regressors, so the fit predicts the weighted mean of
    // where they lead. The steps back to 0 have no weight.
    let ends = [1.0, 2.0, 4.0, 8.0];
    let column = [3.0, 1.0, 2.0, 1.0];
    let pair = |&y: &f64| [Row { y: 0.0, u: 0.0 }, Row { y, u: 0.0 }];
    let rows: Vec<Row> = ends.iter().flat_map(pair).collect();
    let data = in_a_file(&rows, |k| if k % 2 == 0 { column[k / 2] } else { 0.0 });
    let mut request = weighted(linear());
    request.forget = Some(0.5);

    let weights = [3.0 / 64.0, 1.0 / 16.0, 2.0 / 4.0, 1.0];
    let total: f64 = weights.iter().zip(ends).map(|(w, y)| w * y).sum();
    let mean = total / weights.iter().sum::<f64>();
    assert_abs_diff_eq!(
        next(&model(&data, &request), 0.0, 0.0),
        mean,
        epsilon = 1e-12
    );
}

#[test]
fn a_column_without_any_weight_or_with_a_negative_one_is_refused() {
    let rows = log(lag, 1.0, 50);
    let outcome = |data| fit(&data, &weighted(linear()), &Monitor::default());

    assert!(matches!(
        outcome(in_a_file(&rows, |_| 0.0)),
        Err(Error::NoWeight)
    ));
    let negative = outcome(in_a_file(&rows, |k| 7.0 - k as f64)).unwrap_err();
    assert!(negative.to_string().contains("zero or more"), "{negative}");
}

mod properties {
    use proptest::prelude::*;

    use super::*;

    /// The model file of a log whose rows `start..start + length` hold `garbage`, with no weight
    /// on any step that touches them.
    fn file_with(garbage: f64, start: usize, length: usize, request: &FitRequest) -> String {
        let mut rows = log(cubic, 3.0, 200);
        rows[start - 1].u = if request.feedthrough {
            rows[start - 1].u
        } else {
            garbage
        };
        for row in &mut rows[start..start + length] {
            *row = Row {
                y: garbage,
                u: garbage,
            };
        }

        let weight = |k: usize| f64::from(!(start - 1..start + length).contains(&k));
        model(&in_a_file(&rows, weight), request).to_json().unwrap()
    }

    proptest! {
        #[test]
        fn the_values_in_rows_without_weight_change_no_bit(
            garbage in -1e12..1e12f64,
            start in 1..150usize,
            length in 1..40usize,
            delays in 0..3usize,
            feedthrough: bool,
        ) {
            let mut request = weighted(FitRequest::default());
            request.features = Some("poly:2".parse().unwrap());
            request.delays = delays;
            request.feedthrough = feedthrough;

            let clean = file_with(0.0, start, length, &request);
            prop_assert_eq!(file_with(garbage, start, length, &request), clean);
        }
    }
}
