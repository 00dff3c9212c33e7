//! The paper's claims, each turned into a comparison of computed numbers.

use liftline_dynamics::Series;
use liftline_plot::format_number as number;
use serde::Serialize;

use super::experiment::{Controlled, Results};
use crate::paper::{AT_ORIGIN, STEPS, distance, norm, rmse};

#[derive(Serialize)]
pub(super) struct Claim {
    pub(super) claim: String,
    pub(super) holds: bool,
    pub(super) evidence: String,
    /// Whether it rests on the clock, and so on the machine. Such a claim cannot fail the run.
    pub(super) timed: bool,
}

impl Claim {
    pub(super) fn verdict(&self) -> &'static str {
        if self.holds {
            "holds"
        } else if self.timed {
            "differs"
        } else {
            "fails"
        }
    }
}

/// A claim that holds if each value is below the next.
fn ascending(claim: impl Into<String>, values: &[(&str, f64)]) -> Claim {
    let mut comparisons = Vec::new();
    for pair in values.windows(2) {
        let (name, value) = pair[0];
        let (other, limit) = pair[1];
        let relation = if value < limit {
            "is below"
        } else {
            "is not below"
        };
        comparisons.push(format!(
            "{name} ({}) {relation} {other} ({})",
            number(value),
            number(limit)
        ));
    }
    let evidence = comparisons.join("; ");
    Claim {
        claim: claim.into(),
        holds: values.windows(2).all(|pair| pair[0].1 < pair[1].1),
        evidence,
        timed: false,
    }
}

/// The root mean square distance from the origin.
fn size(states: &Series) -> f64 {
    (states.iter().map(|state| norm(state).powi(2)).sum::<f64>() / states.len() as f64).sqrt()
}

pub(super) fn check(results: &Results) -> Vec<Claim> {
    [
        open_loop(results),
        closed_loop(&results.controllers),
        timing(&results.controllers),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn open_loop(Results { free, forced, .. }: &Results) -> Vec<Claim> {
    let ([chain, koopman], [markov, linear, bilinear]) = (
        [0, 1].map(|k| &free.predictions[k]),
        [0, 1, 2].map(|k| &forced.predictions[k]),
    );
    let (early, late) = (
        |states: &Series| states.slice(0..21),
        |states: &Series| size(&states.slice(70..101)),
    );
    let worse = markov.rmse.max(linear.rmse);
    vec![
        ascending(
            "On the same features, the Koopman loss is below the Markov loss (Remark 1)",
            &[
                ("the Koopman loss", koopman.loss),
                ("the Markov loss", chain.loss),
            ],
        ),
        ascending(
            "Unforced, the Koopman model predicts better than the Markov chain",
            &[
                ("the Koopman RMSE", koopman.rmse),
                ("the Markov RMSE", chain.rmse),
            ],
        ),
        ascending(
            "The Markov prediction matches at the beginning",
            &[
                (
                    "the RMSE over the first 2 s",
                    rmse(&early(&chain.states), &early(&free.actual)),
                ),
                ("15% of the state's size", 0.15 * size(&early(&free.actual))),
            ],
        ),
        ascending(
            "It then drifts towards the origin, while the Koopman prediction keeps to the limit \
             cycle",
            &[
                (
                    "the Markov amplitude over the last 3 s",
                    late(&chain.states),
                ),
                ("two thirds of the true amplitude", late(&free.actual) / 1.5),
                ("the Koopman amplitude", late(&koopman.states)),
            ],
        ),
        ascending(
            "Forced, the bilinear model is the most accurate",
            &[
                ("its RMSE", bilinear.rmse),
                ("the better of the others", markov.rmse.min(linear.rmse)),
            ],
        ),
        ascending(
            "The Markov and linear models follow the overall shape",
            &[
                ("the worse RMSE", worse),
                ("30% of the state's size", 0.3 * size(&forced.actual)),
            ],
        ),
    ]
}

fn closed_loop(controllers: &[Controlled]) -> Vec<Claim> {
    let [markov, linear, bilinear, nonlinear] = [0, 1, 2, 3].map(|k| &controllers[k]);
    let near = |own: &Controlled| {
        let claim = format!("{} matches nonlinear MPC from (3, 3)", own.label.1);
        ascending(
            claim,
            &[
                ("its cost", own.ring.costs[0]),
                (
                    "nonlinear MPC's cost plus 10%",
                    1.1 * nonlinear.ring.costs[0],
                ),
            ],
        )
    };
    let arrives = |own: &Controlled| {
        let claim = format!("{} reaches the origin from all 16 starts", own.label.1);
        ascending(
            claim,
            &[
                ("the largest final distance", own.ring.worst_final_norm()),
                ("the limit", AT_ORIGIN),
            ],
        )
    };
    let mut points: Vec<&[f64]> = Vec::new();
    for end in linear.ring.ends() {
        if points.iter().all(|point| distance(point, end) > AT_ORIGIN) {
            points.push(end);
        }
    }
    let at_rest = linear
        .ring
        .runs
        .iter()
        .all(|run| distance(&run.states[STEPS - 10], &run.states[STEPS]) < AT_ORIGIN);
    let listed: Vec<String> = points
        .iter()
        .map(|point| format!("({:.3}, {:.3})", point[0], point[1]))
        .collect();
    let two_points = Claim {
        claim: "Linear MPC misses the origin, and settles at two other points".to_owned(),
        holds: at_rest
            && points.len() == 2
            && points.iter().all(|point| norm(point) > 5.0 * AT_ORIGIN),
        evidence: format!("the runs end at {}", listed.join(", ")),
        timed: false,
    };
    vec![
        near(markov),
        near(bilinear),
        arrives(markov),
        arrives(bilinear),
        arrives(nonlinear),
        two_points,
    ]
}

/// The claims on the time of a step. A busy machine can upset them, so none decides the run.
fn timing(controllers: &[Controlled]) -> Vec<Claim> {
    let [policy, linear, bilinear, nonlinear] =
        [0, 1, 2, 3].map(|k| 1e6 * controllers[k].step_seconds);
    let claims = [
        ascending(
            "Once solved, the Markov policy is cheaper per step than any MPC",
            &[
                ("the policy's step in µs", policy),
                ("the fastest MPC's", linear.min(bilinear).min(nonlinear)),
            ],
        ),
        ascending(
            "Linear MPC is the fastest of the three MPCs",
            &[
                ("linear MPC's step in µs", linear),
                ("the next fastest", bilinear.min(nonlinear)),
            ],
        ),
        ascending(
            "Nonlinear MPC is the slowest by far (a finding of the paper that depends on its solvers, \
             and is not expected to hold here)",
            &[
                (
                    "twice the slower Koopman MPC's step in µs",
                    2.0 * linear.max(bilinear),
                ),
                ("nonlinear MPC's", nonlinear),
            ],
        ),
    ];
    claims
        .map(|claim| Claim {
            timed: true,
            ..claim
        })
        .into()
}
