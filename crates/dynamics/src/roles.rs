//! Which inputs of a system a controller chooses, and which it only measures.

use crate::{Bounds, Error, check};

/// The inputs of a system, split into the chosen and the measured ones. Each part keeps its order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputRoles {
    chosen: Vec<usize>,
    measured: Vec<usize>,
}

impl InputRoles {
    /// All of `input_dim` inputs are chosen.
    pub fn all_chosen(input_dim: usize) -> Self {
        Self {
            chosen: (0..input_dim).collect(),
            measured: Vec::new(),
        }
    }

    /// Of `input_dim` inputs, those in `measured` are measured, and come in that order.
    pub fn new(input_dim: usize, measured: &[usize]) -> Result<Self, Error> {
        for (k, &l) in measured.iter().enumerate() {
            let is_valid = l < input_dim && !measured[..k].contains(&l);
            let requirement = "the 0-based number of an input, given once";
            check::setting("a measured input", l as f64, is_valid, requirement)?;
        }
        Ok(Self {
            chosen: (0..input_dim).filter(|l| !measured.contains(l)).collect(),
            measured: measured.to_vec(),
        })
    }

    /// The number of all inputs.
    #[inline]
    pub fn input_dim(&self) -> usize {
        self.chosen.len() + self.measured.len()
    }

    /// The places of the chosen inputs among all.
    #[inline]
    pub fn chosen(&self) -> &[usize] {
        &self.chosen
    }

    /// The places of the measured inputs among all.
    #[inline]
    pub fn measured(&self) -> &[usize] {
        &self.measured
    }

    /// Writes both parts to their places in `all`. A part that is empty leaves its places alone.
    #[inline]
    pub fn join(&self, chosen: &[f64], measured: &[f64], all: &mut [f64]) {
        for (&l, &value) in self.chosen.iter().zip(chosen) {
            all[l] = value;
        }
        for (&l, &value) in self.measured.iter().zip(measured) {
            all[l] = value;
        }
    }

    /// The chosen entries of `all`.
    pub fn chosen_of(&self, all: &[f64]) -> Vec<f64> {
        self.chosen.iter().map(|&l| all[l]).collect()
    }

    /// The measured entries of `all`.
    pub fn measured_of(&self, all: &[f64]) -> Vec<f64> {
        self.measured.iter().map(|&l| all[l]).collect()
    }

    /// The part of a box of all inputs that belongs to the chosen ones.
    pub fn chosen_range(&self, all: &Bounds) -> Result<Bounds, Error> {
        check::size("the range of the inputs", self.input_dim(), all.dim())?;
        let ends = |&l: &usize| (all.lower()[l], all.upper()[l]);
        Bounds::new(&self.chosen.iter().map(ends).collect::<Vec<_>>())
    }
}
