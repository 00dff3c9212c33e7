//! The least-squares problem of a state-space fit, and its damped Gauss–Newton step.
//!
//! ```text
//! minimise   Σ over segments and rows ‖w ∘ e‖²  +  Σ ρⱼ θⱼ²
//! ```
//!
//! over the parameters `θ` and the first state of every segment. A first state acts on its own
//! segment only, so each is eliminated from the normal equations by a small Schur complement, and a
//! step costs no more for a thousand segments than for one of as many rows.

use faer::linalg::solvers::Solve;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, Par, Side};
use rayon::prelude::*;

use super::parameters::{Layout, Parameters};
use super::run::{Run, Segment, Sensitivities};

/// Segments are summed in this many groups, whatever the number of cores, so that the result does
/// not depend on it.
const GROUPS: usize = 8;
/// An unknown is damped at least as if it had this share of the mean curvature of its kind.
const LEAST_CURVATURE: f64 = 1e-10;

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
}

/// The Gauss–Newton model of the objective around a point.
pub(super) struct NormalEquations {
    /// The lower triangle of `Σ r rᵀ` for `r = w [∂ŷ/∂θ; e]`, with the ridges added.
    shared: Mat<f64>,
    /// For each segment, `Σ w ∂ŷ/∂x₀ · [rᵀ  w ∂ŷ/∂x₀ᵀ]`.
    first_states: Vec<Mat<f64>>,
}

/// A step from a point, and by how much the Gauss–Newton model expects it to lower the objective.
pub(super) struct Step {
    pub(super) point: Point,
    pub(super) expected_gain: f64,
}

impl Objective<'_> {
    pub(super) fn value(&self, point: &Point) -> f64 {
        let squared_error = |(index, segment): (usize, &Segment<'_>)| {
            let run = Run::new(&point.parameters, point.first_states.col_as_slice(index));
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
        errors.iter().sum::<f64>() + penalties.sum::<f64>()
    }

    /// `None` if the derivatives overflow.
    pub(super) fn linearize(&self, point: &Point) -> Option<NormalEquations> {
        let size = self.layout.len();
        let per_group = self.segments.len().div_ceil(GROUPS).max(1);
        let sum_group = |(group, segments): (usize, &[Segment<'_>])| {
            let mut sums = Sensitivities::new(&point.parameters, self.layout, &self.output_weights);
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
        }

        let is_finite = |matrix: &Mat<f64>| matrix.is_all_finite();
        let all_finite = is_finite(&normal.shared) && normal.first_states.iter().all(is_finite);
        all_finite.then_some(normal)
    }

    /// Solves `(H + damping · D) δ = g`, where `H` is the curvature and `g` the direction of
    /// descent. `D` is `scales` for the parameters and the diagonal of `H` for the first states.
    pub(super) fn step(
        &self,
        point: &Point,
        normal: &NormalEquations,
        damping: f64,
        scales: &[f64],
    ) -> Option<Step> {
        let size = self.layout.len();
        let order = point.first_states.nrows();

        // For a segment with the damped block L Lᵀ and the coupling [C g₀], let [Z z] = L⁻¹ [C g₀].
        let mut blocks = Vec::with_capacity(self.segments.len());
        let mut couplings = Mat::zeros(order * self.segments.len(), size + 1);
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
        let factor = reduced.submatrix(0, 0, size, size).llt(Side::Lower).ok()?;
        let change = factor.solve(reduced.submatrix(size, 0, 1, size).transpose());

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
    /// The diagonal of the curvature in `θ`.
    pub(super) fn curvatures(&self) -> Vec<f64> {
        let diagonal = (0..self.shared.nrows() - 1).map(|j| self.shared[(j, j)]);
        floored(diagonal.collect())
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
