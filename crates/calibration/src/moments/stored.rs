//! The serialised form of [`Moments`], validated as it is read.

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, check};
use liftline_models::Structure;
use serde::{Deserialize, Serialize};

use super::counts::{Counts, Entries, sorted};
use super::{Gram, Moments, Sums, Triangle, check_size};
use crate::Error;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stored {
    version: u64,
    structure: Structure,
    sums: StoredSums,
    samples: u64,
    weight: f64,
    ranges: Option<(Bounds, Bounds)>,
}

/// Dense matrices are flat, column by column.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
enum StoredSums {
    Gram {
        gram: Vec<f64>,
        cross: Vec<f64>,
        energy: f64,
    },
    Triangle {
        factor: Vec<f64>,
    },
    Counts {
        gram: Vec<(u32, u32, f64)>,
        cross: Vec<(u32, u32, f64)>,
        energy: f64,
    },
}

impl From<Moments> for Stored {
    fn from(
        Moments {
            structure,
            sums,
            samples,
            weight,
            ranges,
        }: Moments,
    ) -> Self {
        let flat = |matrix: Mat<f64>| {
            matrix
                .col_iter()
                .flat_map(|column| column.iter().copied())
                .collect()
        };
        let sums = match sums {
            Sums::Gram(Gram {
                gram,
                cross,
                energy,
            }) => StoredSums::Gram {
                gram: flat(gram),
                cross: flat(cross),
                energy,
            },
            Sums::Triangle(Triangle { factor }) => StoredSums::Triangle {
                factor: flat(factor),
            },
            Sums::Counts(Counts {
                gram,
                cross,
                energy,
            }) => StoredSums::Counts {
                gram: sorted(&gram),
                cross: sorted(&cross),
                energy,
            },
        };
        Self {
            version: 1,
            structure,
            sums,
            samples,
            weight,
            ranges,
        }
    }
}

impl TryFrom<Stored> for Moments {
    type Error = Error;

    fn try_from(
        Stored {
            version,
            structure,
            sums,
            samples,
            weight,
            ranges,
        }: Stored,
    ) -> Result<Self, Error> {
        check::setting(
            "the version of the stored moments",
            version as f64,
            version == 1,
            "1 for this release",
        )?;
        let (regressors, features) = (structure.regressor_dim(), structure.feature_dim());
        let dense = |values: Vec<f64>, rows: usize, columns: usize| {
            check_size(&structure)?;
            check::vector("the stored moments", rows * columns, &values)?;
            Ok::<_, Error>(MatRef::from_column_major_slice(&values, rows, columns).to_owned())
        };
        let sparse = |entries: Vec<(u32, u32, f64)>, columns: usize| {
            let entry = |(i, j, value): (u32, u32, f64)| {
                check::non_negative("a stored count", value)?;
                let inside = (i as usize) < regressors && (j as usize) < columns;
                check::setting(
                    "a stored index",
                    i.max(j).into(),
                    inside,
                    "within the structure",
                )
                .map(|()| ((i, j), value))
            };
            entries
                .into_iter()
                .map(entry)
                .collect::<Result<Entries, _>>()
        };
        let sums = match sums {
            StoredSums::Gram {
                gram,
                cross,
                energy,
            } => Sums::Gram(Gram {
                gram: dense(gram, regressors, regressors)?,
                cross: dense(cross, regressors, features)?,
                energy,
            }),
            StoredSums::Triangle { factor } => Sums::Triangle(Triangle {
                factor: dense(factor, regressors + features, regressors + features)?,
            }),
            StoredSums::Counts {
                gram,
                cross,
                energy,
            } => Sums::Counts(Counts {
                gram: sparse(gram, regressors)?,
                cross: sparse(cross, features)?,
                energy,
            }),
        };
        check::non_negative(
            "the total weight",
            if sums.is_finite() { weight } else { f64::NAN },
        )?;
        if let Some((states, inputs)) = &ranges {
            states.check_finite("the state range", structure.state_dim())?;
            inputs.check_finite("the input range", structure.input_dim())?;
        }
        Ok(Self {
            structure,
            sums,
            samples,
            weight,
            ranges,
        })
    }
}
