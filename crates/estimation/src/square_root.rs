//! Random variables as combinations of independent sources of noise.
//!
//! A variable with zero mean is `aᵀ e`, where the sources `e` are independent with variance 1. The
//! covariance of two variables is then the dot product of their coefficients `a`. Rotating the
//! sources changes no covariance, and that is all that a square-root filter ever does: no
//! covariance is subtracted from another, so none can turn indefinite.

/// The coefficients of some variables on the same sources, in storage that is allocated once.
#[derive(Clone, Debug)]
pub(crate) struct Variables {
    coefficients: Vec<f64>,
    sources: usize,
}

impl Variables {
    /// `count` variables that are zero, on this many sources.
    pub(crate) fn zeros(count: usize, sources: usize) -> Self {
        Self {
            coefficients: vec![0.0; count * sources],
            sources,
        }
    }

    pub(crate) fn get(&self, variable: usize) -> &[f64] {
        &self.coefficients[variable * self.sources..][..self.sources]
    }

    pub(crate) fn get_mut(&mut self, variable: usize) -> &mut [f64] {
        &mut self.coefficients[variable * self.sources..][..self.sources]
    }

    pub(crate) fn all(&self) -> &[f64] {
        &self.coefficients
    }

    pub(crate) fn all_mut(&mut self) -> &mut [f64] {
        &mut self.coefficients
    }

    pub(crate) fn clear(&mut self) {
        self.coefficients.fill(0.0);
    }

    /// Reflects the sources from `pivot` on, so that of those `variable` depends on `pivot` alone.
    /// The variables after it follow; those before it must not depend on these sources.
    pub(crate) fn concentrate(&mut self, variable: usize, pivot: usize) {
        let sources = self.sources;
        let (own, later) = self.coefficients[variable * sources..].split_at_mut(sources);
        let normal = &mut own[pivot..];
        let length = norm(normal);
        if length == 0.0 {
            return;
        }

        // Householder's reflection I − n nᵀ / |n₀|, with n = a / ‖a‖ ± e₀, takes a to ∓‖a‖ e₀.
        let sign = normal[0].signum();
        for entry in normal.iter_mut() {
            *entry /= length;
        }
        normal[0] += sign;
        let scale = normal[0].abs().recip();
        for other in later.chunks_exact_mut(sources) {
            let other = &mut other[pivot..];
            let projection = scale * dot(other, normal);
            add_scaled(other, -projection, normal);
        }

        normal.fill(0.0);
        normal[0] = -sign * length;
    }
}

/// The standard deviation of a variable.
pub(crate) fn norm(coefficients: &[f64]) -> f64 {
    dot(coefficients, coefficients).sqrt()
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

pub(crate) fn add_scaled(sum: &mut [f64], factor: f64, term: &[f64]) {
    for (total, entry) in sum.iter_mut().zip(term) {
        *total += factor * entry;
    }
}
