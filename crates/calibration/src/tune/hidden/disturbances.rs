//! The designs whose disturbance is one step away from that of a leader.
//!
//! A model that lacks a term explains it by modes of the plant. So each term is also tried in place
//! of as many of those as it has states.

use liftline_models::DisturbanceKind::{self, Coloured, Cycle, Offset, Periodic, Trend, Walk};

use super::shapes::Shapes;
use crate::design::{Design, DisturbanceTerm, DisturbanceTerms, MAX_TERMS};

/// A period is given to this many digits. That is near enough for its fit to find it.
const PERIOD_DIGITS: usize = 5;

/// What the log and the leader's fit suggest.
#[derive(Clone, Copy, Debug)]
pub(super) struct Signs {
    pub(super) has_episodes: bool,
    /// The period of an oscillation that is left in its errors.
    pub(super) period_of_errors: Option<f64>,
    /// That of its plant's least damped mode, if that rings.
    pub(super) period_of_plant: Option<f64>,
}

/// `design` with a term more, a term less, or one in place of another.
pub(super) fn others(shapes: &Shapes<'_>, design: &Design, signs: Signs) -> Vec<Design> {
    let own = &design.disturbance;
    let with = |terms: DisturbanceTerms, fewer_states: usize| {
        let order = design.order.checked_sub(fewer_states)?;
        let is_allowed = terms.terms().len() <= MAX_TERMS;
        shapes
            .with_order(&disturbed(design, terms), order)
            .filter(|_| is_allowed)
    };
    let mut drifts = vec![Walk, Coloured, Trend];
    if signs.has_episodes {
        drifts.push(Offset);
    }

    let mut designs = Vec::new();
    let mut toggled = own.clone();
    toggled.has_process = !own.has_process;
    designs.extend(with(toggled, 0));

    for &kind in &drifts {
        designs.extend(with(own.and(kind.into()), 1));
        designs.extend(with(own.and(kind.into()), 0));
    }
    designs.extend(with(own.and(Trend.into()), 2));
    for (period, fewer_states) in [(signs.period_of_plant, 2), (signs.period_of_errors, 0)] {
        for kind in [Periodic, Cycle] {
            designs.extend(period.and_then(|rows| with(own.and(term(kind, rows)), fewer_states)));
        }
    }

    for (place, old) in own.terms().iter().enumerate() {
        let rest = own.without(place);
        designs.extend(with(rest.clone(), 0));

        let kinds = match old.period {
            Some(_) => &[Periodic, Cycle][..],
            None => &drifts,
        };
        for &kind in kinds {
            designs.extend(with(rest.and(DisturbanceTerm { kind, ..*old }), 0));
        }
    }
    designs
}

/// `design` with a state or a term less, as long as it keeps one term.
pub(super) fn simpler(shapes: &Shapes<'_>, design: &Design) -> Vec<Design> {
    let mut designs = Vec::from_iter(shapes.with_order(design, design.order - 1));

    let own = &design.disturbance;
    if shapes.disturbance_is_open() {
        let mut without_process = own.clone();
        without_process.has_process = false;
        designs.push(disturbed(design, without_process));

        let places = (0..own.terms().len()).filter(|_| own.terms().len() > 1);
        designs.extend(places.map(|place| disturbed(design, own.without(place))));
    }
    designs
}

fn disturbed(design: &Design, disturbance: DisturbanceTerms) -> Design {
    Design {
        disturbance,
        ..design.clone()
    }
}

/// The oscillation of about this many `rows`, with a period that is short to write.
fn term(kind: DisturbanceKind, rows: f64) -> DisturbanceTerm {
    let rounded = format!("{rows:.*e}", PERIOD_DIGITS - 1).parse();
    DisturbanceTerm {
        kind,
        period: rounded.ok(),
    }
}
