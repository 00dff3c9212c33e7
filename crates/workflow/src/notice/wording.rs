//! The words of each notice.

use std::ops::Range;

use liftline_data::Note;
use liftline_dynamics::Status;
use liftline_plot::format_number;

use crate::spelling::numbers;
use crate::{Fault, Notice, Spelling};

impl Notice {
    /// What happened. Only a note from reading a file names a setting, as the command's flag.
    pub fn cause(&self) -> String {
        match self {
            Self::Reading { note } => note.to_string(),
            Self::BrokenIndex { file } => Note::BrokenIndex { file: file.clone() }.to_string(),
            Self::EpisodeColumn { name } => format!("the column \"{name}\" separates the episodes"),
            Self::TimeColumn { name } => format!("the column \"{name}\" gives the time"),
            Self::UnusedTimeColumn { name, cause } => format!(
                "the column \"{name}\" is not used as the time, so rows are taken to be in order and \
                 without gaps ({cause})"
            ),
            Self::PassedOver { variables } => {
                format!("these variables are passed over: {variables}")
            }
            Self::SensorFault {
                name,
                fault,
                readings,
                rows,
            } => of_fault(name, *fault, *readings, rows),
            Self::Restarts {
                restarts,
                rows_left_out,
            } => format!(
                "the model starts from complete readings, so the run starts anew {restarts} time(s) \
                 after missing ones, which flatters its score, and {rows_left_out} row(s) before a \
                 start are left out"
            ),
            Self::Unscored { name } => format!("\"{name}\" has no reading to be scored by"),
            Self::UnusedNextColumns => {
                "the columns that end in _next suggest independent transitions".into()
            }

            Self::ChainNotSearched => {
                "with this loss a chain's features are not searched, and are rbf:12".into()
            }
            Self::FeaturesNotChosen => {
                "cross-validation cannot choose features from this data, so they are the simplest"
                    .into()
            }
            Self::ShapeNotChosen { order } => format!(
                "cross-validation cannot choose a state-space model from this data, so it is the \
                 simplest of order {order}"
            ),
            Self::FittedOnPart => {
                "the log is long, so the model is fitted to evenly spread stretches of it".into()
            }
            Self::RefinedOnPart => {
                "the one-step fit takes every row, and refinement an evenly spread part of them"
                    .into()
            }
            Self::FitUnconverged { status, gap: None } => {
                format!("the solver did not converge ({status})")
            }
            Self::FitUnconverged {
                status,
                gap: Some(gap),
            } => format!(
                "the solver did not converge ({status}), with a loss at most {} above the optimum",
                format_number(*gap)
            ),
            Self::GramTooPoor => {
                "the regressors are too nearly dependent for their Gram matrix".into()
            }
            Self::RefinementUnconverged { status } => {
                format!("refinement did not converge ({status}), and kept its best model")
            }
            Self::UnexcitedRegressors {
                count,
                regressors,
                chain,
            } => {
                let rule = if *chain {
                    "the chain stays put there"
                } else {
                    "they get no weight"
                };
                format!("the data never excites {count} of the {regressors} regressors; {rule}")
            }
            Self::Underdetermined {
                samples,
                regressors,
            } => format!("{samples} transition(s) cannot settle {regressors} regressors"),
            Self::ConstantInput { name } => {
                format!("the input {name} never changes, so the model knows nothing of its effect")
            }
            Self::DoubtfulAngle { name } => format!(
                "the angle {name} jumps by half a turn or more between rows, so its turns cannot be \
                 followed"
            ),
            Self::Outliers { name } => format!("a few rows of {name} lie far from all others"),
            Self::DelaysWouldHelp => {
                "earlier rows predict this log better than its current states do".into()
            }
            Self::FeedthroughUnderFeedback => "this log was taken under feedback, so feedthrough \
                 reflects the controller and not the plant"
                .into(),
            Self::InputFromFeedback { name } => format!(
                "the input {name} is a function of the states: under such feedback no fit can tell \
                 the plant from its controller"
            ),
            Self::UndeterminedGains { names } => format!(
                "the log cannot tell the steady gain of {}: its standard error is over a quarter \
                 of its size",
                names.join(", ")
            ),
            Self::PossibleResonance { period } => format!(
                "an oscillation of about {} rows is taken for a disturbance, but may be a \
                 resonance of the plant, which a faster controller would excite",
                period.round()
            ),
            Self::InputsMoveTogether { names } => format!(
                "the inputs {} move together, so the model cannot tell their effects apart",
                names.join(", ")
            ),
            Self::ErrorsFollowInputs { names } => format!(
                "the errors of {} still correlate with earlier inputs, so the model misses part of \
                 their effect",
                names.join(", ")
            ),
            Self::BiasedByNoise { names } => format!(
                "the noise on {} biases this one-step fit towards a faster and weaker plant",
                names.join(", ")
            ),
            Self::AtLimit { setting, value } => {
                let what = match *setting {
                    "max_delays" => format!("{value} delays"),
                    "order" => format!("an order of {value}"),
                    "units" => format!("{value} units"),
                    _ => format!("a dead time of {value} rows"),
                };
                format!("the winner has {what}, which is the limit of the search")
            }
            Self::NoBetterThanGuessing {
                error,
                holding_error,
            } => format!(
                "the winner is no better than a guess: its error on held-out rows is {} standard \
                 deviations, against 1 for the mean and {} for holding the last value",
                format_number(*error),
                format_number(*holding_error)
            ),
            Self::DisturbedLoop => "this log was taken under feedback and disturbances drive it, \
                 so models were judged one step ahead: longer runs would favour a wrong one"
                .into(),
            Self::RunsAway => "the winner runs away under inputs that are larger than the log's, \
                 or held for longer"
                .into(),
            Self::SlowControl { seconds, period } => format!(
                "a step of MPC on this model takes about {} s, and the period is {} s",
                format_number(*seconds),
                format_number(*period)
            ),
            Self::InputRepeats => "the input repeats itself so soon that held-out rows say little \
                 about any other input"
                .into(),
            Self::WorseThanHolding { name, steps, ratio } => format!(
                "{name} errs {} times as much as holding the last value, {steps} step(s) ahead",
                format_number(*ratio)
            ),
            Self::ContenderFailed { name, cause, .. } => {
                format!("{name} could not be fitted: {cause}")
            }

            Self::DifferentPeriod { model, data } => {
                format!("the model steps by {model}, but this data by {data}")
            }
            Self::ShortWarmup { needed } => {
                format!(
                    "the model needs {needed} measured rows, and guesses its first state from fewer"
                )
            }
            Self::UnscoredEpisodes { count } => {
                format!("{count} episode(s) end within the warm-up and are not scored")
            }
            Self::Saturated { episode, step } => format!(
                "the prediction reaches the model's saturation at step {step} of episode \
                 {episode}; unless the plant saturates too, it would have diverged"
            ),
            Self::RowsOutsideRange { count } => {
                format!("{count} row(s) lie well outside the range that the model was fitted on")
            }
            Self::NoSpectrum { cause } => format!("no spectrum: {cause}"),

            Self::TargetOutsideRange { target } => format!(
                "the target {} is outside the range of the model's data",
                numbers(target)
            ),
            Self::TargetNotHeld { rest } => format!(
                "no admissible input holds the model at the target, and the nearest equilibrium is {}",
                numbers(rest)
            ),
            Self::InputsKeptToData => "inputs stay within the range of the model's data".into(),
            Self::CoarsePolicy => {
                "past two states, delays included, the policy's grid is coarse".into()
            }
            Self::PolicyUnconverged { status } => {
                format!("the policy's solver did not converge ({status})")
            }
            Self::StateOutsideRange { step, state } => format!(
                "step {step}: the state {} is outside the range of the model's data",
                numbers(state)
            ),
            Self::InputOutsideRange { step, input, .. } => format!(
                "step {step}: the input {} is outside the range of the model's data",
                numbers(input)
            ),
            Self::StateOutsideBounds { step, state, times } => {
                let again = match times {
                    1 => String::new(),
                    _ => format!(", for the {times}th time"),
                };
                let state = numbers(state);
                format!("step {step}: the state {state} is outside its bounds{again}")
            }
            Self::SolveUnconverged {
                step,
                status,
                cause,
            } => unconverged_solve(*step, *status, cause.as_deref()),
            Self::UnconvergedSolves { count, steps } => {
                format!("{count} of {steps} solves did not converge")
            }
            Self::HorizonWithinDeadTime { horizon, dead_time } => format!(
                "the horizon of {horizon} steps ends within a dead time of {dead_time}, so the \
                 controller sees no effect of that input"
            ),
            Self::WeakFeedback { share } => format!(
                "with these weights the plant is practically uncontrolled: feedback removes about \
                 {}% of an error",
                format_number(100.0 * share)
            ),
            Self::DriftUnused => {
                "the model allows no filter, so the offset is removed at a fixed gain".into()
            }
            Self::MeasuredNotGiven => {
                "no measured inputs have been given, so they are taken at their means".into()
            }
            Self::PolicyWithoutLoad => {
                "this policy file keeps no estimate of a load, so it may rest off its target".into()
            }
            Self::NotRecorded { step, path, cause } => {
                format!("step {step}: cannot write {path} ({cause}), but the loop goes on")
            }
            Self::UnstableLoop => {
                "the loop is unstable: even without noise it runs away or keeps swinging".into()
            }
            Self::RehearsedWithoutNoise => {
                "the model does not know its noise, so the rehearsal has none".into()
            }
        }
    }

    /// What the user can do about it, if anything.
    pub fn remedy(&self, words: &dyn Spelling) -> Option<String> {
        let name = |field: &str| words.setting(field);

        let remedy = match self {
            Self::BrokenIndex { .. } => format!(
                "name a {} or {} column, or give the runs apart; if the rows do follow each other, \
                 pass {}",
                name("time"),
                name("episode"),
                words.assignment("time", "none")
            ),
            Self::UnusedNextColumns => format!("if so, name them with {}", name("next")),
            Self::SensorFault { .. } => format!("if they are real, pass {}", name("keep_faults")),
            Self::DifferentPeriod { model, .. } => {
                format!("see {}", words.assignment("resample", &model.to_string()))
            }

            Self::ChainNotSearched => format!("see {}", name("features")),
            Self::FitUnconverged { .. } => {
                format!("see {} and {}", name("max_iterations"), name("tolerance"))
            }
            Self::RefinementUnconverged {
                status: Status::Stalled,
            } => format!(
                "shorter segments or {} may take it further",
                name("saturate")
            ),
            Self::GramTooPoor => format!("use {}", words.assignment("factorization", "auto")),
            Self::Underdetermined { .. } => "use more data or a smaller model".into(),
            Self::DoubtfulAngle { .. } => "give it in radians, and log it more often".into(),
            Self::Outliers { .. } => "if they are faults, leave their cells empty".into(),
            Self::DelaysWouldHelp => format!("try {}, or {}", name("delays"), words.job("tune")),
            Self::FeedthroughUnderFeedback => "drop it for control".into(),
            Self::InputFromFeedback { .. } => {
                "log again while the set point moves, or with a test signal added to the input"
                    .into()
            }
            Self::UndeterminedGains { .. } => {
                "log larger steps, and hold each until the plant has settled".into()
            }
            Self::PossibleResonance { .. } => {
                "log again with small steps added to the input".into()
            }
            Self::InputsMoveTogether { .. } => format!(
                "log again with a test signal of its own on each, or keep one of them in {}",
                name("inputs")
            ),
            Self::ErrorsFollowInputs { .. } => format!(
                "try {} with a larger {}, or a larger model",
                words.job("tune"),
                name("budget")
            ),
            Self::BiasedByNoise { .. } => format!(
                "try {} or {}",
                name("refine"),
                words.assignment("model", "state-space")
            ),
            Self::AtLimit {
                setting: "max_delays",
                ..
            } => format!("raise {}", name("max_delays")),
            Self::AtLimit { setting, .. } => {
                format!("try {} with a larger {}", words.job("fit"), name(setting))
            }
            Self::NoBetterThanGuessing { .. } => format!(
                "check {} and {}, and log longer or with larger steps of the inputs",
                name("states"),
                name("inputs")
            ),
            Self::InputRepeats => "log again with a longer or a random test signal".into(),
            Self::RunsAway => "keep to inputs like the log's, or log the larger ones too".into(),
            Self::SlowControl { .. } => format!(
                "to control with it, use a shorter {} or a smaller model",
                name("horizon")
            ),
            Self::WorseThanHolding { .. } => "do not use it at that range".into(),
            Self::ShapeNotChosen { .. } => format!("see {}", name("order")),
            Self::ShortWarmup { needed } => {
                format!("use {}", words.assignment("warmup", &needed.to_string()))
            }

            Self::TargetOutsideRange { .. } => format!("see {}", name("target")),
            Self::TargetNotHeld { .. } => format!("a 0 in {} frees a state", name("q")),
            Self::InputsKeptToData => {
                format!("{} and {} change that", name("u_min"), name("u_max"))
            }
            Self::HorizonWithinDeadTime { dead_time, .. } => format!(
                "raise {} to {dead_time} plus the steps that the plant takes to settle",
                name("horizon")
            ),
            Self::WeakFeedback { .. } => format!(
                "lower {}, raise {}, or use {} and {}",
                name("r"),
                name("horizon"),
                words.assignment("q", "auto"),
                words.assignment("r", "auto")
            ),
            Self::DriftUnused => format!("for {} to act, fit the model again", name("drift")),
            Self::PolicyWithoutLoad => format!(
                "if it was made with {}, make and save it again",
                name("offset_free")
            ),
            Self::NotRecorded { .. } => "make room for it; each period tries again".into(),
            Self::UnstableLoop => format!(
                "try a larger {} or {}, a smaller {}, or {}",
                name("r"),
                name("horizon"),
                name("drift"),
                words.assignment("terminal", "lqr")
            ),
            Self::CoarsePolicy => format!(
                "{} may control far better",
                words.assignment("method", "mpc")
            ),
            Self::InputOutsideRange {
                unbounded: true, ..
            } => format!("{} and {} bound it", name("u_min"), name("u_max")),

            _ => return None,
        };
        Some(remedy)
    }
}

fn unconverged_solve(step: usize, status: Status, cause: Option<&str>) -> String {
    let cause = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
    let action = match status {
        Status::Infeasible => "breaks the state bounds least",
        _ => "is the best found, or else the last one",
    };
    format!(
        "step {step}: the solve ended as \"{status}\"{cause}; \
         the input is within its limits and {action}"
    )
}

fn of_fault(name: &str, fault: Fault, readings: usize, rows: &[Range<usize>]) -> String {
    let kind = match fault {
        Fault::Spikes => "spikes",
        Fault::Frozen => "frozen",
        Fault::Dropout => "a dropout",
    };
    let stretch = |rows: &Range<usize>| match rows.len() {
        1 => rows.start.to_string(),
        _ => format!("{}:{}", rows.start, rows.end),
    };
    let stretches: Vec<String> = rows.iter().map(stretch).collect();
    let listed: usize = rows.iter().map(Range::len).sum();
    let more = if listed < readings { " and later" } else { "" };
    format!(
        "{readings} reading(s) of \"{name}\" are set aside as {kind}, in data rows {}{more}",
        stretches.join(", ")
    )
}
