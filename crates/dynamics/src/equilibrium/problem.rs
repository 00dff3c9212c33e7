//! What a search for an equilibrium is asked for. A point is `[x; u]`.

use faer::{Mat, MatRef, Side};

use crate::{Error, InputLimits, QuadraticCost, check};

/// An eigenvalue of a weight with a unit diagonal is zero under this.
const NO_WEIGHT: f64 = 1e-12;

/// What the liftline controllers know of an equilibrium beyond its cost and its input bounds.
#[derive(Clone, Copy, Debug, Default)]
pub struct EquilibriumConditions<'a> {
    /// The widths of the ranges of the states and then of the inputs in a model's data.
    pub widths: Option<&'a [f64]>,
    /// How far each state may move in a step, and still count as resting.
    pub drift: Option<&'a [f64]>,
    /// Constraints on the state and the input.
    pub constraints: &'a [EquilibriumConstraint],
}

/// `lower ≤ normal · [x; u] ≤ upper`.
#[derive(Clone, Debug)]
pub struct EquilibriumConstraint {
    /// The coefficients of the states, and then of the inputs.
    pub normal: Vec<f64>,
    /// The lower end, which may be infinite.
    pub lower: f64,
    /// The upper end, which may be infinite.
    pub upper: f64,
    /// The price of the squared violation, if the constraint is soft.
    pub penalty: Option<f64>,
}

impl EquilibriumConstraint {
    /// `normal · point`.
    pub fn value(&self, point: &[f64]) -> f64 {
        self.normal.iter().zip(point).map(|(a, p)| a * p).sum()
    }
}

/// A problem whose public fields may change between searches. Their lengths may not.
#[derive(Clone, Debug)]
pub struct EquilibriumProblem {
    /// The point `[x̄; ū]`.
    pub wanted: Vec<f64>,
    /// The lower bounds of a point, which are infinite for its states.
    pub lower: Vec<f64>,
    /// Its upper bounds.
    pub upper: Vec<f64>,
    /// Whether the drift of the conditions is allowed. At first it is not.
    pub allows_drift: bool,
    /// Whether the constraints of the conditions count. At first they do not.
    pub is_constrained: bool,

    pub(super) state_dim: usize,
    pub(super) q: Weight,
    pub(super) r: Weight,
    pub(super) widths: Vec<f64>,
    pub(super) drift: Vec<f64>,
    pub(super) constraints: Vec<EquilibriumConstraint>,
}

impl EquilibriumProblem {
    /// The equilibrium nearest to the targets of `cost`, with an input within the bounds of
    /// `limits`.
    pub fn new(
        cost: &QuadraticCost,
        limits: &InputLimits,
        conditions: EquilibriumConditions<'_>,
    ) -> Result<Self, Error> {
        let n = cost.target().len();
        let m = cost.input_target().len();
        limits.check(m)?;

        if let Some(widths) = conditions.widths {
            check::vector("the widths of the data", n + m, widths)?;
        }
        if let Some(drift) = conditions.drift {
            check::vector("the drift at rest", n, drift)?;
        }
        for constraint in conditions.constraints {
            check::vector("a constraint at rest", n + m, &constraint.normal)?;
        }

        let mut lower = vec![f64::NEG_INFINITY; n + m];
        let mut upper = vec![f64::INFINITY; n + m];
        for l in 0..m {
            (lower[n + l], upper[n + l]) = limits.range(l);
        }

        Ok(Self {
            wanted: [cost.target(), cost.input_target()].concat(),
            lower,
            upper,
            allows_drift: false,
            is_constrained: false,
            state_dim: n,
            q: Weight::new(cost.q())?,
            r: Weight::new(cost.r())?,
            widths: conditions.widths.unwrap_or_default().to_vec(),
            drift: conditions.drift.unwrap_or_default().to_vec(),
            constraints: conditions.constraints.to_vec(),
        })
    }

    /// The constraints of the conditions.
    pub fn constraints(&self) -> &[EquilibriumConstraint] {
        &self.constraints
    }

    /// The root of the weight that entry `j` of a point has by itself.
    pub fn root_weight(&self, j: usize) -> f64 {
        match j.checked_sub(self.state_dim) {
            None => self.q.roots[j],
            Some(l) => self.r.roots[l],
        }
    }
}

/// The system to first order about a point.
#[derive(Clone, Debug)]
pub(super) struct Linearization {
    pub(super) point: Vec<f64>,
    /// `F(x, u)`.
    pub(super) next: Vec<f64>,
    /// `[∂F/∂x  ∂F/∂u]`.
    pub(super) jacobian: Mat<f64>,
}

/// A weight as `W = D Cᵀ C D`, where `D` holds the roots of its diagonal and `C` is free of units.
#[derive(Clone, Debug)]
pub(super) struct Weight {
    pub(super) roots: Vec<f64>,
    /// `C`, with a row for each direction that has a weight.
    pub(super) factor: Mat<f64>,
}

impl Weight {
    fn new(weight: MatRef<'_, f64>) -> Result<Self, Error> {
        let size = weight.nrows();
        let roots: Vec<f64> = (0..size).map(|j| weight[(j, j)].max(0.0).sqrt()).collect();

        // With D⁻¹ W D⁻¹ = V Λ Vᵀ, the factor is C = √Λ Vᵀ.
        let correlation = Mat::from_fn(size, size, |i, j| {
            if roots[i] > 0.0 && roots[j] > 0.0 {
                weight[(i, j)] / roots[i] / roots[j]
            } else {
                0.0
            }
        });
        let eigen = (correlation.self_adjoint_eigen(Side::Lower))
            .or(Err(Error::NotFinite { what: "a weight" }))?;
        let kept: Vec<usize> = (0..size).filter(|&k| eigen.S()[k] > NO_WEIGHT).collect();
        let factor = Mat::from_fn(kept.len(), size, |row, j| {
            eigen.S()[kept[row]].sqrt() * eigen.U()[(j, kept[row])]
        });
        Ok(Self { roots, factor })
    }
}
