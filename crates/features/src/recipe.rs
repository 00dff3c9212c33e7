//! The stored form of the built-in encoders. Loading goes through their checked constructors.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::gaussians::Spread;
use crate::indicators::Partition;
use crate::points::{Points, from_rows, to_rows};
use crate::{
    Concat, Encoder, Error, Features, GaussianGrid, Gaussians, Grid, Hats, Identity, Indicators,
    Polynomial, Scaling, Selected, Sinusoids, Standardized, ThinPlate, check,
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
    /// `None` if any part is not built in.
    pub(crate) fn recipe(&self) -> Option<Recipe> {
        let dim = self.state_dim();
        Some(if self.downcast_ref::<Identity>().is_some() {
            Recipe::Identity { dim }
        } else if let Some(polynomial) = self.downcast_ref::<Polynomial>() {
            Recipe::Polynomial {
                dim,
                degree: polynomial.degree,
            }
        } else if let Some(kernels) = self.downcast_ref::<GaussianGrid>() {
            let counts = kernels.grid().axes().iter().map(Vec::len).collect();
            Recipe::GaussianGrid {
                ranges: kernels.ranges.clone(),
                counts,
                width: kernels.width(),
            }
        } else if let Some(kernels) = self.downcast_ref::<Gaussians>() {
            let (centres, scales) = (kernels.centres.clone(), kernels.scales.clone());
            match &kernels.spread {
                &Spread::Isotropic { deviation } => Recipe::IsotropicGaussians {
                    centres,
                    deviation,
                    scales,
                },
                Spread::Full { covariances, .. } => {
                    let covariances = covariances
                        .iter()
                        .map(|sigma| to_rows(sigma.as_ref()))
                        .collect();
                    Recipe::Gaussians {
                        centres,
                        covariances,
                        scales,
                    }
                }
            }
        } else if let Some(Indicators(partition)) = self.downcast_ref() {
            match partition.clone() {
                Partition::Grid(knots) => Recipe::Cells { knots },
                Partition::Voronoi(centres) => Recipe::Voronoi { centres },
            }
        } else if let Some(hats) = self.downcast_ref::<Hats>() {
            Recipe::Hats {
                knots: hats.grid().clone(),
            }
        } else if let Some(Sinusoids { frequencies }) = self.downcast_ref() {
            Recipe::Sinusoids {
                frequencies: frequencies.clone(),
            }
        } else if let Some(ThinPlate { centres }) = self.downcast_ref() {
            Recipe::ThinPlate {
                centres: centres.clone(),
            }
        } else if let Some(Standardized { scaling, inner }) = self.downcast_ref() {
            Recipe::Standardized {
                scaling: scaling.clone(),
                inner: Box::new(inner.recipe()?),
            }
        } else if let Some(Selected {
            coordinates, inner, ..
        }) = self.downcast_ref()
        {
            Recipe::Selected {
                dim,
                coordinates: coordinates.clone(),
                inner: Box::new(inner.recipe()?),
            }
        } else {
            let parts = self
                .downcast_ref::<Concat>()?
                .parts
                .iter()
                .map(Self::recipe);
            Recipe::Concat {
                parts: parts.collect::<Option<_>>()?,
            }
        })
    }
}

impl Recipe {
    fn build(self) -> Result<Features, Error> {
        fn share(encoder: Result<impl Encoder, Error>) -> Result<Features, Error> {
            encoder.map(Features::from)
        }
        let rescale = |kernels: Gaussians, scales: Option<Vec<f64>>| match scales {
            Some(scales) => share(kernels.scaled(&scales)),
            None => Ok(kernels.into()),
        };
        match self {
            Self::Identity { dim } => share(Identity::new(dim)),
            Self::Polynomial { dim, degree } => share(Polynomial::new(dim, degree)),
            Self::GaussianGrid {
                ranges,
                counts,
                width,
            } => share(GaussianGrid::new(&ranges, &counts, width)),
            Self::Gaussians {
                centres,
                covariances,
                scales,
            } => {
                let covariances = covariances
                    .iter()
                    .map(|rows| from_rows("a row of a covariance", rows));
                rescale(
                    Gaussians::new(
                        centres.as_mat(),
                        &covariances.collect::<Result<Vec<_>, _>>()?,
                    )?,
                    scales,
                )
            }
            Self::IsotropicGaussians {
                centres,
                deviation,
                scales,
            } => rescale(Gaussians::isotropic(centres.as_mat(), deviation)?, scales),
            Self::Cells { knots } => Ok(Indicators::new(knots).into()),
            Self::Voronoi { centres } => share(Indicators::voronoi(centres.as_mat())),
            Self::Hats { knots } => Ok(Hats::new(knots).into()),
            Self::Sinusoids { frequencies } => share(Sinusoids::new(frequencies.as_mat())),
            Self::ThinPlate { centres } => share(ThinPlate::new(centres.as_mat())),
            Self::Standardized { scaling, inner } => {
                share(Standardized::new(scaling, inner.build()?))
            }
            Self::Selected {
                dim,
                coordinates,
                inner,
            } => share(Selected::new(dim, &coordinates, inner.build()?)),
            Self::Concat { parts } => {
                let (mut built, mut features) = (Vec::new(), 0);
                for part in parts {
                    let part = part.build()?;
                    // As it grows: a short file can name any number of large parts.
                    features = check::feature_dim(&[features + part.feature_dim()])?;
                    built.push(part);
                }
                share(Concat::new(built))
            }
        }
    }
}

impl Serialize for Features {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let refusal = || {
            ser::Error::custom("only built-in encoders can be saved; store the matrices yourself")
        };
        self.recipe().ok_or_else(refusal)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Features {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Recipe::deserialize(deserializer)?
            .build()
            .map_err(de::Error::custom)
    }
}
