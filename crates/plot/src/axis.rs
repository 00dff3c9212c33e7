//! The range of an axis, and where a value falls on it.

/// The share of the data's span left free at an automatic end.
const MARGIN: f64 = 0.05;
/// A span below this share of the values is rounding noise.
const RELATIVE_RESOLUTION: f64 = 1e-13;
/// A span below this would need subnormal ticks.
const ABSOLUTE_RESOLUTION: f64 = 1e-305;
/// Positions are capped here so that their differences stay finite.
const FAR_OUTSIDE: f64 = 1e290;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scale {
    Linear,
    Log,
}

impl Scale {
    /// The coordinate that is spaced evenly on the page, if this scale can show `value`.
    pub(crate) fn coordinate(self, value: f64) -> Option<f64> {
        let coordinate = if self == Self::Log {
            value.log10()
        } else {
            value
        };
        coordinate.is_finite().then_some(coordinate)
    }

    /// The largest coordinate. The least positive f64 is about 10⁻³²⁴.
    fn limit(self) -> f64 {
        if self == Self::Log { 324.0 } else { f64::MAX }
    }
}

/// A finite interval of coordinates that is wide enough to divide into ticks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    pub scale: Scale,
    pub low: f64,
    pub high: f64,
}

impl Axis {
    /// An axis over `values`, except at the ends that `requested` fixes.
    pub(crate) fn fit(
        scale: Scale,
        values: impl Iterator<Item = f64>,
        requested: Option<(f64, f64)>,
        with_margin: bool,
    ) -> Self {
        let fixed_low = requested.and_then(|(low, _)| scale.coordinate(low));
        let fixed_high = requested.and_then(|(_, high)| scale.coordinate(high));
        let coordinates = values.filter_map(|value| scale.coordinate(value));
        let (least, greatest) = coordinates
            .chain(fixed_low)
            .chain(fixed_high)
            .map(|coordinate| (coordinate, coordinate))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        let tight = Self {
            scale,
            low: fixed_low.unwrap_or(least),
            high: fixed_high.unwrap_or(greatest),
        };

        // A span that cannot be resolved is widened: by a tenth, or by one unit or decade.
        let floor = if scale == Scale::Log { 1.0 } else { 0.0 };
        let magnitude = tight.low.abs().max(tight.high.abs()).max(floor);
        if tight.half_span() <= (magnitude * RELATIVE_RESOLUTION).max(ABSOLUTE_RESOLUTION) {
            let is_unit = scale == Scale::Log || magnitude == 0.0;
            let half_span = if is_unit { 1.0 } else { magnitude * 0.1 };
            return tight.with_half_span(half_span.max(ABSOLUTE_RESOLUTION));
        }

        let margin = if with_margin {
            2.0 * MARGIN * tight.half_span()
        } else {
            0.0
        };
        let low = fixed_low.unwrap_or((tight.low - margin).max(-scale.limit()));
        let high = fixed_high.unwrap_or((tight.high + margin).min(scale.limit()));
        Self { scale, low, high }
    }

    /// Half the span, which unlike the whole cannot overflow.
    pub(crate) fn half_span(self) -> f64 {
        self.high / 2.0 - self.low / 2.0
    }

    /// An axis of another span about the same centre.
    pub(crate) fn with_half_span(self, half_span: f64) -> Self {
        let centre = self.low / 2.0 + self.high / 2.0;
        let limit = self.scale.limit();
        Self {
            low: (centre - half_span).max(-limit),
            high: (centre + half_span).min(limit),
            ..self
        }
    }

    /// Where `value` falls: 0 at the low end and 1 at the high end.
    pub(crate) fn fraction(self, value: f64) -> Option<f64> {
        let fraction = (self.scale.coordinate(value)? / 2.0 - self.low / 2.0) / self.half_span();
        Some(fraction.clamp(-FAR_OUTSIDE, FAR_OUTSIDE))
    }
}
