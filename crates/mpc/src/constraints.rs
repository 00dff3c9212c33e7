//! The constraints of one stage, and their place in a quadratic program over the horizon.

use faer::Mat;
use liftline_dynamics::{InputLimits, check};
use liftline_models::kernels::{add_scaled, dot};

use crate::{Error, MpcSettings, QpSolver};

/// Hard state constraints that cannot be met are penalised this many times harder than anything else.
const ELASTIC_PENALTY: f64 = 1e6;

/// What had to give for a program to have a solution.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Concession {
    /// The violation of state constraints that no input can reach in time, and that were left out.
    pub(crate) unavoidable: f64,
    pub(crate) unavoidable_squares: f64,
    /// The penalty at which all hard state constraints were made soft.
    pub(crate) elastic: Option<f64>,
    pub(crate) infeasible: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subject {
    Input,
    /// The input less the one before it.
    Change,
    /// The state that the input leads to.
    State,
}

/// `lower ≤ normal · subject ≤ upper`, with a normal of unit length.
#[derive(Clone, Debug)]
pub(crate) struct Limit {
    pub(crate) subject: Subject,
    pub(crate) normal: Vec<f64>,
    lower: f64,
    upper: f64,
}

impl Limit {
    #[inline(always)]
    pub(crate) fn value(&self, previous: &[f64], input: &[f64], state: &[f64]) -> f64 {
        match self.subject {
            Subject::Input => dot(&self.normal, input),
            Subject::Change => dot(&self.normal, input) - dot(&self.normal, previous),
            Subject::State => dot(&self.normal, state),
        }
    }

    #[inline(always)]
    pub(crate) fn violation(&self, value: f64) -> f64 {
        if value > self.upper {
            value - self.upper
        } else if value < self.lower {
            self.lower - value
        } else {
            0.0
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Constraints {
    pub(crate) stage: Vec<Limit>,
    pub(crate) limits: InputLimits,
    /// `D u ≤ d` as it was given, so that it can be met exactly in those terms.
    polytope: Vec<(Vec<f64>, f64)>,
    /// The penalty on state constraints, if they are soft.
    pub(crate) penalty: Option<f64>,
    /// A penalty that dwarfs the weights of the cost.
    pub(crate) steep: f64,
}

impl Constraints {
    pub(crate) fn new(settings: &MpcSettings) -> Result<Self, Error> {
        let (n, m) = (settings.cost.q().nrows(), settings.cost.r().nrows());
        settings.limits.check(m)?;
        check::positive(
            "the penalty on soft constraints",
            settings.penalty.unwrap_or(1.0),
        )?;
        let unit = |dim: usize, at: usize| (0..dim).map(|j| f64::from(j == at)).collect::<Vec<_>>();
        let polytope = rows(
            "the input constraints",
            m,
            settings.input_constraints.as_ref(),
        )?;
        let mut all = Vec::new();
        for l in 0..m {
            all.push((Subject::Input, unit(m, l), settings.limits.range(l)));
            all.push((
                Subject::Change,
                unit(m, l),
                (-settings.limits.rate(l), settings.limits.rate(l)),
            ));
        }
        all.extend(
            polytope.iter().map(|(normal, upper)| {
                (Subject::Input, normal.clone(), (f64::NEG_INFINITY, *upper))
            }),
        );
        if let Some(bounds) = &settings.state_bounds {
            check::size("the state bounds", n, bounds.dim())?;
            all.extend(
                bounds
                    .ranges()
                    .enumerate()
                    .map(|(i, range)| (Subject::State, unit(n, i), range)),
            );
        }
        let general = rows(
            "the state constraints",
            n,
            settings.state_constraints.as_ref(),
        )?;
        all.extend(
            general
                .into_iter()
                .map(|(normal, upper)| (Subject::State, normal, (f64::NEG_INFINITY, upper))),
        );
        let limit = |(subject, normal, (lower, upper)): (Subject, Vec<f64>, (f64, f64))| {
            let length = normal.iter().fold(0.0, |length: f64, a| length.hypot(*a));
            let length = if length > 0.0 { length } else { 1.0 };
            Limit {
                subject,
                normal: normal.iter().map(|a| a / length).collect(),
                lower: lower / length,
                upper: upper / length,
            }
        };
        let stage = all
            .into_iter()
            .filter(|(.., range)| range.0.is_finite() || range.1.is_finite())
            .map(limit)
            .collect();
        let steep = ELASTIC_PENALTY
            * settings
                .cost
                .q()
                .norm_max()
                .max(settings.cost.r().norm_max());
        Ok(Self {
            stage,
            limits: settings.limits.clone(),
            polytope,
            penalty: settings.penalty,
            steep,
        })
    }

    pub(crate) fn has(&self, subject: Subject) -> bool {
        self.stage.iter().any(|limit| limit.subject == subject)
    }

    pub(crate) fn has_polytope(&self) -> bool {
        !self.polytope.is_empty()
    }

    /// A solver with the bounds of every stage in place, one stage after another.
    pub(crate) fn program(&self, horizon: usize, inputs: usize) -> Result<QpSolver, Error> {
        let mut solver = QpSolver::with_size(
            horizon.saturating_mul(inputs),
            horizon.saturating_mul(self.stage.len()),
        )?;
        for (row, limit) in solver.rows.iter_mut().zip(self.stage.iter().cycle()) {
            (row.lower, row.upper) = (limit.lower, limit.upper);
        }
        self.soften(&mut solver, self.penalty);
        Ok(solver)
    }

    fn soften(&self, solver: &mut QpSolver, penalty: Option<f64>) {
        for (row, limit) in solver.rows.iter_mut().zip(self.stage.iter().cycle()) {
            row.softness = penalty
                .filter(|_| limit.subject == Subject::State)
                .map_or(0.0, f64::recip);
        }
    }

    /// Runs `solver`, and concedes as little of the hard state constraints as it must.
    #[inline(always)]
    pub(crate) fn solve(&self, solver: &mut QpSolver) -> Option<Concession> {
        let (mut concession, hard) = (
            Concession::default(),
            self.penalty.is_none() && self.has(Subject::State),
        );
        if hard {
            let rows = solver.rows.iter_mut().zip(self.stage.iter().cycle());
            for (row, limit) in
                rows.filter(|(row, limit)| limit.subject == Subject::State && row.is_constant())
            {
                let violation = limit.violation(row.offset);
                concession.unavoidable += violation;
                concession.unavoidable_squares += violation * violation;
                concession.infeasible |= violation > 1e-7 * row.offset.abs().max(1e-3);
                row.offset = row.offset.max(limit.lower).min(limit.upper);
            }
        }
        loop {
            let status = solver.run();
            if concession.elastic.is_some() {
                self.soften(solver, None);
            }
            if status.is_converged() || concession.elastic.is_some() || !hard {
                return status.is_converged().then_some(concession);
            }
            // Against the weakest lever too, so that the units of the input do not matter.
            let last = (solver.rows.len() - self.stage.len()..)
                .zip(&self.stage)
                .filter(|(_, limit)| limit.subject == Subject::State);
            let compliances = last
                .map(|(row, _)| solver.compliance(row))
                .filter(|compliance| compliance.is_normal());
            concession.elastic = Some(compliances.fold(self.steep, |penalty, compliance| {
                penalty.max(ELASTIC_PENALTY / compliance)
            }));
            concession.infeasible = true;
            self.soften(solver, concession.elastic);
        }
    }

    /// The input nearest to `wanted` that meets the constraints on the input alone.
    pub(crate) fn nearest_input(&self, wanted: &[f64]) -> Result<Vec<f64>, Error> {
        let own: Vec<&Limit> = self
            .stage
            .iter()
            .filter(|limit| limit.subject == Subject::Input)
            .collect();
        let normals = Mat::from_fn(own.len(), wanted.len(), |i, l| own[i].normal[l]);
        let mut solver = QpSolver::new(
            Mat::identity(wanted.len(), wanted.len()).as_ref(),
            normals.as_ref(),
        )?;
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            own.iter().map(|limit| (limit.lower, limit.upper)).unzip();
        if !solver
            .solve(
                &wanted.iter().map(|u| -u).collect::<Vec<_>>(),
                &lower,
                &upper,
            )?
            .is_converged()
        {
            return Err(Error::NoAdmissibleInput);
        }
        let mut input = solver.solution().to_vec();
        self.enforce(solver.solution(), &mut input);
        Ok(input)
    }

    /// Takes off `input` what the solver's tolerance has left beyond the constraints.
    #[inline]
    pub(crate) fn enforce(&self, previous: &[f64], input: &mut [f64]) {
        for round in 0..64 {
            input
                .iter_mut()
                .enumerate()
                .for_each(|(l, value)| *value = self.limits.clamp(l, previous[l], *value));
            let broken = self
                .polytope
                .iter()
                .find(|(normal, upper)| dot(normal, input) > *upper && dot(normal, normal) > 0.0);
            let Some((normal, upper)) = broken.filter(|_| round < 63) else {
                return;
            };
            // A little past the face, so that rounding lands on the right side.
            let margin = 4.0
                * f64::EPSILON
                * (upper.abs()
                    + normal
                        .iter()
                        .zip(&*input)
                        .map(|(a, u)| (a * u).abs())
                        .sum::<f64>());
            add_scaled(
                input,
                -(1.5 * (dot(normal, input) - upper) + margin) / dot(normal, normal),
                normal,
            );
        }
    }
}

fn rows(
    what: &'static str,
    dim: usize,
    given: Option<&(Mat<f64>, Vec<f64>)>,
) -> Result<Vec<(Vec<f64>, f64)>, Error> {
    let Some((matrix, upper)) = given else {
        return Ok(Vec::new());
    };
    check::matrix(what, (upper.len(), dim), matrix.as_ref())?;
    upper.iter().try_for_each(|&upper| {
        check::setting(
            "an upper bound",
            upper,
            upper > f64::NEG_INFINITY,
            "a number above -inf",
        )
    })?;
    Ok(matrix
        .row_iter()
        .map(|row| row.iter().copied().collect())
        .zip(upper.iter().copied())
        .collect())
}
