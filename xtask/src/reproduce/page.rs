//! The results as an HTML page.

use anyhow::Result;
use liftline_plot::{Report, format_number as number};

use super::claims::Claim;
use super::control_table;
use super::figures::{Captioned, Figures};
use super::results::{Beyond, Controlled, Predicted, Results};
use crate::paper::{AT_ORIGIN, Ring};

// The paper's Table 1, in milliseconds: value iteration in total, and one step of each MPC.
const PAPER_VALUE_ITERATION_MS: f64 = 95.4;
const PAPER_LINEAR_MS: f64 = 2.1;
const PAPER_BILINEAR_MS: f64 = 34.7;
const PAPER_NONLINEAR_MS: f64 = 272.7;

pub(super) fn html(results: &Results, claims: &[Claim], figures: &Figures) -> Result<String> {
    let mut page = Report::new("Markov chain and Koopman models of the Van der Pol oscillator");
    describe_setting(&mut page, results.seed);

    page.heading("The paper's claims");
    list_claims(&mut page, claims);

    page.heading("Autonomous models");
    show(&mut page, &figures.free)?;
    list_models(&mut page, &results.free.predictions());

    page.heading("Controlled models");
    show(&mut page, &figures.forced)?;
    list_models(&mut page, &results.forced.predictions());

    page.heading("Control");
    show(&mut page, &figures.over_time)?;
    show(&mut page, &figures.portraits)?;
    page.paragraph(
        "The cost is the sum over 150 steps of |x|² + 0.5 u², on the accurately integrated plant.",
    );
    list_controllers(&mut page, &results.controllers.all());

    page.heading("Table 1: computation times");
    list_times(&mut page, results);
    compare_times(&mut page, results);

    let beyond = &results.beyond;
    page.heading("Beyond the paper");
    describe_relifted_model(&mut page, beyond);
    list_controllers(&mut page, &beyond.controllers.all());
    describe_integral_action(
        &mut page,
        &results.controllers.linear.ring,
        &beyond.controllers.offset_free_linear.ring,
    );
    describe_input_bias(&mut page, beyond);
    show(&mut page, &figures.beyond_errors)?;
    show(&mut page, &figures.beyond_portraits)?;

    Ok(page.to_html())
}

fn show(page: &mut Report, captioned: &Captioned) -> Result<()> {
    Ok(page.figure(&captioned.figure, captioned.caption)?)
}

fn describe_setting(page: &mut Report, seed: u64) {
    page.paragraph(format!(
        "A reproduction of Tafazzol, Li, Kolmanovsky and Filev, \"A Comparison between Markov \
         Chain and Koopman Operator Based Data-Driven Modeling of Dynamical Systems\". 100,000 \
         scrambled Sobol samples (seed {seed}) of x₁ in [−3.5, 3.5], x₂ in [−6, 6] and u in \
         [−6, 6], at a period of 0.1 s; 9 × 9 normalised Gaussians 0.85 spacings wide, and 9 for \
         the input 1.15 wide; the expectation decoder; Q = I, R = 0.5, horizon 50, discount \
         0.999. The ranges and widths are not in the paper."
    ));
}

fn list_claims(page: &mut Report, claims: &[Claim]) {
    let mut rows = Vec::new();
    for claim in claims {
        rows.push(vec![
            claim.verdict().to_owned(),
            claim.claim.clone(),
            claim.evidence.clone(),
        ]);
    }
    page.table(&["Verdict", "Claim", "Evidence"], &rows);
}

fn list_models(page: &mut Report, predictions: &[&Predicted]) {
    let header = [
        "Model",
        "Mean squared loss",
        "Optimality gap",
        "Open-loop RMSE",
        "Fit time (ms)",
    ];
    let mut rows = Vec::new();
    for own in predictions {
        rows.push(vec![
            own.label.name.to_owned(),
            number(own.loss),
            number(own.gap.unwrap_or(0.0)),
            number(own.rmse),
            number(1e3 * own.fit_seconds),
        ]);
    }
    page.table(&header, &rows);
}

fn list_controllers(page: &mut Report, controllers: &[&Controlled]) {
    page.table(&control_table::HEADER, &control_table::rows(controllers));
}

fn list_times(page: &mut Report, results: &Results) {
    let controllers = &results.controllers;
    let per_step = |own: &Controlled, paper_ms: f64| {
        vec![
            format!("{}, per step", own.label.name),
            number(1e3 * own.step_seconds),
            paper_ms.to_string(),
        ]
    };

    let header = ["Method", "Here (ms)", "Paper (ms; Python, Core i7-7700HQ)"];
    let rows = [
        vec![
            format!("{}, in total", controllers.markov.label.name),
            number(1e3 * results.value_iteration_seconds),
            PAPER_VALUE_ITERATION_MS.to_string(),
        ],
        per_step(&controllers.linear, PAPER_LINEAR_MS),
        per_step(&controllers.bilinear, PAPER_BILINEAR_MS),
        per_step(&controllers.nonlinear, PAPER_NONLINEAR_MS),
    ];
    page.table(&header, &rows);
}

fn compare_times(page: &mut Report, results: &Results) {
    let controllers = &results.controllers;
    let order = if controllers.bilinear.step_seconds < controllers.nonlinear.step_seconds {
        "So it is here."
    } else {
        "Here it is not: with two states, a warm-started Riccati solver does less work than \
         lifting, condensing and factoring."
    };
    page.paragraph(format!(
        "In the paper, bilinear MPC is faster than nonlinear MPC. {order}"
    ));
}

fn describe_relifted_model(page: &mut Report, beyond: &Beyond) {
    page.paragraph(format!(
        "Nothing in this section is in the paper. The re-lifted model is what liftline fits by \
         default to 100,000 pseudo-random samples of x in [−5, 5]²: bilinear, with the features \
         {} chosen by cross-validation, and encoded anew at each step. Its open-loop RMSE is {} \
         unforced and {} forced. The last two controllers use the paper's own models.",
        beyond.features,
        number(beyond.free.rmse),
        number(beyond.forced.rmse)
    ));
}

/// Compares the paper's `plain` linear MPC with the one `mended` by a disturbance estimate.
fn describe_integral_action(page: &mut Report, plain: &Ring, mended: &Ring) {
    let outcome = if mended.worst_final_norm() <= AT_ORIGIN {
        "reach"
    } else {
        "have within 15 s not reached"
    };
    page.paragraph(format!(
        "The paper asks whether integral action would mend its linear MPC. With a disturbance \
         estimate the runs {outcome} the origin: the worst final distance goes from {} to {}, and \
         the mean cost from {:.1} to {:.1}.",
        number(plain.worst_final_norm()),
        number(mended.worst_final_norm()),
        plain.mean_cost(),
        mended.mean_cost()
    ));
}

fn describe_input_bias(page: &mut Report, beyond: &Beyond) {
    page.paragraph(format!(
        "With an unknown 0.5 added to the input, MPC on the re-lifted model ends {} from the \
         origin, and {} with a disturbance estimate.",
        number(beyond.biased_plain.worst_final_norm()),
        number(beyond.biased_offset_free.worst_final_norm())
    ));
}
