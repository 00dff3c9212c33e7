//! The constraints of one stage, and the last word on the input that is applied.

use liftline_dynamics::{Bounds, InputLimits, Levels, check};
use liftline_models::kernels::{add_scaled, dot};
use liftline_models::{Error, Metadata};

use crate::task::{Inequalities, Task};

/// The most projections onto faces of `D u ≤ d` that are tried for one input.
const MAX_PROJECTIONS: usize = 63;
/// A projection goes this many times as far as the face, so that several faces are met in the end.
const OVERSHOOT: f64 = 1.5;
/// Each margin takes at most this share of the gap between two bounds.
const MARGIN_OF_GAP: f64 = 0.25;

/// What a limit bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    /// The input of this number alone.
    OneInput(usize),
    /// A combination of the inputs.
    Inputs,
    /// The input less the one before it.
    Change,
    /// The state that the input leads to.
    State,
}

/// `lower ≤ normal · subject ≤ upper`, with a normal of unit length.
#[derive(Clone, Debug)]
pub struct Limit {
    /// What it bounds.
    pub subject: Subject,
    /// A coefficient for each entry of that.
    pub normal: Vec<f64>,
    /// The lower end, which may be infinite.
    pub lower: f64,
    /// The upper end, which may be infinite.
    pub upper: f64,
    /// How far inside the given bounds those two are, because the state is only estimated.
    pub margin: f64,
}

impl Limit {
    /// Bounds on entry `index` of a subject with `dim` entries.
    fn on_entry(subject: Subject, dim: usize, index: usize, (lower, upper): (f64, f64)) -> Self {
        Self {
            subject,
            normal: (0..dim).map(|j| f64::from(j == index)).collect(),
            lower,
            upper,
            margin: 0.0,
        }
    }

    fn on_face(subject: Subject, face: &Face) -> Self {
        let length = face.normal.iter().fold(0.0, |sum: f64, a| sum.hypot(*a));
        let length = if length > 0.0 { length } else { 1.0 };
        Self {
            subject,
            normal: face.normal.iter().map(|a| a / length).collect(),
            lower: f64::NEG_INFINITY,
            upper: face.upper / length,
            margin: 0.0,
        }
    }

    /// Draws the bounds in by the `margins` of the states, which count as independent.
    fn keep_margins(&mut self, margins: &[f64]) {
        let terms = self
            .normal
            .iter()
            .zip(margins)
            .map(|(a, margin)| a * margin);
        let margin = terms.fold(0.0, f64::hypot);
        self.margin = margin.min(MARGIN_OF_GAP * (self.upper - self.lower));
        self.lower += self.margin;
        self.upper -= self.margin;
    }

    /// Whether either bound is finite.
    pub fn restricts(&self) -> bool {
        self.lower.is_finite() || self.upper.is_finite()
    }

    /// `normal · subject`. An argument that is not needed may be empty, and counts as zero.
    #[inline(always)]
    pub fn value(&self, previous: &[f64], input: &[f64], state: &[f64]) -> f64 {
        match self.subject {
            Subject::OneInput(_) | Subject::Inputs => dot(&self.normal, input),
            Subject::Change => dot(&self.normal, input) - dot(&self.normal, previous),
            Subject::State => dot(&self.normal, state),
        }
    }

    /// How far `value` is outside the bounds.
    #[inline(always)]
    pub fn violation(&self, value: f64) -> f64 {
        (value - self.upper).max(self.lower - value).max(0.0)
    }
}

/// `normal · v ≤ upper`, as the user gave it.
#[derive(Clone, Debug)]
struct Face {
    normal: Vec<f64>,
    upper: f64,
}

impl Face {
    fn all(
        what: &'static str,
        dim: usize,
        given: Option<&Inequalities>,
    ) -> Result<Vec<Self>, Error> {
        let Some(Inequalities { matrix, upper }) = given else {
            return Ok(Vec::new());
        };
        check::matrix(what, (upper.len(), dim), matrix.as_ref())?;

        let mut faces = Vec::new();
        for (row, &upper) in matrix.row_iter().zip(upper) {
            let is_valid = upper > f64::NEG_INFINITY;
            check::setting("an upper bound", upper, is_valid, "a number above -inf")?;
            let normal = row.iter().copied().collect();
            faces.push(Self { normal, upper });
        }
        Ok(faces)
    }
}

/// All limits of a task.
#[derive(Clone, Debug)]
pub struct Constraints {
    /// The limits that hold at every stage.
    pub stage: Vec<Limit>,
    /// They end at the outermost levels, where an input has those.
    pub limits: InputLimits,
    /// The only values of the inputs.
    pub levels: Levels,
    /// The penalty on state constraints, if they are soft.
    pub penalty: Option<f64>,
    /// The range of the inputs in the model's data, if there are state constraints to chase.
    familiar_inputs: Option<Bounds>,
    /// `D u ≤ d` as it was given, so that it can be met exactly in those terms.
    polytope: Vec<Face>,
    /// The diagonal of `R`, which says how near two inputs are, whatever their units.
    input_weights: Vec<f64>,
}

impl Constraints {
    /// Each measured state keeps its entry of `margins` from its hard constraints.
    pub(crate) fn new(task: &Task, data: &Metadata, margins: &[f64]) -> Result<Self, Error> {
        let m = task.cost.r().nrows();
        let limits = task.levels.narrow(&task.limits, m)?;
        let has_levels = !task.levels.is_empty();
        if let Some(penalty) = task.penalty {
            check::positive("the penalty on soft constraints", penalty)?;
        }
        let given = task.input_constraints.as_ref();
        let polytope = Face::all("the input constraints", m, given)?;

        let mut on_states = state_limits(task)?;
        if task.penalty.is_none() {
            for limit in &mut on_states {
                limit.keep_margins(margins);
            }
        }
        let familiar_inputs = data.input_range.clone().filter(|_| !on_states.is_empty());

        let mut stage = Vec::new();
        for l in 0..m {
            // An input without bounds still needs a row, if it is to be kept within reach or if
            // others are rounded.
            let bounds = Limit::on_entry(Subject::OneInput(l), m, l, limits.range(l));
            if bounds.restricts() || familiar_inputs.is_some() || has_levels {
                stage.push(bounds);
            }
            let rate = limits.rate(l);
            if rate.is_finite() {
                stage.push(Limit::on_entry(Subject::Change, m, l, (-rate, rate)));
            }
        }
        for face in polytope.iter().filter(|face| face.upper.is_finite()) {
            stage.push(Limit::on_face(Subject::Inputs, face));
        }
        stage.extend(on_states);

        Ok(Self {
            stage,
            limits,
            levels: task.levels.clone(),
            penalty: task.penalty,
            familiar_inputs,
            polytope,
            input_weights: (0..m).map(|l| task.cost.r()[(l, l)]).collect(),
        })
    }

    /// Whether any limit bounds `subject`.
    #[inline]
    pub fn has(&self, subject: Subject) -> bool {
        self.stage.iter().any(|limit| limit.subject == subject)
    }

    /// Whether every limit is a pair of bounds on one input.
    pub fn only_bound_inputs(&self) -> bool {
        let bounds_an_input = |limit: &Limit| matches!(limit.subject, Subject::OneInput(_));
        self.stage.iter().all(bounds_an_input)
    }

    /// The limits on the state, each with its place in the stage.
    #[inline]
    pub fn on_states(&self) -> impl Iterator<Item = (usize, &Limit)> {
        let all = self.stage.iter().enumerate();
        all.filter(|(_, limit)| limit.subject == Subject::State)
    }

    /// Moves `state` to the inner side of each constraint that has a margin.
    #[inline]
    pub(crate) fn draw_within_margins(&self, state: &mut [f64]) {
        for (_, limit) in self.on_states().filter(|(_, limit)| limit.margin > 0.0) {
            let value = dot(&limit.normal, state);
            let change = value.clamp(limit.lower, limit.upper) - value;
            add_scaled(state, change, &limit.normal);
        }
    }

    /// The bounds of input `l` while it serves state constraints, given that the target alone asks
    /// for values from `least` to `most`.
    ///
    /// A bound that the user gave stands. An open side ends past the data by the data's width.
    /// Where the target alone asks for more than the data holds, it ends past that value instead,
    /// by the data's width or by as much again, whichever is more.
    pub fn reach(&self, l: usize, least: f64, most: f64) -> (f64, f64) {
        let (mut lower, mut upper) = self.limits.range(l);
        let Some(data) = &self.familiar_inputs else {
            return (lower, upper);
        };
        let (data_lower, data_upper) = (data.lower()[l], data.upper()[l]);
        let width = data_upper - data_lower;
        let below = (data_lower - least.min(upper)).max(0.0);
        let above = (most.max(lower) - data_upper).max(0.0);

        if lower.is_infinite() {
            lower = data_lower - below - below.max(width);
        }
        if upper.is_infinite() {
            upper = data_upper + above + above.max(width);
        }
        (lower, upper)
    }

    /// Takes off `input` what the solver's tolerance has left beyond the constraints.
    /// The bounds, rates and levels come last, so they hold in any case.
    #[inline]
    pub fn enforce(&self, previous: &[f64], input: &mut [f64]) {
        self.clamp(previous, input);
        for _ in 0..MAX_PROJECTIONS {
            let is_broken = |face: &&Face| {
                dot(&face.normal, input) > face.upper && dot(&face.normal, &face.normal) > 0.0
            };
            let Some(face) = self.polytope.iter().find(is_broken) else {
                return;
            };
            self.project(face, previous, input);
            self.clamp(previous, input);
        }
    }

    /// The same for the `inputs` of a whole plan.
    pub fn enforce_all(&self, previous: &[f64], inputs: &mut [f64]) {
        let mut previous = previous;
        for input in inputs.chunks_exact_mut(previous.len()) {
            self.enforce(previous, input);
            previous = input;
        }
    }

    #[inline]
    fn clamp(&self, previous: &[f64], input: &mut [f64]) {
        for (l, value) in input.iter_mut().enumerate() {
            *value = (self.levels).nearest(l, &self.limits, previous[l], *value);
        }
    }

    /// Moves `input` along `R⁻¹ normal` to a little past `face`, so that rounding lands on the
    /// right side.
    fn project(&self, face: &Face, previous: &[f64], input: &mut [f64]) {
        let Face { normal, upper } = face;
        let terms: f64 = normal.iter().zip(&*input).map(|(a, u)| (a * u).abs()).sum();
        let margin = 4.0 * f64::EPSILON * (upper.abs() + terms);
        let distance = OVERSHOOT * (dot(normal, input) - upper) + margin;

        // An input that its limits keep from moving that way takes no share.
        let direction = |l: usize, value: f64| {
            let furthest = self
                .limits
                .clamp(l, previous[l], f64::MAX.copysign(-normal[l]));
            f64::from(furthest != value) * normal[l] / self.input_weights[l]
        };
        let slopes = (0..input.len()).map(|l| normal[l] * direction(l, input[l]));
        let length = distance / slopes.sum::<f64>();
        if length.is_finite() {
            for (l, value) in input.iter_mut().enumerate() {
                *value -= length * direction(l, *value);
            }
        }
    }
}

/// The bounds of the states, then `C x ≤ c`.
fn state_limits(task: &Task) -> Result<Vec<Limit>, Error> {
    let n = task.cost.q().nrows();
    let mut limits = Vec::new();

    if let Some(bounds) = &task.state_bounds {
        check::size("the state bounds", n, bounds.dim())?;
        for (i, range) in bounds.ranges().enumerate() {
            limits.push(Limit::on_entry(Subject::State, n, i, range));
        }
    }
    let given = task.state_constraints.as_ref();
    for face in Face::all("the state constraints", n, given)? {
        limits.push(Limit::on_face(Subject::State, &face));
    }

    limits.retain(Limit::restricts);
    Ok(limits)
}
