//! The results as JSON, CSV and a page.

use std::fmt::Write;

use anyhow::Result;
use liftline_plot::{Report, format_number as number};
use serde_json::{Map, Value, json};

use super::claims::Claim;
use super::experiment::{Controlled, OpenLoop, Predicted, Results};
use super::figures::{Captioned, Figures};
use crate::paper::{AT_ORIGIN, STEPS, rmse};

pub(super) const CONTROL_HEADER: [&str; 5] = [
    "Controller",
    "Cost from (3, 3)",
    "Mean cost of 16 starts",
    "Largest final distance",
    "µs per step",
];

/// The paper's Table 1, in milliseconds.
const PAPER_TIMES: [f64; 4] = [95.4, 2.1, 34.7, 272.7];

pub(super) fn control_rows<'a>(
    controllers: impl IntoIterator<Item = &'a Controlled>,
) -> Vec<Vec<String>> {
    let row = |Controlled {
                   label,
                   ring,
                   step_seconds,
               }: &Controlled| {
        let (first, mean) = (
            format!("{:.2}", ring.costs[0]),
            format!("{:.2}", ring.mean_cost()),
        );
        vec![
            label.1.to_owned(),
            first,
            mean,
            format!("{:.4}", ring.worst_final_norm()),
            number(1e6 * step_seconds),
        ]
    };
    controllers.into_iter().map(row).collect()
}

fn relifted_rmse(results: &Results) -> (f64, f64) {
    (
        rmse(&results.beyond.predictions[0], &results.free.actual),
        rmse(&results.beyond.predictions[1], &results.forced.actual),
    )
}

pub(super) fn json(results: &Results, claims: &[Claim]) -> Result<String> {
    let by_model = |open: &OpenLoop, value: fn(&Predicted) -> Value| {
        open.predictions
            .iter()
            .map(|own| (own.label.0.to_owned(), value(own)))
            .collect::<Map<_, _>>()
    };
    let controller = |Controlled {
                          label,
                          ring,
                          step_seconds,
                      }: &Controlled| {
        let figures = json!({
            "cost": ring.costs[0], "ring_mean_cost": ring.mean_cost(), "worst_final_norm": ring.worst_final_norm(),
            "seconds_per_step": step_seconds, "unconverged_steps": ring.unconverged_steps(),
        });
        (label.0.to_owned(), figures)
    };
    let (
        Results {
            free,
            forced,
            beyond,
            ..
        },
        relifted,
    ) = (results, relifted_rmse(results));
    let all = json!({
        "seed": results.seed,
        "free_rmse": by_model(free, |own| json!(own.rmse)), "forced_rmse": by_model(forced, |own| json!(own.rmse)),
        "free_loss": by_model(free, |own| json!(own.loss)), "forced_loss": by_model(forced, |own| json!(own.loss)),
        "free_gap": by_model(free, |own| json!(own.gap)), "forced_gap": by_model(forced, |own| json!(own.gap)),
        "free_fit_seconds": by_model(free, |own| json!(own.fit_seconds)), "forced_fit_seconds": by_model(forced, |own| json!(own.fit_seconds)),
        "value_iteration_seconds": results.value_iteration_seconds,
        "controllers": results.controllers.iter().chain(&beyond.controllers).map(controller).collect::<Map<_, _>>(),
        "relifted_rmse": { "free": relifted.0, "forced": relifted.1 },
        "input_bias_final_norm": { "plain": beyond.biased[0].worst_final_norm(), "offset_free": beyond.biased[1].worst_final_norm() },
        "claims": claims,
    });
    Ok(serde_json::to_string_pretty(&all)? + "\n")
}

pub(super) fn csv(results: &Results) -> Result<String> {
    let mut text = "controller,start,step,x1,x2,u\n".to_owned();
    for Controlled { label, ring, .. } in results
        .controllers
        .iter()
        .chain(&results.beyond.controllers)
    {
        for (start, run) in ring.runs.iter().enumerate() {
            (0..STEPS).try_for_each(|k| {
                writeln!(
                    text,
                    "{},{start},{k},{:?},{:?},{:?}",
                    label.0, run.states[k][0], run.states[k][1], run.inputs[k][0]
                )
            })?;
        }
    }
    Ok(text)
}

pub(super) fn html(results: &Results, claims: &[Claim], figures: &Figures) -> Result<String> {
    let mut page = Report::new("Markov chain and Koopman models of the Van der Pol oscillator");
    let show = |page: &mut Report, figures: &[Captioned]| {
        figures
            .iter()
            .try_for_each(|own| page.figure(&own.figure, own.caption))
    };
    page.paragraph(format!(
        "A reproduction of Tafazzol, Li, Kolmanovsky and Filev, \"A Comparison between Markov Chain and Koopman Operator Based \
         Data-Driven Modeling of Dynamical Systems\". 100,000 scrambled Sobol samples (seed {}) of x₁ in [−3.5, 3.5], x₂ in [−6, 6] and \
         u in [−6, 6], at a period of 0.1 s; 9 × 9 normalised Gaussians 0.85 spacings wide, and 9 for the input 1.15 wide; the expectation \
         decoder; Q = I, R = 0.5, horizon 50, discount 0.999. The ranges and widths are not in the paper.",
        results.seed
    ));
    page.heading("The paper's claims");
    let claim = |claim: &Claim| {
        vec![
            claim.verdict().to_owned(),
            claim.claim.clone(),
            claim.evidence.clone(),
        ]
    };
    page.table(
        &["Verdict", "Claim", "Evidence"],
        &claims.iter().map(claim).collect::<Vec<_>>(),
    );
    for (heading, open, figure) in [
        ("Autonomous models", &results.free, 0),
        ("Controlled models", &results.forced, 1),
    ] {
        page.heading(heading);
        show(&mut page, &figures.paper[figure..=figure])?;
        let row = |own: &Predicted| {
            vec![
                own.label.1.to_owned(),
                number(own.loss),
                number(own.gap.unwrap_or(0.0)),
                number(own.rmse),
                number(1e3 * own.fit_seconds),
            ]
        };
        page.table(
            &[
                "Model",
                "Mean squared loss",
                "Optimality gap",
                "Open-loop RMSE",
                "Fit time (ms)",
            ],
            &open.predictions.iter().map(row).collect::<Vec<_>>(),
        );
    }
    page.heading("Control");
    show(&mut page, &figures.paper[2..])?;
    page.paragraph(
        "The cost is the sum over 150 steps of |x|² + 0.5 u², on the accurately integrated plant.",
    );
    page.table(&CONTROL_HEADER, &control_rows(&results.controllers));
    page.heading("Table 1: computation times");
    let time = |(k, (own, paper)): (usize, (&Controlled, f64))| {
        let (what, seconds) = if k == 0 {
            ("in total", results.value_iteration_seconds)
        } else {
            ("per step", own.step_seconds)
        };
        vec![
            format!("{}, {what}", own.label.1),
            number(1e3 * seconds),
            paper.to_string(),
        ]
    };
    let times: Vec<_> = results
        .controllers
        .iter()
        .zip(PAPER_TIMES)
        .enumerate()
        .map(time)
        .collect();
    page.table(
        &["Method", "Here (ms)", "Paper (ms; Python, Core i7-7700HQ)"],
        &times,
    );
    let order = if results.controllers[2].step_seconds < results.controllers[3].step_seconds {
        "So it is here."
    } else {
        "Here it is not: with two states, a warm-started Riccati solver does less work than \
         lifting, condensing and factoring."
    };
    page.paragraph(format!(
        "In the paper, bilinear MPC is faster than nonlinear MPC. {order}"
    ));
    describe_beyond(&mut page, results);
    show(&mut page, &figures.beyond)?;
    Ok(page.to_html())
}

fn describe_beyond(page: &mut Report, results: &Results) {
    let (beyond, (free, forced)) = (&results.beyond, relifted_rmse(results));
    page.heading("Beyond the paper");
    page.paragraph(format!(
        "Nothing in this section is in the paper. The re-lifted model is what liftline fits by default to 100,000 pseudo-random samples of \
         x in [−5, 5]²: bilinear, with the features {} chosen by cross-validation, and encoded anew at each step. Its open-loop RMSE is {} \
         unforced and {} forced. The last two controllers use the paper's own models.",
        beyond.features, number(free), number(forced)
    ));
    page.table(&CONTROL_HEADER, &control_rows(&beyond.controllers));
    let (plain, mended) = (&results.controllers[1].ring, &beyond.controllers[3].ring);
    page.paragraph(format!(
        "The paper asks whether integral action would mend its linear MPC. With a disturbance estimate the runs {} the origin: the worst \
         final distance goes from {} to {}, and the mean cost from {:.1} to {:.1}.",
        if mended.worst_final_norm() <= AT_ORIGIN { "reach" } else { "no longer stop short, but within 15 s have not reached" },
        number(plain.worst_final_norm()), number(mended.worst_final_norm()), plain.mean_cost(), mended.mean_cost()
    ));
    page.paragraph(format!(
        "With an unknown 0.5 added to the input, MPC on the re-lifted model ends {} from the \
         origin, and {} with a disturbance estimate.",
        number(beyond.biased[0].worst_final_norm()),
        number(beyond.biased[1].worst_final_norm())
    ));
}
