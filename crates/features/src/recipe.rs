//! The stored form of the built-in encoders. Loading goes through their checked constructors.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::gaussians::Spread;
use crate::indicators::Partition;
use crate::points::{Points, from_rows, to_rows};
use crate::{
    Circular, Concat, Error, Features, GaussianGrid, Gaussians, Grid, Hats, Identity, Indicators,
    Polynomial, Projected, Scaling, Selected, Sinusoids, Standardized, Tanh, ThinPlate, check,
};

#[derive(PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Recipe {
    Identity {
        dim: usize,
    },
    Polynomial {
        dim: usize,
        degree: usize,
    },
    GaussianGrid {
        ranges: Vec<(f64, f64)>,
        counts: Vec<usize>,
        width: f64,
    },
    Gaussians {
        centres: Points,
        covariances: Vec<Vec<Vec<f64>>>,
        scales: Option<Vec<f64>>,
    },
    IsotropicGaussians {
        centres: Points,
        deviation: f64,
        scales: Option<Vec<f64>>,
    },
    Cells {
        knots: Grid,
    },
    Voronoi {
        centres: Points,
    },
    Hats {
        knots: Grid,
    },
    Sinusoids {
        frequencies: Points,
    },
    ThinPlate {
        centres: Points,
    },
    Tanh {
        directions: Points,
        offsets: Vec<f64>,
    },
    Projected {
        directions: Points,
        inner: Box<Recipe>,
    },
    Circular {
        angles: Vec<usize>,
        period: f64,
        inner: Box<Recipe>,
    },
    Standardized {
        scaling: Scaling,
        inner: Box<Recipe>,
    },
    Selected {
        dim: usize,
        coordinates: Vec<usize>,
        inner: Box<Recipe>,
    },
    Concat {
        parts: Vec<Recipe>,
    },
}

impl Features {
    /// The oldest version of the file formats that has every part of this encoder.
    #[doc(hidden)]
    pub fn format_version(&self) -> u64 {
        self.recipe().map_or(1, |recipe| recipe.format_version())
    }

    /// `None` if any part is not built in.
    pub(crate) fn recipe(&self) -> Option<Recipe> {
        let dim = self.state_dim();
        let recipe = if self.downcast_ref::<Identity>().is_some() {
            Recipe::Identity { dim }
        } else if let Some(&Polynomial { degree, .. }) = self.downcast_ref() {
            Recipe::Polynomial { dim, degree }
        } else if let Some(kernels) = self.downcast_ref::<GaussianGrid>() {
            Recipe::GaussianGrid {
                ranges: kernels.ranges.clone(),
                counts: kernels.grid().axes().iter().map(Vec::len).collect(),
                width: kernels.width(),
            }
        } else if let Some(kernels) = self.downcast_ref::<Gaussians>() {
            gaussians_recipe(kernels)
        } else if let Some(Indicators(partition)) = self.downcast_ref() {
            match partition.clone() {
                Partition::Grid(knots) => Recipe::Cells { knots },
                Partition::Voronoi(centres) => Recipe::Voronoi { centres },
            }
        } else if let Some(hats) = self.downcast_ref::<Hats>() {
            let knots = hats.grid().clone();
            Recipe::Hats { knots }
        } else if let Some(sinusoids) = self.downcast_ref::<Sinusoids>() {
            let frequencies = sinusoids.frequencies.clone();
            Recipe::Sinusoids { frequencies }
        } else if let Some(splines) = self.downcast_ref::<ThinPlate>() {
            let centres = splines.centres.clone();
            Recipe::ThinPlate { centres }
        } else if let Some(units) = self.downcast_ref::<Tanh>() {
            Recipe::Tanh {
                directions: units.directions.clone(),
                offsets: units.offsets.clone(),
            }
        } else if let Some(projected) = self.downcast_ref::<Projected>() {
            Recipe::Projected {
                directions: projected.directions.clone(),
                inner: Box::new(projected.inner.recipe()?),
            }
        } else if let Some(circular) = self.downcast_ref::<Circular>() {
            Recipe::Circular {
                angles: circular.angles.clone(),
                period: circular.period,
                inner: Box::new(circular.inner.recipe()?),
            }
        } else if let Some(standardized) = self.downcast_ref::<Standardized>() {
            Recipe::Standardized {
                scaling: standardized.scaling.clone(),
                inner: Box::new(standardized.inner.recipe()?),
            }
        } else if let Some(selected) = self.downcast_ref::<Selected>() {
            Recipe::Selected {
                dim,
                coordinates: selected.coordinates.clone(),
                inner: Box::new(selected.inner.recipe()?),
            }
        } else if let Some(joined) = self.downcast_ref::<Concat>() {
            let parts = joined
                .parts
                .iter()
                .map(Self::recipe)
                .collect::<Option<_>>()?;
            Recipe::Concat { parts }
        } else {
            return None;
        };
        Some(recipe)
    }
}

fn gaussians_recipe(kernels: &Gaussians) -> Recipe {
    let centres = kernels.centres.clone();
    let scales = kernels.scales.clone();
    match &kernels.spread {
        &Spread::Isotropic { deviation } => Recipe::IsotropicGaussians {
            centres,
            deviation,
            scales,
        },
        Spread::Full { covariances, .. } => Recipe::Gaussians {
            centres,
            covariances: covariances
                .iter()
                .map(|sigma| to_rows(sigma.as_ref()))
                .collect(),
            scales,
        },
    }
}

impl Recipe {
    fn format_version(&self) -> u64 {
        match self {
            Self::Tanh { .. } | Self::Projected { .. } | Self::Circular { .. } => 2,
            Self::Standardized { inner, .. } | Self::Selected { inner, .. } => {
                inner.format_version()
            }
            Self::Concat { parts } => parts.iter().map(Self::format_version).max().unwrap_or(1),
            _ => 1,
        }
    }

    fn build(self) -> Result<Features, Error> {
        let features = match self {
            Self::Identity { dim } => Identity::new(dim)?.into(),
            Self::Polynomial { dim, degree } => Polynomial::new(dim, degree)?.into(),
            Self::GaussianGrid {
                ranges,
                counts,
                width,
            } => GaussianGrid::new(&ranges, &counts, width)?.into(),
            Self::Gaussians {
                centres,
                covariances,
                scales,
            } => {
                let mut matrices = Vec::new();
                for rows in &covariances {
                    matrices.push(from_rows("a row of a covariance", rows)?);
                }
                with_scales(Gaussians::new(centres.as_mat(), &matrices)?, scales)?
            }
            Self::IsotropicGaussians {
                centres,
                deviation,
                scales,
            } => with_scales(Gaussians::isotropic(centres.as_mat(), deviation)?, scales)?,
            Self::Cells { knots } => Indicators::new(knots).into(),
            Self::Voronoi { centres } => Indicators::voronoi(centres.as_mat())?.into(),
            Self::Hats { knots } => Hats::new(knots).into(),
            Self::Sinusoids { frequencies } => Sinusoids::new(frequencies.as_mat())?.into(),
            Self::ThinPlate { centres } => ThinPlate::new(centres.as_mat())?.into(),
            Self::Tanh {
                directions,
                offsets,
            } => Tanh::new(directions.as_mat(), &offsets)?.into(),
            Self::Projected { directions, inner } => {
                Projected::new(directions.as_mat(), inner.build()?)?.into()
            }
            Self::Circular {
                angles,
                period,
                inner,
            } => Circular::new(&angles, period, inner.build()?)?.into(),
            Self::Standardized { scaling, inner } => {
                Standardized::new(scaling, inner.build()?)?.into()
            }
            Self::Selected {
                dim,
                coordinates,
                inner,
            } => Selected::new(dim, &coordinates, inner.build()?)?.into(),
            Self::Concat { parts } => concatenate(parts)?.into(),
        };
        Ok(features)
    }
}

fn with_scales(kernels: Gaussians, scales: Option<Vec<f64>>) -> Result<Features, Error> {
    match scales {
        Some(scales) => Ok(kernels.scaled(&scales)?.into()),
        None => Ok(kernels.into()),
    }
}

fn concatenate(recipes: Vec<Recipe>) -> Result<Concat, Error> {
    let mut parts = Vec::new();
    let mut features = 0;
    for recipe in recipes {
        // Check the total as it grows: a short file can name any number of large parts.
        let part = recipe.build()?;
        features = check::feature_dim(&[features + part.feature_dim()])?;
        parts.push(part);
    }
    Concat::new(parts)
}

impl Serialize for Features {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.recipe() {
            Some(recipe) => recipe.serialize(serializer),
            None => Err(ser::Error::custom(
                "only built-in encoders can be saved; store the matrices yourself",
            )),
        }
    }
}

impl<'de> Deserialize<'de> for Features {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Recipe::deserialize(deserializer)?
            .build()
            .map_err(de::Error::custom)
    }
}
