//! What a user should know about a model that has just been fitted.

use liftline_calibration::{
    self as calibration, Design, Family, FitReport, Limit, Tuning, diagnosis, validation,
};
use liftline_dynamics::Episode;
use liftline_features::Delays;
use liftline_models::{Disturbance, DisturbanceKind, Model};

use crate::monitor::Job;
use crate::{Names, Notice};

/// If two neighbouring tenths of a state's range hold this share of its rows, but not all of
/// them, the others are outliers.
const CROWDED_SHARE: f64 = 0.995;

/// A validation error of this many standard deviations is as large as that of the mean.
const ERROR_OF_THE_MEAN: f64 = 0.95;

/// Tells where a search could not be sure of its winner.
pub(crate) fn of_the_search(tuning: &Tuning, job: &mut Job) {
    for limit in &tuning.limits {
        let (setting, value) = match *limit {
            Limit::Delays(count) => ("max_delays", count),
            Limit::Order(order) => ("order", order),
            Limit::Units(count) => ("units", count),
            Limit::DeadTime(rows) => ("dead_time", rows),
            _ => continue,
        };
        job.tell(Notice::AtLimit { setting, value });
    }

    let error = tuning.winner.error;
    if error >= ERROR_OF_THE_MEAN.min(tuning.holding_error) && tuning.holding_error > 0.0 {
        job.tell(Notice::NoBetterThanGuessing {
            error,
            holding_error: tuning.holding_error,
        });
    }
    if tuning.winner.failed_probes > 0 {
        job.tell(Notice::RunsAway);
    }
    if tuning.is_disturbed_loop {
        job.tell(Notice::DisturbedLoop);
    }
    if tuning.leaks {
        job.tell(Notice::InputRepeats);
    }
}

/// Tells of inputs whose effect the log cannot show, and returns whether any follows the states.
pub(super) fn of_the_inputs(model: &Model, episodes: &[Episode], job: &mut Job) -> bool {
    // A log that is too short to check has been told so by other doubts.
    let origins = diagnosis::input_origins(episodes).unwrap_or_default();

    let mut together = Vec::new();
    for (origin, name) in origins.iter().zip(Names::of(model).inputs) {
        if origin.is_function_of_outputs {
            job.tell(Notice::InputFromFeedback { name: name.clone() });
        }
        if origin.moves_with_others {
            together.push(name);
        }
    }
    if !together.is_empty() {
        job.tell(Notice::InputsMoveTogether { names: together });
    }

    let has_feedback = origins.iter().any(|origin| origin.follows_outputs);
    if has_feedback && model.structure().delays().feedthrough() {
        job.tell(Notice::FeedthroughUnderFeedback);
    }

    let components = model.disturbance().map_or(&[][..], Disturbance::components);
    for cycle in components
        .iter()
        .filter(|own| own.kind == DisturbanceKind::Cycle)
    {
        if let Some(period) = cycle.period.filter(|_| has_feedback) {
            job.tell(Notice::PossibleResonance { period });
        }
    }
    has_feedback
}

/// Tells what the errors one step ahead show that the model has missed.
pub(super) fn of_the_errors(
    model: &Model,
    design: &Design,
    has_feedback: bool,
    episodes: &[Episode],
    job: &mut Job,
) {
    // A chain's errors are those of its coarse decoder.
    if model.has_transition_matrix() {
        return;
    }
    let checks = diagnosis::residual_checks(model, episodes).unwrap_or_default();
    let states_that = |holds: fn(&diagnosis::ResidualCheck) -> bool| -> Vec<String> {
        let named = checks.iter().zip(Names::of(model).states);
        named
            .filter(|(check, _)| holds(check))
            .map(|(_, name)| name)
            .collect()
    };

    // Under feedback, sensor noise that a model does not filter reaches the inputs, and so
    // correlates with them however good the model is.
    let filters = design.family == Family::StateSpace;
    let names = states_that(|check| check.follows_inputs);
    if !names.is_empty() && (filters || !has_feedback) {
        job.tell(Notice::ErrorsFollowInputs { names });
    }

    let names = states_that(|check| check.shows_sensor_noise);
    if !names.is_empty() && !filters && design.refinement.is_none() {
        job.tell(Notice::BiasedByNoise { names });
    }
}

/// Tells how the solvers ended, and where the data was too thin for the model.
pub(super) fn of_the_fit(model: &Model, report: &FitReport, job: &mut Job) {
    if !report.status.is_converged() {
        job.tell(Notice::FitUnconverged {
            status: report.status,
            gap: report.gap,
        });
    }
    if report.gram_too_poor {
        job.tell(Notice::GramTooPoor);
    }
    if let Some(status) = report.refinement
        && !status.is_converged()
    {
        job.tell(Notice::RefinementUnconverged { status });
    }

    if !report.undetermined_gains.is_empty() {
        let inputs = Names::of(model).inputs;
        let names = (report.undetermined_gains.iter()).map(|&l| inputs[l].clone());
        job.tell(Notice::UndeterminedGains {
            names: names.collect(),
        });
    }

    let regressors = model.structure().regressor_dim();
    let chain = model.has_transition_matrix();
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
        let states = coverage.histograms.iter().zip(&metadata.state_names);
        for (i, (shares, name)) in states.enumerate() {
            // The rows of an angle past its seam only seem far off.
            if model.structure().angles().contains(i) {
                continue;
            }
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
    design.angles = model.structure().angles().clone();
    let delayed = design.fit(&training)?.model;
    let structure = model.structure();
    let holding = validation::hold_last_value(structure.state_dim(), structure.input_dim())?
        .with_angles(design.angles)?;

    let one_step_error = |model: &Model| {
        validation::score(model, &held_out, DELAYS + 1, Some(1)).map(|score| score.rmse())
    };
    let own = one_step_error(model)?;
    let delayed = one_step_error(&delayed)?;
    let holding = one_step_error(&holding)?;

    let is_beaten = |i: usize| delayed[i] < CLEAR_GAIN * own[i] && own[i] > NEGLIGIBLE * holding[i];
    Ok((0..own.len()).any(is_beaten))
}
