//! The serialised form of [`Moments`], validated as it is read.

use faer::{Mat, MatRef};
use liftline_dynamics::{Bounds, check};
use liftline_models::Structure;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::counts::Sparse;
use super::history::{Generation, History};
use super::running::dense_regressors;
use super::sums::Sums;
use super::triangle::Triangle;
use super::{Counts, Extent, Gram, Moments};
use crate::Error;

const VERSION: u64 = 1;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Stored {
    version: u64,
    structure: Structure,
    sums: StoredSums,
    samples: u64,
    weight: f64,
    /// Of the data since the last forgetting.
    ranges: Option<StoredExtent>,
    /// Of the data before it. Moments that never forgot anything are written without this.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    fading: Vec<StoredGeneration>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredGeneration {
    weight: f64,
    ranges: StoredExtent,
}

/// The ranges of the states, then of the inputs.
type StoredExtent = (Bounds, Bounds);

/// The row, the column and the value.
type StoredEntry = (u32, u32, f64);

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
        gram: Vec<StoredEntry>,
        cross: Vec<StoredEntry>,
        energy: f64,
    },
}

impl Serialize for Moments {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Stored::from(self.clone()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Moments {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::try_from(Stored::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

impl From<Moments> for Stored {
    fn from(moments: Moments) -> Self {
        let History { fading, recent } = moments.history;
        let fading = fading.into_iter().map(|generation| StoredGeneration {
            weight: generation.weight,
            ranges: write_extent(generation.extent),
        });
        Self {
            version: VERSION,
            structure: moments.structure,
            sums: write_sums(&moments.sums),
            samples: moments.samples,
            weight: moments.weight,
            ranges: recent.map(write_extent),
            fading: fading.collect(),
        }
    }
}

impl TryFrom<Stored> for Moments {
    type Error = Error;

    fn try_from(stored: Stored) -> Result<Self, Error> {
        check::setting(
            "the version of the stored moments",
            stored.version as f64,
            stored.version == VERSION,
            "1 for this release",
        )?;
        check::non_negative("the total weight", stored.weight)?;

        let structure = stored.structure;
        let sums = read_sums(stored.sums, &structure)?;

        let mut history = History::default();
        if let Some(ranges) = stored.ranges {
            history.recent = Some(read_extent(ranges, &structure)?);
        }
        for StoredGeneration { weight, ranges } in stored.fading {
            check::non_negative("the weight of fading data", weight)?;
            let extent = read_extent(ranges, &structure)?;
            history.fading.push(Generation { weight, extent });
        }

        Ok(Self {
            structure,
            sums,
            samples: stored.samples,
            weight: stored.weight,
            history,
        })
    }
}

fn write_sums(sums: &Sums) -> StoredSums {
    match sums {
        Sums::Gram(sums) => StoredSums::Gram {
            gram: write_dense(&sums.gram),
            cross: write_dense(&sums.cross),
            energy: sums.energy,
        },
        Sums::Triangle(triangle) => StoredSums::Triangle {
            factor: write_dense(&triangle.factor),
        },
        Sums::Counts(counts) => StoredSums::Counts {
            gram: write_sparse(&counts.gram),
            cross: write_sparse(&counts.cross),
            energy: counts.energy,
        },
    }
}

fn read_sums(stored: StoredSums, structure: &Structure) -> Result<Sums, Error> {
    let features = structure.feature_dim();
    let sums = match stored {
        StoredSums::Gram {
            gram,
            cross,
            energy,
        } => {
            let regressors = dense_regressors(structure)?;
            Sums::Gram(Gram {
                gram: read_dense(&gram, regressors, regressors)?,
                cross: read_dense(&cross, regressors, features)?,
                energy,
            })
        }
        StoredSums::Triangle { factor } => {
            let width = dense_regressors(structure)? + features;
            Sums::Triangle(Triangle {
                factor: read_dense(&factor, width, width)?,
            })
        }
        StoredSums::Counts {
            gram,
            cross,
            energy,
        } => {
            let regressors = structure.regressor_dim();
            Sums::Counts(Counts {
                gram: read_sparse(&gram, regressors, regressors)?,
                cross: read_sparse(&cross, regressors, features)?,
                energy,
            })
        }
    };

    sums.check_finite("the stored moments")?;
    Ok(sums)
}

fn write_dense(matrix: &Mat<f64>) -> Vec<f64> {
    let columns = matrix.col_iter();
    columns.flat_map(|column| column.iter().copied()).collect()
}

fn read_dense(values: &[f64], rows: usize, columns: usize) -> Result<Mat<f64>, Error> {
    check::vector("the stored moments", rows * columns, values)?;
    Ok(MatRef::from_column_major_slice(values, rows, columns).to_owned())
}

fn write_sparse(matrix: &Sparse) -> Vec<StoredEntry> {
    let entries = matrix.sorted().into_iter();
    entries
        .map(|entry| (entry.row, entry.column, entry.value))
        .collect()
}

fn read_sparse(entries: &[StoredEntry], rows: usize, columns: usize) -> Result<Sparse, Error> {
    let mut matrix = Sparse::default();
    for &(row, column, value) in entries {
        check::non_negative("a stored count", value)?;
        let index = f64::from(row.max(column));
        let inside = (row as usize) < rows && (column as usize) < columns;
        check::setting("a stored index", index, inside, "within the structure")?;

        matrix.add(row, column, value);
    }
    Ok(matrix)
}

fn write_extent(extent: Extent) -> StoredExtent {
    (extent.states, extent.inputs)
}

fn read_extent((states, inputs): StoredExtent, structure: &Structure) -> Result<Extent, Error> {
    states.check_finite("the state range", structure.state_dim())?;
    inputs.check_finite("the input range", structure.input_dim())?;
    Ok(Extent { states, inputs })
}
