//! The ranges of the data that has not been forgotten.
//!
//! Forgetting scales the sums, but a range cannot be scaled. So the data between two calls of
//! `forget` keeps its ranges apart, as a *generation*, until its share of the weight is negligible.

use super::Extent;

/// Data is forgotten once it holds no more than this share of the weight, with all that is older.
pub(super) const FORGOTTEN: f64 = 1e-6;

/// Data whose weight has been scaled down.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Generation {
    /// Its total weight now.
    pub(super) weight: f64,
    pub(super) extent: Extent,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct History {
    /// Oldest first.
    pub(super) fading: Vec<Generation>,
    /// Of the data since the last forgetting.
    pub(super) recent: Option<Extent>,
}

impl History {
    /// The ranges of all that is remembered.
    pub(super) fn extent(&self) -> Option<Extent> {
        let fading = self.fading.iter().map(|generation| &generation.extent);
        Extent::union(fading.chain(&self.recent))
    }

    /// Takes in `other`. `total_weight` is that of both.
    pub(super) fn merge(&mut self, other: &Self, total_weight: f64) {
        self.recent = Extent::union(self.recent.iter().chain(&other.recent));

        // Two histories have no common clock. The weight up to a generation stands in for its age.
        let mut aged = Vec::new();
        for fading in [&self.fading, &other.fading] {
            let mut weight_so_far = 0.0;
            for generation in fading {
                weight_so_far += generation.weight;
                aged.push((weight_so_far, generation.clone()));
            }
        }
        aged.sort_by(|(a, _), (b, _)| a.total_cmp(b));

        // New weight is what makes old weight negligible.
        self.fading.clear();
        let mut weight_so_far = 0.0;
        for (_, generation) in aged {
            weight_so_far += generation.weight;
            if weight_so_far > FORGOTTEN * total_weight {
                self.fading.push(generation);
            }
        }
    }

    /// Multiplies every weight by `factor`. `total_weight` is their sum before that.
    pub(super) fn forget(&mut self, factor: f64, total_weight: f64) {
        if let Some(extent) = self.recent.take() {
            let older: f64 = self.fading.iter().map(|generation| generation.weight).sum();
            let weight = (total_weight - older).max(0.0);
            self.fading.push(Generation { weight, extent });
        }
        for generation in &mut self.fading {
            generation.weight *= factor;
        }
        self.join_light_generations();
    }

    /// Joins neighbours that together weigh no more than all before them.
    ///
    /// The weight so far then doubles at least every second generation, so there are at most about
    /// 40. The price is that data may be remembered until its share is half of [`FORGOTTEN`].
    fn join_light_generations(&mut self) {
        let mut joined: Vec<Generation> = Vec::new();
        let mut weight_before_last = 0.0;
        for generation in self.fading.drain(..) {
            if let Some(last) = joined.last_mut() {
                if last.weight + generation.weight <= weight_before_last {
                    last.weight += generation.weight;
                    last.extent.include(&generation.extent);
                    continue;
                }
                weight_before_last += last.weight;
            }
            joined.push(generation);
        }
        self.fading = joined;
    }
}
