//! What a user should know about a model that has just been fitted.

use liftline_calibration::{self as calibration, Design, Family, FitReport, validation};
use liftline_dynamics::Episode;
use liftline_features::Delays;
use liftline_models::Model;

use crate::Notice;
use crate::monitor::Job;

/// If two neighbouring tenths of a state's range hold this share of its rows, but not all of
/// them, the others are outliers.
const CROWDED_SHARE: f64 = 0.995;

/// Tells how the solvers ended, and where the data was too thin for the model.
pub(super) fn of_the_fit(model: &Model, report: &FitReport, job: &mut Job) {
    if !report.status.is_converged() {
        job.tell(Notice::FitUnconverged {
            status: report.status,
            gap: report.gap,
        });
    }
    if let Some(status) = report.refinement
        && !status.is_converged()
    {
        job.tell(Notice::RefinementUnconverged { status });
    }

    let regressors = model.structure().regressor_dim();
    let chain = model.kind().is_markov();
    if !report.unvisited.is_empty() {
        job.tell(Notice::UnexcitedRegressors {
            count: report.unvisited.len(),
            regressors,
            chain,
        });
    }

    let samples = model.metadata().fit.as_ref().map_or(0, |fit| fit.samples);
    if samples < regressors as u64 && !chain {
        job.tell(Notice::Underdetermined {
            samples,
            regressors,
        });
    }
}

/// Tells of inputs that never change, and of states with a few far-off rows.
pub(super) fn of_the_data(model: &Model, job: &mut Job) {
    let metadata = model.metadata();

    if let Some(range) = &metadata.input_range {
        for ((lower, upper), name) in range.ranges().zip(&metadata.input_names) {
            if lower == upper {
                job.tell(Notice::ConstantInput { name: name.clone() });
            }
        }
    }

    if let Some(coverage) = &metadata.coverage {
        let nearly_all = CROWDED_SHARE..1.0 - 1e-12;
        for (shares, name) in coverage.histograms.iter().zip(&metadata.state_names) {
            let mut neighbours = shares.windows(2).map(|pair| pair[0] + pair[1]);
            if neighbours.any(|share| nearly_all.contains(&share)) {
                job.tell(Notice::Outliers { name: name.clone() });
            }
        }
    }
}

/// Whether a linear model with a few delays clearly beats `model` one step ahead.
///
/// This is a quick check on the first rows. Where it cannot be made, the answer is no.
pub(super) fn delays_would_help(model: &Model, episodes: &[Episode]) -> bool {
    const MAX_STATES: usize = 20;

    model.structure().state_dim() <= MAX_STATES
        && beaten_by_delays(model, episodes).unwrap_or(false)
}

fn beaten_by_delays(model: &Model, episodes: &[Episode]) -> Result<bool, calibration::Error> {
    const DELAYS: usize = 4;
    const EPISODES: usize = 20;
    const ROWS: usize = 2000;
    const HELD_OUT: f64 = 0.3;
    /// The delayed model has to get under this share of the model's error.
    const CLEAR_GAIN: f64 = 0.7;
    /// An error under this share of the error of holding the last value is not worth mending.
    const NEGLIGIBLE: f64 = 0.05;

    let first_rows: Vec<Episode> = (episodes.iter())
        .filter(|episode| episode.len() > 4 * DELAYS)
        .take(EPISODES)
        .map(|episode| episode.slice(0..ROWS))
        .collect();
    let (training, held_out) = validation::hold_out(&first_rows, HELD_OUT)?;

    let mut design = Design::new(Family::Linear);
    design.delays = Delays::new(DELAYS);
    let delayed = design.fit(&training)?.model;
    let structure = model.structure();
    let holding = validation::hold_last_value(structure.state_dim(), structure.input_dim())?;

    let one_step_error = |model: &Model| {
        validation::score(model, &held_out, DELAYS + 1, Some(1)).map(|score| score.rmse())
    };
    let own = one_step_error(model)?;
    let delayed = one_step_error(&delayed)?;
    let holding = one_step_error(&holding)?;

    let is_beaten = |i: usize| delayed[i] < CLEAR_GAIN * own[i] && own[i] > NEGLIGIBLE * holding[i];
    Ok((0..own.len()).any(is_beaten))
}
