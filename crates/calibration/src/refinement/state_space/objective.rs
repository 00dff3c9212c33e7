//! The least-squares problem of a state-space fit, and its damped Gauss–Newton step.
//!
//! ```text
//! minimise   Σ over segments and rows ‖w ∘ e‖²  +  Σ ρⱼ θⱼ²  +  the penalty of `forgetting`
//! ```
//!
//! over the parameters `θ` and the first state of every segment. A first state acts on its own
//! segment only, so each is eliminated from the normal equations by a small Schur complement, and a
//! step costs no more for a thousand segments than for one of as many rows.

use faer::linalg::solvers::{Llt, Solve};
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par, Side};
use rayon::prelude::*;

use super::forgetting::Forgetting;
use super::parameters::{Layout, Parameters};
use super::run::{Run, Segment, Sensitivities};
use crate::refinement::levenberg_marquardt::{self, Course, Descent, LeastSquares, Local, Step};
use crate::{Cancellation, Error};

/// Segments are summed in this many groups, whatever the number of cores, so that the result does
/// not depend on it.
const GROUPS: usize = 8;
/// An unknown is damped at least as if it had this share of the mean curvature of its kind.
const LEAST_CURVATURE: f64 = 1e-10;

/// What all descents share. Progress is judged over four iterations, since a single one may gain
/// little by chance.
pub(super) const COURSE: Course = Course {
    damping: 1e-3,
    iterations: 1,
    window: 4,
    tolerance: 0.0,
    floor: 0.0,
};

/// A value for every unknown.
#[derive(Clone, Debug)]
pub(super) struct Point {
    pub(super) parameters: Parameters,
    /// One column for each segment.
    pub(super) first_states: Mat<f64>,
}

pub(super) struct Objective<'a> {
    pub(super) segments: &'a [Segment<'a>],
    pub(super) layout: Layout,
    /// `w`, one for each output.
    pub(super) output_weights: Vec<f64>,
    /// `ρ`, one for each entry of `θ`.
    pub(super) ridges: Vec<f64>,
    pub(super) forgetting: Option<Forgetting>,
}

/// The Gauss–Newton model of the objective around a point.
pub(super) struct NormalEquations {
    /// The lower triangle of `Σ r rᵀ` for `r = w [∂ŷ/∂θ; e]`, with the ridges added.
    shared: Mat<f64>,
    /// For each segment, `Σ w ∂ŷ/∂x₀ · [rᵀ  w ∂ŷ/∂x₀ᵀ]`.
    first_states: Vec<Mat<f64>>,
}

impl<'a> Objective<'a> {
    /// The weighted errors alone.
    pub(super) fn new(segments: &'a [Segment<'a>], layout: Layout, weights: Vec<f64>) -> Self {
        Self {
            segments,
            ridges: vec![0.0; layout.len()],
            layout,
            output_weights: weights,
            forgetting: None,
        }
    }

    /// Lowers the objective from `start`.
    pub(super) fn descend(
        &self,
        start: Point,
        course: Course,
        cancellation: &Cancellation,
    ) -> Result<Descent<Point>, Error> {
        levenberg_marquardt::descend(self, start, course, cancellation, &mut |_| Ok(()))
    }

    pub(super) fn at(&self, point: &Point) -> f64 {
        let squared_error = |(index, segment): (usize, &Segment<'_>)| {
            let first_state = point.first_states.col_as_slice(index);
            let run = Run::new(&point.parameters, segment, first_state);
            run.squared_error(segment, &self.output_weights)
        };
        let errors: Vec<f64> = self
            .segments
            .par_iter()
            .enumerate()
            .map(squared_error)
            .collect();

        let vector = self.layout.vector(&point.parameters);
        let penalties =
            (self.ridges.iter().zip(vector)).map(|(ridge, entry)| ridge * entry * entry);
        let of_memory = (self.forgetting).map_or(0.0, |own| own.penalty(&point.parameters));
        errors.iter().sum::<f64>() + penalties.sum::<f64>() + of_memory
    }

    /// `None` if the derivatives overflow.
    pub(super) fn normal_equations(&self, point: &Point) -> Option<NormalEquations> {
        let size = self.layout.len();
        let per_group = self.segments.len().div_ceil(GROUPS).max(1);
        let sum_group = |(group, segments): (usize, &[Segment<'_>])| {
            let mut sums =
                Sensitivities::new(&point.parameters, &self.layout, &self.output_weights);
            let mut first_states = Vec::new();
            for (k, segment) in segments.iter().enumerate() {
                let first_state = point.first_states.col_as_slice(group * per_group + k);
                first_states.push(sums.add(segment, first_state));
            }
            NormalEquations {
                shared: sums.products.submatrix(0, 0, size + 1, size + 1).to_owned(),
                first_states,
            }
        };
        let groups = self.segments.par_chunks(per_group).enumerate();
        let mut groups = groups.map(sum_group).collect::<Vec<_>>().into_iter();

        let mut normal = groups.next()?;
        for group in groups {
            normal.shared += group.shared;
            normal.first_states.extend(group.first_states);
        }

        // A ridge is one more error, −θⱼ with the weight √ρⱼ.
        for (j, entry) in self
            .layout
            .vector(&point.parameters)
            .into_iter()
            .enumerate()
        {
            normal.shared[(j, j)] += self.ridges[j];
            normal.shared[(size, j)] -= self.ridges[j] * entry;
            normal.shared[(size, size)] += self.ridges[j] * entry * entry;
        }

        if let Some(forgetting) = &self.forgetting {
            forgetting.add_products(&point.parameters, &self.layout, normal.shared.as_mut());
        }

        let is_finite = |matrix: &Mat<f64>| matrix.is_all_finite();
        let all_finite = is_finite(&normal.shared) && normal.first_states.iter().all(is_finite);
        all_finite.then_some(normal)
    }
}

impl LeastSquares for Objective<'_> {
    type Point = Point;
    type Equations = NormalEquations;

    fn value(&self, point: &Point) -> Result<f64, Error> {
        Ok(self.at(point))
    }

    fn linearize(&self, point: &Point) -> Result<Option<Local<NormalEquations>>, Error> {
        let size = self.layout.len();
        Ok(self.normal_equations(point).map(|equations| Local {
            value: equations.shared[(size, size)],
            curvatures: equations.curvatures(),
            equations,
        }))
    }

    /// Solves `(H + damping · D) δ = g`, where `H` is the curvature and `g` the direction of
    /// descent. `D` is `scales` for the parameters and the diagonal of `H` for the first states.
    fn step(
        &self,
        point: &Point,
        normal: &NormalEquations,
        damping: f64,
        scales: &[f64],
    ) -> Option<Step<Point>> {
        let size = self.layout.len();
        let order = point.first_states.nrows();

        let reduced = Reduced::new(normal, damping, scales)?;
        let Reduced {
            blocks, couplings, ..
        } = &reduced;
        let change = reduced.curvature.solve(&reduced.descent);

        // The model's gain is δᵀ (g + damping · D δ), summed over all unknowns.
        let mut vector = self.layout.vector(&point.parameters);
        let mut expected_gain = 0.0;
        for (j, entry) in vector.iter_mut().enumerate() {
            let delta = change[(j, 0)];
            *entry += delta;
            expected_gain += delta * (normal.shared[(size, j)] + damping * scales[j] * delta);
        }

        // δx₀ = L⁻ᵀ (z − Z δθ)
        let mut first_states = point.first_states.clone();
        let mut changes = couplings.subcols(size, 1) - couplings.subcols(0, size) * &change;
        for (index, block) in blocks.iter().enumerate() {
            let own = changes.subrows_mut(index * order, order);
            solve_upper_triangular_in_place(block.factor.transpose(), own, Par::Seq);
            for j in 0..order {
                let delta = changes[(index * order + j, 0)];
                let descent = normal.first_states[index][(j, size)];
                first_states[(j, index)] += delta;
                expected_gain += delta * (descent + damping * block.scales[j] * delta);
            }
        }

        let point = Point {
            parameters: self.layout.with_vector(&point.parameters, &vector),
            first_states,
        };
        Some(Step {
            point,
            expected_gain,
        })
    }
}

impl NormalEquations {
    /// The curvature in the first state of each segment.
    pub(super) fn first_state_curvatures(&self) -> impl Iterator<Item = Mat<f64>> {
        self.first_states.iter().map(|rows| {
            let lower = rows.get(.., rows.ncols() - rows.nrows()..);
            Mat::from_fn(rows.nrows(), rows.nrows(), |i, j| {
                lower[(i.max(j), i.min(j))]
            })
        })
    }

    /// The diagonal of the curvature in `θ`.
    pub(super) fn curvatures(&self) -> Vec<f64> {
        let diagonal = (0..self.shared.nrows() - 1).map(|j| self.shared[(j, j)]);
        floored(diagonal.collect())
    }
}

/// The damped normal equations in `θ` alone.
pub(super) struct Reduced {
    pub(super) curvature: Llt<f64>,
    descent: Mat<f64>,
    blocks: Vec<FirstStateBlock>,
    /// `[Z z]` of each segment in turn.
    couplings: Mat<f64>,
}

impl Reduced {
    /// `None` if rounding leaves the curvature indefinite.
    pub(super) fn new(normal: &NormalEquations, damping: f64, scales: &[f64]) -> Option<Self> {
        let size = normal.shared.nrows() - 1;
        let order = normal.first_states.first().map_or(0, Mat::nrows);

        // For a segment with the damped block L Lᵀ and the coupling [C g₀], let [Z z] = L⁻¹ [C g₀].
        let mut blocks = Vec::with_capacity(normal.first_states.len());
        let mut couplings = Mat::zeros(order * normal.first_states.len(), size + 1);
        for (index, rows) in normal.first_states.iter().enumerate() {
            let block = FirstStateBlock::new(rows, damping)?;
            let mut coupling = couplings.subrows_mut(index * order, order);
            coupling.copy_from(rows.subcols(0, size + 1));
            solve_lower_triangular_in_place(block.factor.as_ref(), coupling, Par::Seq);
            blocks.push(block);
        }

        // Eliminating the first states leaves (H − Σ Zᵀ Z + damping · D) δθ = g − Σ Zᵀ z.
        let mut reduced = &normal.shared - couplings.transpose() * &couplings;
        for (j, scale) in scales.iter().enumerate() {
            reduced[(j, j)] += damping * scale;
        }
        Some(Self {
            curvature: reduced.submatrix(0, 0, size, size).llt(Side::Lower).ok()?,
            descent: reduced.submatrix(size, 0, 1, size).transpose().to_owned(),
            blocks,
            couplings,
        })
    }
}

/// The damped curvature in one first state.
struct FirstStateBlock {
    /// Its Cholesky factor `L`.
    factor: Mat<f64>,
    scales: Vec<f64>,
}

impl FirstStateBlock {
    fn new(rows: &Mat<f64>, damping: f64) -> Option<Self> {
        let order = rows.nrows();
        let mut block = rows.subcols(rows.ncols() - order, order).to_owned();

        // The hidden states have unit variance, so all are damped alike. A state that the segment
        // barely shows then stays where it is.
        let largest = (0..order).map(|j| block[(j, j)]).fold(0.0, f64::max);
        let scales = floored(
            (0..order)
                .map(|j| block[(j, j)].max(1e-4 * largest))
                .collect(),
        );
        for (j, scale) in scales.iter().enumerate() {
            block[(j, j)] += damping * scale;
        }

        let factor = block.llt(Side::Lower).ok()?.L().to_owned();
        Some(Self { factor, scales })
    }
}

/// `curvatures`, with none so small that its unknown would go undamped.
fn floored(mut curvatures: Vec<f64>) -> Vec<f64> {
    let mut sorted = curvatures.clone();
    sorted.sort_by(f64::total_cmp);
    let typical = sorted
        .get(sorted.len() / 2)
        .copied()
        .filter(|&median| median > 0.0);

    let floor = LEAST_CURVATURE * typical.unwrap_or(1.0);
    for curvature in &mut curvatures {
        *curvature = curvature.max(floor);
    }
    curvatures
}
