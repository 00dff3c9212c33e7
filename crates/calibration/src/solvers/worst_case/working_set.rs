//! The samples that may turn out to be the worst, and Lawson's distribution `p` over them.
//!
//! `p` is kept in logarithms, against its largest entry. Lawson's update `pₖ ← pₖ √(eₖ / mean e)`
//! is then a step of gradient ascent, which momentum speeds up.

/// The least `ln pₖ`. A member that fell further would take too long to recover.
const LEAST: f64 = -17.0;
/// A member under this `ln pₖ` has next to no say in the fit.
const FADED: f64 = LEAST + 2.0;
/// A newcomer starts at this `ln pₖ`, low enough not to upset the fit.
const NEWCOMER: f64 = -9.0;
/// A faded member stays while its error is above this share of the lower bound.
const NEARLY_WORST: f64 = 0.97;
/// The most that `ln (eₖ / mean e)` counts for in one step.
const MAX_LOG_RATIO: f64 = 4.0;
/// Keeps the logarithm of an error of zero finite.
const LEAST_ERROR: f64 = 1e-300;
/// A refill admits this many samples, and so many more for each regressor.
const BASE_INTAKE: usize = 500;
const INTAKE_PER_REGRESSOR: usize = 4;

struct Member {
    /// The index among all samples.
    sample: usize,
    /// `ln pₖ`, up to a constant.
    log_weight: f64,
    /// Its last change.
    velocity: f64,
}

pub(super) struct WorkingSet {
    members: Vec<Member>,
    /// The most newcomers of one refill.
    intake: usize,
    /// The mean error at the last step.
    last_mean_error: f64,
    /// The number of steps since that last fell.
    rising_steps: f64,
}

impl WorkingSet {
    /// An empty set, for a fit with this many `regressors`.
    pub(super) fn new(regressors: usize) -> Self {
        Self {
            members: Vec::new(),
            intake: BASE_INTAKE + INTAKE_PER_REGRESSOR * regressors,
            last_mean_error: 0.0,
            rising_steps: 0.0,
        }
    }

    /// The indices of the members among all samples.
    pub(super) fn samples(&self) -> Vec<usize> {
        self.members.iter().map(|member| member.sample).collect()
    }

    /// Drops the members that no longer matter, and admits the worst samples whose error is above
    /// `lower_bound`. `errors` has an entry for every sample.
    pub(super) fn refill(&mut self, errors: &[f64], lower_bound: f64) {
        self.members.retain(|member| {
            member.log_weight > FADED || errors[member.sample] > NEARLY_WORST * lower_bound
        });

        let mut is_member = vec![false; errors.len()];
        for member in &self.members {
            is_member[member.sample] = true;
        }
        let mut newcomers: Vec<usize> = (0..errors.len())
            .filter(|&k| !is_member[k] && errors[k] > lower_bound)
            .collect();
        newcomers.sort_by(|&a, &b| errors[b].total_cmp(&errors[a]));
        newcomers.truncate(self.intake);

        let log_weight = if self.members.is_empty() {
            0.0
        } else {
            NEWCOMER
        };
        for sample in newcomers {
            self.members.push(Member {
                sample,
                log_weight,
                velocity: 0.0,
            });
        }
    }

    /// `p`, an entry for each member.
    pub(super) fn distribution(&mut self) -> Vec<f64> {
        let log_weights = self.members.iter().map(|member| member.log_weight);
        let top = log_weights.fold(f64::NEG_INFINITY, f64::max);
        for member in &mut self.members {
            member.log_weight -= top;
            if member.log_weight < LEAST {
                member.log_weight = LEAST;
                member.velocity = 0.0;
            }
        }

        let weights = self.members.iter().map(|member| member.log_weight.exp());
        let total: f64 = weights.clone().sum();
        weights.map(|weight| weight / total).collect()
    }

    /// Lawson's update, from the `errors` of the members and their mean under `p`, which is
    /// uncertain by `rounding`.
    pub(super) fn reweigh(&mut self, errors: &[f64], mean_error: f64, rounding: f64) {
        // The momentum builds up while the mean error rises, and starts again when it falls.
        if mean_error < self.last_mean_error {
            self.rising_steps = 0.0;
        } else {
            self.rising_steps += 1.0;
        }
        self.last_mean_error = mean_error;
        let momentum = self.rising_steps / (self.rising_steps + 2.0);

        // ln pₖ moves by ½ ln (eₖ / mean e), plus the momentum.
        let reference = mean_error.max(rounding).max(LEAST_ERROR);
        for (member, error) in self.members.iter_mut().zip(errors) {
            let log_ratio = (error.max(LEAST_ERROR) / reference).ln();
            let push = 0.5 * log_ratio.clamp(-MAX_LOG_RATIO, MAX_LOG_RATIO);
            member.velocity = momentum * member.velocity + push;
            member.log_weight += member.velocity;
        }
    }
}
