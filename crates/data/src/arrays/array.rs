//! A variable as it gives columns: turned so that samples are rows, and with what that assumed.

use std::collections::HashSet;

use super::{
    orientation::{self, Company, Orientation},
    variables::{Variable, Variables},
};
use crate::Note;

pub(super) struct Array {
    pub variable: Variable,
    orientation: Orientation,
}

impl Array {
    /// The arrays of those of `variables` that give columns, in the order of those.
    pub(super) fn all_of(variables: &mut Variables) -> Vec<Self> {
        let list = std::mem::take(&mut variables.list);
        let signal_length = orientation::signal_length(&list);
        let mut arrays = Vec::new();
        for mut variable in list {
            match orientation::orient(&mut variable, signal_length) {
                Ok(orientation) => arrays.push(Self {
                    variable,
                    orientation,
                }),
                Err(_) if variable.is_extra => {}
                Err(reason) => variables.pass_over(&variable.name, reason),
            }
        }

        // Where vectors may be episodes or samples, the name that the user gives decides: `x` is the
        // episodes, and `x_1` the first entry of the samples. An array without a name is samples.
        let company = Company::of(arrays.iter().map(|array| &array.variable));
        let names: HashSet<String> = (arrays.iter().map(|own| own.variable.name.clone())).collect();
        let mut of_samples = Vec::new();
        arrays.retain_mut(|array| {
            let is_taken = names.contains(&format!("{}_1", array.variable.name));
            let Some(variable) = company.as_samples(&array.variable).filter(|_| !is_taken) else {
                return true;
            };
            array.orientation = Orientation::ShortEpisodes;
            of_samples.push(Self {
                variable,
                orientation: Orientation::VectorSamples,
            });
            !array.variable.name.is_empty()
        });

        arrays.extend(of_samples);
        arrays.sort_by_key(|array| array.variable.is_extra);
        arrays
    }

    pub(super) fn note(&self, file: &str) -> Option<Note> {
        let (file, name) = (file.to_owned(), self.variable.name.clone());
        match self.orientation {
            Orientation::Plain => None,
            Orientation::Transposed => Some(Note::Transposed { file }),
            Orientation::Wide => Some(Note::WideMatrix { file }),
            Orientation::VectorSamples => Some(Note::VectorSamples { file, name }),
            Orientation::ShortEpisodes => Some(Note::ShortEpisodes {
                file,
                name,
                episodes: self.variable.episodes.len(),
                rows: orientation::largest(&self.variable)[0],
            }),
        }
    }
}
