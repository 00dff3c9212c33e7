//! What a period brings.

use liftline_dynamics::Series;

/// What a controller is told in one period: the readings, and any news.
///
/// A target and the measured inputs hold until the next ones. Their row 0 is for this period, later
/// rows are a preview, and the last row holds.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Period<'a> {
    /// What the sensors say.
    pub readings: Readings<'a>,
    /// A new reference of the states.
    pub target: Option<&'a Series>,
    /// The inputs that go with a new `target`, if they are known.
    pub input_target: Option<&'a Series>,
    /// The inputs that are measured, and not chosen.
    pub measured: Option<&'a Series>,
    /// The input that really reached the plant in the last period, where that was not the
    /// controller's own. In the first period, the one under which the plant has been running.
    pub applied: Option<&'a [f64]>,
}

/// What the sensors say in one period.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum Readings<'a> {
    /// A value from each.
    All(&'a [f64]),
    /// `None` from a sensor that is silent. The estimate stands in for it, even if all are.
    Partial(&'a [Option<f64>]),
    /// Nothing that can be used, so the last input is held.
    #[default]
    Unusable,
}

impl<'a> Period<'a> {
    /// A period with these `readings`, and no news.
    #[inline]
    pub fn new(readings: Readings<'a>) -> Self {
        Self {
            readings,
            ..Self::default()
        }
    }
}

impl Readings<'_> {
    /// The reading of sensor `i`, if it has one.
    #[inline]
    pub fn get(self, i: usize) -> Option<f64> {
        match self {
            Self::All(values) => values.get(i).copied(),
            Self::Partial(values) => values.get(i).copied().flatten(),
            Self::Unusable => None,
        }
    }
}
