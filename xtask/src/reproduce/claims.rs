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
    /// Whether it rests on the clock, and so on the machine.
    pub(super) timed: bool,
}

impl Claim {
    pub(super) fn verdict(&self) -> &'static str {
        if self.holds { "holds" } else { "fails" }
    }
}

/// A claim that holds if each value is below the next.
fn ascending(claim: impl Into<String>, values: &[(&str, f64)]) -> Claim {
    let evidence = values
        .iter()
        .map(|(name, value)| format!("{name} {}", number(*value)))
        .collect::<Vec<_>>()
        .join(" < ");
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
            &[("Koopman", koopman.loss), ("Markov", chain.loss)],
        ),
        ascending(
            "Unforced, the Koopman model predicts better than the Markov chain",
            &[("RMSE", koopman.rmse), ("Markov", chain.rmse)],
        ),
        ascending(
            "The Markov prediction matches at the beginning",
            &[
                (
                    "RMSE over 2 s",
                    rmse(&early(&chain.states), &early(&free.actual)),
                ),
                ("15% of the state", 0.15 * size(&early(&free.actual))),
            ],
        ),
        ascending(
            "It then drifts towards the origin, while the Koopman prediction keeps to the limit \
             cycle",
            &[
                ("Markov amplitude over the last 3 s", late(&chain.states)),
                ("2/3 of the actual", late(&free.actual) / 1.5),
                ("Koopman", late(&koopman.states)),
            ],
        ),
        ascending(
            "Forced, the bilinear model is the most accurate",
            &[
                ("RMSE", bilinear.rmse),
                ("the better of the others", markov.rmse.min(linear.rmse)),
            ],
        ),
        ascending(
            "The Markov and linear models follow the overall shape",
            &[
                ("the worse RMSE", worse),
                ("30% of the state", 0.3 * size(&forced.actual)),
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
                ("cost", own.ring.costs[0]),
                ("110% of nonlinear MPC's", 1.1 * nonlinear.ring.costs[0]),
            ],
        )
    };
    let arrives = |own: &Controlled| {
        let claim = format!("{} reaches the origin from the whole ring", own.label.1);
        ascending(
            claim,
            &[
                ("worst final norm", own.ring.worst_final_norm()),
                ("limit", AT_ORIGIN),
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

/// Whether bilinear or nonlinear MPC is slower is a matter of their solvers, not of the methods, so
/// the report states it beside Table 1 and it is no claim here.
fn timing(controllers: &[Controlled]) -> Vec<Claim> {
    let [policy, linear, bilinear, nonlinear] =
        [0, 1, 2, 3].map(|k| 1e6 * controllers[k].step_seconds);
    let claims = [
        ascending(
            "Once solved, the Markov policy is cheaper per step than any MPC",
            &[
                ("µs, policy", policy),
                ("fastest MPC", linear.min(bilinear).min(nonlinear)),
            ],
        ),
        ascending(
            "Linear MPC is the fastest of the three MPCs",
            &[
                ("µs, linear", linear),
                ("the next", bilinear.min(nonlinear)),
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
