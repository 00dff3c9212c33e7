//! The bound on the eigenvalues of `X M`, as smooth constraints `g(X) ≤ 0` that are linearised.
//!
//! For an eigenvalue on its own, `g = |λ| − r`. But the optimum often pushes two eigenvalues
//! together on the real axis, where each has an infinite slope. Their sum and product stay smooth,
//! so such a pair gets Jury's conditions for a quadratic. Near `σ r`, with `σ = ±1`, those are
//!
//! ```text
//! √(λ₁ λ₂) − r ≤ 0   and   −(σ r − λ₁) (σ r − λ₂) / r ≤ 0.
//! ```

use faer::{Col, ColRef, Mat, MatRef, Scale, c64};
use liftline_models::eigen;

use crate::Error;

/// An eigenvalue above this share of the radius gets a cut, so that a step does not push it out.
const NEAR: f64 = 0.8;
/// Two eigenvalues that are within this share of the radius of each other count as a pair.
const CLOSE: f64 = 0.2;
/// An imaginary part under this share of the modulus is rounding.
const REAL: f64 = 1e-12;

/// One constraint: its value `g`, and its gradient by `X`, the real matrix `Re (left rightᵀ)`.
pub(super) struct Cut {
    pub(super) value: f64,
    left: Col<c64>,
    right: Col<c64>,
}

/// Appends the cuts of `point · coupling`, and returns its spectral radius.
pub(super) fn linearise(
    point: &Mat<f64>,
    coupling: &Mat<f64>,
    radius: f64,
    cuts: &mut Vec<Cut>,
) -> Result<f64, Error> {
    let triples = eigen::eigentriples((point * coupling).as_ref())?;

    // A complex eigenvalue stands for its conjugate too.
    let mut real_modes = Vec::new();
    for (k, &value) in triples.values.iter().enumerate() {
        let is_real = value.im.abs() <= REAL * value.norm();
        if value.norm() <= NEAR * radius || (value.im < 0.0 && !is_real) {
            continue;
        }

        let mode = Mode::new(value, triples.left.col(k), triples.right.col(k), coupling);
        if is_real {
            real_modes.push(mode);
        } else {
            cuts.push(mode.modulus_cut(radius));
            if 2.0 * value.im <= CLOSE * radius {
                cuts.push(mode.conjugate_pair_cut(radius));
            }
        }
    }

    // Real eigenvalues pair up from the outside in, on each side of zero.
    for sign in [1.0, -1.0] {
        let same_side = real_modes.iter().filter(|mode| sign * mode.value.re > 0.0);
        let mut modes = same_side.peekable();
        while let Some(outer) = modes.next() {
            match modes.next_if(|inner| (outer.value - inner.value).norm() <= CLOSE * radius) {
                Some(inner) => cuts.extend(real_pair_cuts(outer, inner, radius)),
                None => cuts.push(outer.modulus_cut(radius)),
            }
        }
    }

    Ok(triples.values.first().map_or(0.0, |value| value.norm()))
}

/// An eigenvalue, which moves by `dλ = leftᵀ dX right`.
struct Mode {
    value: c64,
    left: Col<c64>,
    right: Col<c64>,
}

impl Mode {
    /// With the left and right eigenvectors `y` and `x`, `dλ = yᵀ dX M x / yᵀ x`.
    fn new(value: c64, y: ColRef<'_, c64>, x: ColRef<'_, c64>, coupling: &Mat<f64>) -> Self {
        // Dividing by its largest entry makes the vector of a real eigenvalue real.
        let largest = x.iter().max_by(|a, b| a.norm().total_cmp(&b.norm()));
        let x = x * Scale(largest.map_or(c64::ONE, |entry| entry.inv()));

        let real = coupling * Col::from_fn(x.nrows(), |i| x[i].re);
        let imaginary = coupling * Col::from_fn(x.nrows(), |i| x[i].im);
        Self {
            value,
            left: y * Scale((y.transpose() * &x).inv()),
            right: Col::from_fn(real.nrows(), |i| c64::new(real[i], imaginary[i])),
        }
    }

    /// The cut with this `value` and `dg = Re (slope dλ)`.
    fn cut(&self, value: f64, slope: c64) -> Cut {
        Cut {
            value,
            left: &self.left * Scale(slope),
            right: self.right.clone(),
        }
    }

    /// `|λ| − r`, which for a conjugate pair is also the first of Jury's conditions.
    fn modulus_cut(&self, radius: f64) -> Cut {
        let modulus = self.value.norm();
        self.cut(modulus - radius, self.value.conj() / modulus)
    }

    /// The second condition, `−|σ r − λ|² / r`. It always holds, but its linearisation keeps a step
    /// from splitting the pair past the bound.
    fn conjugate_pair_cut(&self, radius: f64) -> Cut {
        let distance = radius.copysign(self.value.re) - self.value;
        self.cut(
            -distance.norm_sqr() / radius,
            2.0 * distance.conj() / radius,
        )
    }
}

/// Jury's conditions for two real eigenvalues of one sign.
fn real_pair_cuts(first: &Mode, second: &Mode, radius: f64) -> [Cut; 2] {
    // dg = a dλ₁ + b dλ₂ has the gradient a l₁ r₁ᵀ + b l₂ r₂ᵀ = Re ((a l₁ − i b l₂) (r₁ + i r₂)ᵀ).
    let cut = |value: f64, a: f64, b: f64| Cut {
        value,
        left: Col::from_fn(first.left.nrows(), |i| {
            c64::new(a * first.left[i].re, -b * second.left[i].re)
        }),
        right: Col::from_fn(first.right.nrows(), |j| {
            c64::new(first.right[j].re, second.right[j].re)
        }),
    };

    let lambda_1 = first.value.re;
    let lambda_2 = second.value.re;
    let mean = (lambda_1 * lambda_2).sqrt();
    let distance_1 = radius.copysign(lambda_1) - lambda_1;
    let distance_2 = radius.copysign(lambda_2) - lambda_2;
    [
        cut(mean - radius, 0.5 * lambda_2 / mean, 0.5 * lambda_1 / mean),
        cut(
            -distance_1 * distance_2 / radius,
            distance_2 / radius,
            distance_1 / radius,
        ),
    ]
}

/// The gradients of all cuts, each of rank two: `gₖ = l₂ₖ r₂ₖᵀ + l₂ₖ₊₁ r₂ₖ₊₁ᵀ`, with `l` and `r`
/// the columns of `left` and `right`.
pub(super) struct Gradients {
    left: Mat<f64>,
    right: Mat<f64>,
}

impl Gradients {
    pub(super) fn new(cuts: &[Cut], (rows, columns): (usize, usize)) -> Self {
        // Re (a bᵀ) = Re a Re bᵀ − Im a Im bᵀ
        let mut left = Mat::zeros(rows, 2 * cuts.len());
        let mut right = Mat::zeros(columns, 2 * cuts.len());
        for (k, cut) in cuts.iter().enumerate() {
            for (i, entry) in cut.left.iter().enumerate() {
                left[(i, 2 * k)] = entry.re;
                left[(i, 2 * k + 1)] = -entry.im;
            }
            for (j, entry) in cut.right.iter().enumerate() {
                right[(j, 2 * k)] = entry.re;
                right[(j, 2 * k + 1)] = entry.im;
            }
        }
        Self { left, right }
    }

    fn len(&self) -> usize {
        self.left.ncols() / 2
    }

    /// The inner products `⟨gₖ, gₘ⟩`, from `⟨a bᵀ, c dᵀ⟩ = (aᵀ c) (bᵀ d)`.
    pub(super) fn overlaps(&self) -> Mat<f64> {
        let of_left = self.left.transpose() * &self.left;
        let of_right = self.right.transpose() * &self.right;

        let mut overlaps = Mat::zeros(self.len(), self.len());
        for b in 0..2 * self.len() {
            for a in 0..2 * self.len() {
                overlaps[(a / 2, b / 2)] += of_left[(a, b)] * of_right[(a, b)];
            }
        }
        overlaps
    }

    /// The inner products `⟨gₖ, direction⟩`.
    pub(super) fn along(&self, direction: MatRef<'_, f64>) -> Vec<f64> {
        let images = direction * &self.right;
        let term = |a: usize| self.left.col(a).transpose() * images.col(a);
        (0..self.len())
            .map(|k| term(2 * k) + term(2 * k + 1))
            .collect()
    }

    /// `Σ μₖ gₖ`.
    pub(super) fn combine(&self, multipliers: &[f64]) -> Mat<f64> {
        let (rows, terms) = self.left.shape();
        let weighted = Mat::from_fn(rows, terms, |i, a| multipliers[a / 2] * self.left[(i, a)]);
        weighted * self.right.transpose()
    }
}
