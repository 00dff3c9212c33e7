//! From the flags and the model to a controller.

use anyhow::{Context, Result, ensure};
use liftline_dynamics::{Bounds, Controller, InputLimits, QuadraticCost, Status};
use liftline_mdp::{self as mdp, Mdp, Policy, PolicySettings, SolveSettings};
use liftline_models::{Kind, Model};
use liftline_mpc::{LiftedMpc, MpcSettings, NonlinearMpc};

use super::{Args, Method};
use crate::output::{self, note, usage, warn};
use crate::values::each;

pub(super) fn cost(args: &Args, model: &Model) -> Result<QuadraticCost> {
    let (n, m) = (model.structure().state_dim(), model.structure().input_dim());
    let target = each("--target", &args.target, n, 0.0)?;
    if args.load_policy.is_none()
        && model
            .metadata()
            .state_range
            .as_ref()
            .is_some_and(|range| !range.contains(&target))
    {
        warn(format_args!(
            "the target {} is outside the range of the model's data; see --target",
            output::numbers(&target)
        ));
    }
    Ok(QuadraticCost::diagonal(
        &each("--q", &args.q, n, 1.0)?,
        &each("--r", &args.r, m, 0.5)?,
    )?
    .with_target(&target)?)
}

/// The box between two flags, if either is given.
fn bounds(name: char, lower: &[f64], upper: &[f64], dim: usize) -> Result<Option<Bounds>> {
    let (low_flag, high_flag) = (format!("--{name}-min"), format!("--{name}-max"));
    let ends: Vec<_> = each(&low_flag, lower, dim, f64::NEG_INFINITY)?
        .into_iter()
        .zip(each(&high_flag, upper, dim, f64::INFINITY)?)
        .collect();
    let bounds = Bounds::new(&ends)
        .map_err(|error| usage(format_args!("{low_flag} and {high_flag}: {error}")))?;
    Ok((!lower.is_empty() || !upper.is_empty()).then_some(bounds))
}

fn limits(args: &Args, model: &Model) -> Result<InputLimits> {
    let (structure, m) = (model.structure(), model.structure().input_dim());
    let mut given = bounds('u', &args.u_min, &args.u_max, m)?;
    // A model that is not affine in its inputs says nothing of those that it never saw.
    let linear =
        model.kind() == Kind::Linear && structure.feature_dim() <= structure.embedded_dim() + 1;
    let curved = model.kind().is_markov() || structure.delays().stored_inputs() > 0 && !linear;
    let open = args.u_min.is_empty() || args.u_max.is_empty();
    if let Some(data) = model
        .metadata()
        .input_range
        .as_ref()
        .filter(|_| curved && open && args.method == Method::Mpc)
    {
        let close = |(l, (least, most)): (usize, (f64, f64))| {
            let (low, high) = given
                .as_ref()
                .and_then(|given| given.ranges().nth(l))
                .unwrap_or((f64::NEG_INFINITY, f64::INFINITY));
            (
                if args.u_min.is_empty() {
                    least.min(high)
                } else {
                    low
                },
                if args.u_max.is_empty() {
                    most.max(low)
                } else {
                    high
                },
            )
        };
        given = Some(Bounds::new(
            &data.ranges().enumerate().map(close).collect::<Vec<_>>(),
        )?);
        note("inputs stay within the range of the model's data; --u-min and --u-max change that");
    }
    let rates = each("--du-max", &args.du_max, m, f64::INFINITY)?;
    let limits = InputLimits::default()
        .with_rates(&rates)
        .map_err(|error| usage(format_args!("--du-max: {error}")))?;
    Ok(given.into_iter().fold(limits, InputLimits::with_bounds))
}

pub(super) fn state_bounds(args: &Args, model: &Model) -> Result<Option<Bounds>> {
    bounds('x', &args.x_min, &args.x_max, model.structure().state_dim())
}

/// Says so if no admissible input holds the model at its target.
fn check_target(model: &Model, cost: &QuadraticCost, limits: &InputLimits) {
    let (Ok(rest), Some(range)) = (
        model.equilibrium(cost, limits),
        &model.metadata().state_range,
    ) else {
        return;
    };
    let misses = |(i, (low, high)): (usize, (f64, f64))| {
        cost.q()[(i, i)] > 0.0 && (rest.state[i] - cost.target()[i]).abs() > 0.02 * (high - low)
    };
    if rest.status.is_converged() && range.ranges().enumerate().any(misses) {
        warn(format_args!(
            "no admissible input holds the model at the target, and the nearest rest is {}; a 0 in --q frees a state",
            output::numbers(&rest.state)
        ));
    }
}

pub(super) fn controller(
    args: &Args,
    model: &Model,
    cost: &QuadraticCost,
) -> Result<Box<dyn Controller>> {
    let (m, states, limits) = (
        model.structure().input_dim(),
        state_bounds(args, model)?,
        limits(args, model)?,
    );
    // The model may know nothing of a zero input, so start from the nearest that it has seen.
    let nearest = |range: &Bounds| {
        range
            .ranges()
            .map(|(low, high)| 0f64.clamp(low, high))
            .collect()
    };
    let familiar: Vec<f64> = model
        .metadata()
        .input_range
        .as_ref()
        .map_or_else(|| vec![0.0; m], nearest);
    let first = if args.u_start.is_empty() {
        familiar.clone()
    } else {
        each("--u-start", &args.u_start, m, 0.0)?
    };
    let cost = &if args.paper {
        cost.clone()
    } else {
        cost.clone().with_input_target(&familiar)?
    };
    if !args.paper && args.load_policy.is_none() {
        check_target(model, cost, &limits);
    }
    if args.method == Method::Policy || args.load_policy.is_some() {
        if args.offset_free.is_some() || args.relinearize || args.soft.is_some() {
            return Err(usage(
                "--offset-free, --relinearize and --soft belong to --method mpc",
            ));
        }
        let policy = policy(args, model, cost, states, limits)?.with_first_input(&first)?;
        args.save_policy
            .iter()
            .try_for_each(|path| output::write(path, &policy.to_json()?))?;
        return Ok(Box::new(policy));
    }
    if args.save_policy.is_some() {
        return Err(usage("--save-policy belongs to --method policy"));
    }
    let settings = MpcSettings::new(cost.clone(), args.horizon)
        .with_limits(limits)
        .with_first_input(&first);
    let settings = states
        .into_iter()
        .fold(settings, MpcSettings::with_state_bounds);
    let settings = args
        .soft
        .into_iter()
        .fold(settings, MpcSettings::with_soft_states);
    let settings = args
        .offset_free
        .into_iter()
        .fold(settings, MpcSettings::with_offset_free);
    if (args.paper || args.relinearize) && model.kind().is_markov() {
        return Err(usage(
            "MPC in the lifted space needs a Koopman model; for a chain, the paper uses --method policy",
        ));
    }
    Ok(if args.paper {
        Box::new(LiftedMpc::new(model, &settings)?)
    } else if args.relinearize || !model.relift() && !model.kind().is_markov() {
        Box::new(NonlinearMpc::on_features(
            model,
            &settings.with_steady_input(),
        )?)
    } else {
        Box::new(NonlinearMpc::on_model(
            model,
            &settings.with_steady_input(),
        )?)
    })
}

fn policy(
    args: &Args,
    model: &Model,
    cost: &QuadraticCost,
    states: Option<Bounds>,
    limits: InputLimits,
) -> Result<Policy> {
    if let Some(path) = &args.load_policy {
        let policy = Policy::from_json(&output::read_text(path)?)
            .with_context(|| path.display().to_string())?;
        let fits = (policy.state_dim(), policy.input_dim())
            == (model.structure().state_dim(), model.structure().input_dim());
        ensure!(
            fits,
            "{} has other states or inputs than the model; give the model that it was made from",
            path.display()
        );
        return Ok(policy);
    }
    let report = |status: Status| {
        (!status.is_converged()).then(|| {
            warn(format_args!(
                "the policy's solver did not converge ({status})"
            ))
        })
    };
    if args.paper {
        if !model.kind().is_markov() || states.is_some() {
            return Err(usage(
                "the paper's policy needs a Markov model, and has no state bounds; leave out --paper",
            ));
        }
        let solution = Mdp::from_model(model, cost)?.solve(
            args.discount,
            &SolveSettings::default().with_method(mdp::Method::ValueIteration),
        )?;
        report(solution.status);
        return Ok(Policy::decode(model, &solution.policy)?.with_limits(limits)?);
    }
    let settings = PolicySettings::new(cost.clone())
        .with_discount(args.discount)
        .with_limits(limits)
        .with_steady_input();
    let synthesis = Policy::synthesize(
        model,
        &states
            .into_iter()
            .fold(settings, PolicySettings::with_state_bounds),
    )?;
    if model.structure().embedded_dim() > 2 {
        warn(
            "past two states, delays included, the policy's grid is coarse and --method mpc may control far better",
        );
    }
    report(synthesis.solution.status);
    Ok(synthesis.policy)
}
