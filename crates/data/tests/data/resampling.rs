//! Rows on an even grid.

use std::time::Duration;

use liftline_data::{Log, Result};
use proptest::{collection::vec, prelude::*};

use crate::support::*;

fn on_grid(text: &str, states: &str, period: f64) -> Result<Log> {
    let mut selection = select(states, "u");
    selection.time = Some("t".into());
    selection.resample = Some(Duration::from_secs_f64(period));
    read(text, &selection)
}

fn inputs(log: &Log) -> Vec<f64> {
    let all = log
        .episodes
        .iter()
        .flat_map(|episode| episode.inputs().as_flat());
    all.copied().collect()
}

#[test]
fn states_are_interpolated_and_inputs_held_but_not_across_a_gap() {
    let text = "t,x,u\n0,0,1\n1.5,3,2\n2,4,3\n3.5,1,4\n60,8,5\n61,9,6\n";
    let log = on_grid(text, "x", 1.0).unwrap();
    assert_eq!(states(&log), [&[0.0, 2.0, 4.0, 2.0][..], &[8.0, 9.0]]);
    assert_eq!(inputs(&log), [1.0, 1.0, 3.0, 3.0, 5.0, 6.0]);
    assert_eq!(log.summary.dt, Some(1.0));
}

#[test]
fn an_input_that_is_stamped_a_little_late_is_not_a_period_late() {
    let text = "t,x,u\n0,0,1\n1.002,0,2\n1.999,0,3\n3.001,0,4\n";
    assert_eq!(
        inputs(&on_grid(text, "x", 1.0).unwrap()),
        [1.0, 2.0, 3.0, 4.0]
    );
}

#[test]
fn channels_may_report_on_different_rows() {
    let text = "t,x,y,u\n0,0,0,7\n1,2,,\n2,,6,\n3,6,,8\n4,8,12,\n";
    let log = on_grid(text, "x,y", 2.0).unwrap();
    assert_eq!(states(&log), [[0.0, 0.0, 4.0, 6.0, 8.0, 12.0]]);
    assert_eq!(inputs(&log), [7.0, 7.0, 8.0]);
}

#[test]
fn an_angle_is_not_interpolated_across_its_wrap() {
    let text = "t,x,u\n0,3.0,0\n0.8,3.1,0\n1.6,-3.1,0\n2,-3.0,0\n";
    assert_eq!(
        states(&on_grid(text, "x", 1.0).unwrap()),
        [[3.0, 3.1, -3.0]]
    );
}

#[test]
fn a_grid_far_finer_than_the_log_is_refused_and_a_finer_one_is_told() {
    let text = "t,x,u\n0,0,0\n1,1,0\n2,2,0\n";
    assert_refused(on_grid(text, "x", 1e-6), "--resample");
    assert_noted(&on_grid(text, "x", 0.25).unwrap(), "finer");
}

mod properties {
    use super::*;

    proptest! {
        #[test]
        fn a_ramp_stays_a_ramp_under_any_uneven_steps(
            steps in vec(0.05..1.4f64, 3..200),
            is_newest_first: bool,
        ) {
            let times = steps.iter().scan(0.0, |time, step| {
                *time += step;
                Some(*time)
            });
            let mut rows: Vec<_> = times.map(|t| format!("{t:e},{:e},0\n", 0.5 * t)).collect();
            if is_newest_first {
                rows.reverse();
            }
            let log = on_grid(&format!("t,x,u\n{}", rows.concat()), "x", 1.0).unwrap();

            let span: f64 = steps[1..].iter().sum();
            prop_assert_eq!(lengths(&log), [(span + 1e-6) as usize + 1]);
            for (k, x) in states(&log)[0].iter().enumerate() {
                prop_assert!((x - 0.5 * (steps[0] + k as f64)).abs() < 1e-6);
            }
        }
    }
}
