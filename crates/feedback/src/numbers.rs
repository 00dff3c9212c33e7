//! Vectors that survive JSON, whatever has overflowed in them.

use std::ops::{Deref, DerefMut};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A vector that is written with `"inf"`, `"-inf"` and `"NaN"` for the numbers that JSON lacks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Numbers(pub Vec<f64>);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Number {
    Finite(f64),
    Other(String),
}

impl Numbers {
    pub(crate) fn zeros(count: usize) -> Self {
        Self(vec![0.0; count])
    }
}

impl Deref for Numbers {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Numbers {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

impl Serialize for Numbers {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter().map(|&value| {
            if value.is_finite() {
                Number::Finite(value)
            } else {
                Number::Other(value.to_string())
            }
        }))
    }
}

impl<'de> Deserialize<'de> for Numbers {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let numbers = Vec::<Number>::deserialize(deserializer)?.into_iter();
        let values = numbers.map(|number| match number {
            Number::Finite(value) => Ok(value),
            Number::Other(text) => text.parse().map_err(de::Error::custom),
        });
        values.collect::<Result<_, _>>().map(Self)
    }
}
