//! The disturbance of a state-space model by name, before any data has given it a size.

use std::fmt;
use std::str::FromStr;

use liftline_models::DisturbanceKind;

use crate::Error;

/// The most terms of a disturbance, beside the noise through the plant.
pub(crate) const MAX_TERMS: usize = 6;
/// A shorter period, in rows, cannot be told from a longer one.
pub(crate) const SHORTEST_PERIOD: f64 = 2.0;

const NAMES: [(&str, DisturbanceKind); 6] = [
    ("offset", DisturbanceKind::Offset),
    ("walk", DisturbanceKind::Walk),
    ("trend", DisturbanceKind::Trend),
    ("coloured", DisturbanceKind::Coloured),
    ("periodic", DisturbanceKind::Periodic),
    ("cycle", DisturbanceKind::Cycle),
];

/// One term, which acts on every output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DisturbanceTerm {
    pub(crate) kind: DisturbanceKind,
    /// The period in rows from which the fit of an oscillation starts.
    pub(crate) period: Option<f64>,
}

impl From<DisturbanceKind> for DisturbanceTerm {
    fn from(kind: DisturbanceKind) -> Self {
        Self { kind, period: None }
    }
}

/// What moves a plant beside its inputs, written as `process+walk+periodic:70`. There is always
/// white noise on the sensors, and `none` is that alone. The default is `process`.
///
/// | term | what it is |
/// |---|---|
/// | `process` | noise that passes through the plant's own dynamics; beside other terms, they may too |
/// | `offset` | a constant for each episode |
/// | `walk` | a random walk |
/// | `trend` | a steady rise or fall in each episode; beside `walk`, one whose slope wanders |
/// | `coloured` | noise with a memory |
/// | `periodic:ROWS` | a sinusoid of about this period |
/// | `cycle:ROWS` | an oscillation of about this period, whose amplitude and phase wander |
///
/// ```
/// use liftline_calibration::DisturbanceTerms;
///
/// let daily: DisturbanceTerms = "periodic:48 + walk".parse()?;
/// assert_eq!(daily.to_string(), "walk+periodic:48");
/// # Ok::<(), liftline_calibration::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct DisturbanceTerms {
    pub(crate) has_process: bool,
    /// In the order of [`NAMES`].
    terms: Vec<DisturbanceTerm>,
}

impl Default for DisturbanceTerms {
    fn default() -> Self {
        Self {
            has_process: true,
            terms: Vec::new(),
        }
    }
}

impl DisturbanceTerms {
    /// The terms that have states of their own: all but `process`.
    pub(crate) fn terms(&self) -> &[DisturbanceTerm] {
        &self.terms
    }

    pub(crate) fn has(&self, kind: DisturbanceKind) -> bool {
        self.terms.iter().any(|term| term.kind == kind)
    }

    /// These terms and `term`, in their one spelling.
    pub(crate) fn and(&self, term: DisturbanceTerm) -> Self {
        let mut all = self.clone();
        if !(term.kind.lasts() && self.has(term.kind)) {
            all.terms.push(term);
        }

        // A walk and a trend start anew in each episode, so an offset adds nothing to them.
        if all.has(DisturbanceKind::Walk) || all.has(DisturbanceKind::Trend) {
            (all.terms).retain(|term| term.kind != DisturbanceKind::Offset);
        }
        (all.terms).sort_by_key(|term| NAMES.iter().position(|&(_, kind)| kind == term.kind));
        all
    }

    /// These terms but for the one at `place`.
    pub(crate) fn without(&self, place: usize) -> Self {
        let mut fewer = self.clone();
        fewer.terms.remove(place);
        fewer
    }
}

impl fmt::Display for DisturbanceTerms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut words = Vec::new();
        if self.has_process {
            words.push("process".to_owned());
        }
        for term in &self.terms {
            let names = NAMES.iter().filter(|&&(_, kind)| kind == term.kind);
            words.extend(names.map(|(name, _)| match term.period {
                Some(rows) => format!("{name}:{rows}"),
                None => (*name).to_owned(),
            }));
        }

        if words.is_empty() {
            f.pad("none")
        } else {
            f.pad(&words.join("+"))
        }
    }
}

impl FromStr for DisturbanceTerms {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut all = Self {
            has_process: false,
            terms: Vec::new(),
        };

        for word in text.split('+') {
            match word.trim().to_lowercase().as_str() {
                "none" => {}
                "process" => all.has_process = true,
                spelling => {
                    let term = parse_term(spelling).filter(|_| all.terms.len() < MAX_TERMS);
                    all = all.and(term.ok_or_else(|| Error::UnknownDisturbance {
                        text: word.to_owned(),
                    })?);
                }
            }
        }
        Ok(all)
    }
}

fn parse_term(spelling: &str) -> Option<DisturbanceTerm> {
    let (name, period) = match spelling.split_once(':') {
        Some((name, rows)) => (name, Some(rows.parse::<f64>().ok()?)),
        None => (spelling, None),
    };
    let &(_, kind) = NAMES.iter().find(|(own, _)| *own == name)?;

    let oscillates = matches!(kind, DisturbanceKind::Periodic | DisturbanceKind::Cycle);
    let is_valid = match period {
        Some(rows) => oscillates && rows.is_finite() && rows > SHORTEST_PERIOD,
        None => !oscillates,
    };
    is_valid.then_some(DisturbanceTerm { kind, period })
}
