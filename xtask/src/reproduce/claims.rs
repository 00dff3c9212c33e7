//! The paper's claims, each turned into a comparison of computed numbers.

use std::ops::Range;

use liftline_dynamics::{ClosedLoop, Series};
use liftline_plot::format_number as number;
use serde::Serialize;

use super::results::{Controlled, Controllers, Forced, Free, Results};
use crate::paper::{AT_ORIGIN, Ring, STEPS, distance, norm, rmse};

/// The rows of the first 2 s of the unforced run.
const EARLY: Range<usize> = 0..21;
/// The rows of its last 3 s.
const LATE: Range<usize> = 70..101;
/// A run is at rest if it ends where it was this many steps before.
const RESTING_STEPS: usize = 10;
/// A run that ends farther than this from the origin has clearly missed it.
const OFF_ORIGIN: f64 = 5.0 * AT_ORIGIN;

#[derive(Serialize)]
pub(super) struct Claim {
    pub(super) claim: String,
    holds: bool,
    pub(super) evidence: String,
    /// Whether it rests on the clock, and so on the machine. Such a claim cannot fail the run.
    timed: bool,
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

pub(super) fn check(results: &Results) -> Vec<Claim> {
    let mut claims = unforced(&results.free);
    claims.extend(forced(&results.forced));
    claims.extend(closed_loop(&results.controllers));
    claims.extend(timing(&results.controllers));
    claims
}

/// How many of `claims` fail the run.
pub(super) fn failures(claims: &[Claim]) -> usize {
    claims
        .iter()
        .filter(|claim| !claim.holds && !claim.timed)
        .count()
}

fn unforced(free: &Free) -> Vec<Claim> {
    let Free {
        actual,
        markov,
        koopman,
    } = free;
    let early_actual = actual.slice(EARLY);
    let early_rmse = rmse(&markov.states.slice(EARLY), &early_actual);
    let amplitude = |states: &Series| size(&states.slice(LATE));

    vec![
        ascending(
            "On the same features, the Koopman loss is below the Markov loss (Remark 1)",
            &[
                ("the Koopman loss", koopman.loss),
                ("the Markov loss", markov.loss),
            ],
        ),
        ascending(
            "Unforced, the Koopman model predicts better than the Markov chain",
            &[
                ("the Koopman RMSE", koopman.rmse),
                ("the Markov RMSE", markov.rmse),
            ],
        ),
        ascending(
            "The Markov prediction matches at the beginning",
            &[
                ("the RMSE over the first 2 s", early_rmse),
                ("15% of the state's size", 0.15 * size(&early_actual)),
            ],
        ),
        ascending(
            "It then drifts towards the origin, while the Koopman prediction keeps to the limit \
             cycle",
            &[
                (
                    "the Markov amplitude over the last 3 s",
                    amplitude(&markov.states),
                ),
                ("two thirds of the true amplitude", amplitude(actual) / 1.5),
                ("the Koopman amplitude", amplitude(&koopman.states)),
            ],
        ),
    ]
}

fn forced(forced: &Forced) -> Vec<Claim> {
    let better = forced.markov.rmse.min(forced.linear.rmse);
    let worse = forced.markov.rmse.max(forced.linear.rmse);

    vec![
        ascending(
            "Forced, the bilinear model is the most accurate",
            &[
                ("its RMSE", forced.bilinear.rmse),
                ("the better of the others", better),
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

fn closed_loop(controllers: &Controllers) -> Vec<Claim> {
    vec![
        matches_nonlinear_mpc(&controllers.markov, &controllers.nonlinear),
        matches_nonlinear_mpc(&controllers.bilinear, &controllers.nonlinear),
        reaches_the_origin(&controllers.markov),
        reaches_the_origin(&controllers.bilinear),
        reaches_the_origin(&controllers.nonlinear),
        settles_at_two_points(&controllers.linear.ring),
    ]
}

fn matches_nonlinear_mpc(own: &Controlled, nonlinear: &Controlled) -> Claim {
    let limit = 1.1 * nonlinear.ring.first_cost();
    ascending(
        format!("{} matches nonlinear MPC from (3, 3)", own.label.name),
        &[
            ("its cost", own.ring.first_cost()),
            ("nonlinear MPC's cost plus 10%", limit),
        ],
    )
}

fn reaches_the_origin(own: &Controlled) -> Claim {
    ascending(
        format!("{} reaches the origin from all 16 starts", own.label.name),
        &[
            ("the largest final distance", own.ring.worst_final_norm()),
            ("the limit", AT_ORIGIN),
        ],
    )
}

fn settles_at_two_points(linear: &Ring) -> Claim {
    let points = distinct_ends(linear);
    let settles = linear.runs.iter().all(is_at_rest);
    let misses = points.iter().all(|point| norm(point) > OFF_ORIGIN);

    let listed: Vec<String> = points
        .iter()
        .map(|point| format!("({:.3}, {:.3})", point[0], point[1]))
        .collect();
    Claim {
        claim: "Linear MPC misses the origin, and settles at two other points".to_owned(),
        holds: settles && points.len() == 2 && misses,
        evidence: format!("the runs end at {}", listed.join(", ")),
        timed: false,
    }
}

/// The final states, without those that lie near an earlier one.
fn distinct_ends(ring: &Ring) -> Vec<&[f64]> {
    let mut points: Vec<&[f64]> = Vec::new();
    for end in ring.ends() {
        if points.iter().all(|point| distance(point, end) > AT_ORIGIN) {
            points.push(end);
        }
    }
    points
}

fn is_at_rest(run: &ClosedLoop) -> bool {
    distance(&run.states[STEPS - RESTING_STEPS], &run.states[STEPS]) < AT_ORIGIN
}

/// The claims on the time of a step. A busy machine can upset them, so none decides the run.
fn timing(controllers: &Controllers) -> Vec<Claim> {
    let policy = controllers.markov.step_microseconds();
    let linear = controllers.linear.step_microseconds();
    let bilinear = controllers.bilinear.step_microseconds();
    let nonlinear = controllers.nonlinear.step_microseconds();

    let mut claims = vec![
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
            "Nonlinear MPC is the slowest by far (a finding of the paper that depends on its \
             solvers, and is not expected to hold here)",
            &[
                (
                    "twice the slower Koopman MPC's step in µs",
                    2.0 * linear.max(bilinear),
                ),
                ("nonlinear MPC's", nonlinear),
            ],
        ),
    ];
    for claim in &mut claims {
        claim.timed = true;
    }
    claims
}

/// A claim that holds if each of the named values is below the next.
fn ascending(claim: impl Into<String>, values: &[(&str, f64)]) -> Claim {
    let mut holds = true;
    let mut comparisons = Vec::new();
    for pair in values.windows(2) {
        let (name, value) = pair[0];
        let (other, limit) = pair[1];
        let is_below = value < limit;
        holds &= is_below;

        let relation = if is_below { "is below" } else { "is not below" };
        comparisons.push(format!(
            "{name} ({}) {relation} {other} ({})",
            number(value),
            number(limit)
        ));
    }

    Claim {
        claim: claim.into(),
        holds,
        evidence: comparisons.join("; "),
        timed: false,
    }
}

/// The root mean square distance from the origin.
fn size(states: &Series) -> f64 {
    let squares: f64 = states.iter().map(|state| norm(state).powi(2)).sum();
    (squares / states.len() as f64).sqrt()
}
