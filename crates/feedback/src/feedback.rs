//! The stages around a law: how they are designed, and how their state is kept.

use liftline_dynamics::{self as dynamics, DiscreteSystem, check};
use liftline_models::Error;

use crate::constraints::Constraints;
use crate::deadline::Deadlines;
use crate::equilibrium::{Equilibria, EquilibriumMap, Forecast, Occasion, Plant};
use crate::estimator::{Estimator, Filter, SteadyFilter};
use crate::gate::Gate;
use crate::law::{Law, Situation};
use crate::numbers::Numbers;
use crate::offset::Offset;
use crate::preview::Preview;
use crate::sensing::Sensing;
use crate::state::{ByGain, Estimate, Given, Memory, State, SteadyInputs, Surprises, Tracking};
use crate::task::{OffsetRule, Task};

/// The stages of a period but for its law. [`Feedback::step`] runs them.
///
/// A stage holds its design and room to work in. Whatever outlasts a period is in the memory.
#[derive(Clone, Debug)]
pub struct Feedback {
    pub(crate) design: Design,
    pub(crate) gate: Gate,
    pub(crate) estimator: Estimator,
    pub(crate) offset: Option<Offset>,
    pub(crate) forecast: Option<Box<Forecast>>,
    pub(crate) equilibria: Equilibria,
    pub(crate) memory: Memory,
    pub(crate) now: Now,
}

/// What all stages go by.
#[derive(Clone, Debug)]
pub(crate) struct Design {
    pub(crate) sensing: Sensing,
    pub(crate) constraints: Constraints,
    pub(crate) task: Task,
    /// Whether a filter's disturbance keeps a running plant at the inputs that it has, where
    /// several hold the target.
    pub(crate) keeps_running_input: bool,
    /// The chosen inputs before the first period, and those that an equilibrium prefers.
    first_input: Vec<f64>,
    preferred_input: Vec<f64>,
}

/// What the stages of one period hand on to each other.
#[derive(Clone, Debug)]
pub(crate) struct Now {
    pub(crate) readings: Vec<Option<f64>>,
    /// The state of the law's system.
    pub(crate) state: Vec<f64>,
    /// The chosen inputs of the last period.
    pub(crate) previous: Vec<f64>,
    pub(crate) deadlines: Deadlines,
    /// Whether the law found an input, since the controller was made, reset or resumed.
    pub(crate) is_decided: bool,
}

impl Design {
    #[inline]
    pub(crate) fn plant<'a>(&'a self, system: Option<&'a dyn DiscreteSystem>) -> Plant<'a> {
        Plant {
            system,
            sensing: &self.sensing,
            constraints: &self.constraints,
        }
    }
}

impl Feedback {
    /// The stages around a law that predicts with `system`. The cost of `task` has the sizes of
    /// `sensing`.
    pub fn new(
        system: Option<&dyn DiscreteSystem>,
        sensing: Sensing,
        task: &Task,
    ) -> Result<Self, Error> {
        let estimator = Estimator::new(&sensing, task)?;
        let filter = estimator.filter();
        let margins = sensing.margins(&filter.map(Filter::uncertainty).unwrap_or_default());
        let offset = Offset::new(&sensing, task.offset_rule)?;

        let mut preferred_input = task.cost.input_target();
        if let Some(input) = &task.first_input {
            check::vector("the first input", preferred_input.len(), input)?;
            let has_load = matches!(task.offset_rule, Some(OffsetRule::Filter { .. }));
            if has_load && task.first_input_is_known {
                preferred_input = input;
            }
        }

        let design = Design {
            constraints: Constraints::new(task, &sensing.data, &margins)?,
            task: task.clone(),
            keeps_running_input: offset.is_some()
                && !matches!(task.offset_rule, Some(OffsetRule::Gain(_))),
            first_input: preferred_input.to_vec(),
            preferred_input: preferred_input.to_vec(),
            sensing,
        };
        let sensing = &design.sensing;
        let mut feedback = Self {
            gate: Gate::new(sensing, filter),
            forecast: Forecast::new(sensing, task)?.map(Box::new),
            equilibria: Equilibria::new(design.plant(system), task)?,
            memory: first_memory(&design, task, filter, offset.as_ref())?,
            now: Now {
                readings: vec![None; sensing.outputs],
                state: vec![0.0; sensing.dim],
                previous: design.first_input.clone(),
                deadlines: Deadlines::default(),
                is_decided: false,
            },
            design,
            estimator,
            offset,
        };
        feedback.find_first_references(system)?;

        let reference = &feedback.equilibria.references.inputs[..feedback.now.previous.len()];
        let first_input = task.first_input.as_deref().unwrap_or(reference).to_vec();
        feedback.start_from(&first_input);
        Ok(feedback)
    }

    fn find_first_references(&mut self, system: Option<&dyn DiscreteSystem>) -> Result<(), Error> {
        let occasion = Occasion {
            given: &self.memory.given,
            state: &[],
            disturbance: self.offset.as_ref().map(|own| &own.disturbance[..]),
            forecast: self.forecast.as_deref(),
            deadline: self.now.deadlines.search,
        };
        (self.equilibria).find(self.design.plant(system), occasion, &mut self.memory.steady)
    }

    /// Makes the admissible input nearest to `input` the one before the first period.
    pub fn start_from(&mut self, input: &[f64]) {
        let design = &mut self.design;
        design.first_input.copy_from_slice(input);
        for (l, value) in design.first_input.iter_mut().enumerate() {
            *value = design.constraints.limits.clamp(l, *value, *value);
        }
        (design.constraints).enforce(&design.first_input.clone(), &mut design.first_input);
        self.forget_periods();
    }

    /// Forgets every period so far. The targets and the measured inputs start again.
    pub fn reset(&mut self, law: &mut impl Law) {
        self.forget_periods();
        law.reset();
    }

    fn forget_periods(&mut self) {
        let (design, memory) = (&self.design, &mut self.memory);
        let estimate = &mut memory.estimate;
        (design.sensing.roles).join(&design.first_input, &[], &mut estimate.input);
        estimate.tracking = Tracking::Lost;
        estimate.has_started = false;
        estimate.was_running = design.task.first_input_is_known;
        estimate.latest.fill(None);

        memory.surprises.forget();
        memory.by_gain.forget();
        memory.given.targets.restart();
        memory.given.has_new_target = true;
        memory.given.input_targets.restart();
        memory.given.measured.restart();
        let SteadyInputs {
            preferred,
            disturbed,
            undisturbed,
            ..
        } = &mut memory.steady;
        for input in [preferred, disturbed, undisturbed] {
            input.copy_from_slice(&design.preferred_input);
        }
        self.equilibria.forget();
        self.now.is_decided = false;
    }

    /// The state of these stages and of their `law`.
    pub fn state(&self, law: &impl Law) -> State {
        State {
            feedback: self.memory.clone(),
            law: law.memory(),
        }
    }

    /// Goes on from `state`. After an error all is as it was.
    pub fn resume(&mut self, law: &mut impl Law, state: &State) -> Result<(), dynamics::Error> {
        self.memory.check_replacement(&state.feedback)?;
        law.recall(&state.law, &self.design.sensing)?;
        self.memory.clone_from(&state.feedback);
        self.equilibria.forget();
        self.now.is_decided = false;
        Ok(())
    }

    /// What the law is told in this period, or was in the last. Before the first it has the sizes
    /// and the first references.
    #[inline]
    pub fn situation(&self) -> Situation<'_> {
        Situation {
            sensing: &self.design.sensing,
            constraints: &self.design.constraints,
            state: &self.now.state,
            previous: &self.now.previous,
            disturbance: self.offset.as_ref().map(|own| &own.disturbance[..]),
            forecast: self.forecast.as_deref(),
            references: &self.equilibria.references,
            has_new_target: self.memory.given.has_new_target,
            deadlines: self.now.deadlines,
        }
    }

    /// The situation of the last period, if the law found an input in it.
    pub fn decided(&self) -> Option<Situation<'_>> {
        self.now.is_decided.then(|| self.situation())
    }

    /// The measured states, without their noise if there is a filter.
    pub fn estimate(&self) -> Option<&[f64]> {
        let estimate = &self.memory.estimate;
        (estimate.tracking != Tracking::Lost).then_some(&estimate.outputs)
    }

    /// The target of the next period.
    pub fn target(&self) -> &[f64] {
        self.memory.given.targets.row(0)
    }

    /// The measured inputs of the next period, as far as they are known.
    pub fn measured(&self) -> &[f64] {
        self.memory.given.measured.row(0)
    }

    /// The equilibrium of an affine model as a matrix, if one is sought.
    pub fn equilibrium_map(&self, law: &impl Law) -> Option<EquilibriumMap> {
        let design = &self.design;
        let model = (design.sensing.model()).filter(|_| design.task.steady_input)?;
        let plant = design.plant(law.system());
        EquilibriumMap::of(plant, model, &design.task, &design.preferred_input)
    }

    /// The filter in the long run, if there is one and its error has a bound.
    pub fn steady_filter(&self) -> Option<&SteadyFilter> {
        self.estimator.filter()?.steady.as_ref()
    }
}

/// The memory before the first period. Until measured inputs are given, they are at their means.
fn first_memory(
    design: &Design,
    task: &Task,
    filter: Option<&Filter>,
    offset: Option<&Offset>,
) -> Result<Memory, Error> {
    let sensing = &design.sensing;
    let (roles, outputs) = (&sensing.roles, sensing.outputs);
    let measured = match sensing.model() {
        Some(model) => roles.measured_of(model.spreads()?.inputs.centre()),
        None => vec![0.0; roles.measured().len()],
    };
    let filtered = filter.map_or(0, Filter::dim);
    let by_gain = usize::from(offset.is_some_and(Offset::is_by_gain)) * sensing.dim;

    Ok(Memory {
        estimate: Estimate {
            tracking: Tracking::Lost,
            has_started: false,
            was_running: false,
            input: vec![0.0; roles.input_dim()],
            embedded: Numbers::zeros(sensing.embedded_dim),
            outputs: Numbers::zeros(outputs),
            latest: vec![None; outputs],
            mean: Numbers::zeros(filtered),
            square_root: Numbers::zeros(filtered * filtered),
            readings_to_settle: 0,
            readings_to_check: 0,
        },
        surprises: Surprises {
            last_misses: Numbers::zeros(outputs),
            in_a_row: 0,
            on_trust: 0,
        },
        by_gain: ByGain {
            disturbance: Numbers::zeros(by_gain),
            state: Numbers::zeros(by_gain),
            has_state: false,
            spoiled_errors: 0,
        },
        given: Given {
            targets: Preview::new(outputs, task.cost.target()),
            has_new_target: true,
            input_targets: Preview::new(roles.chosen().len(), &[]),
            measured: Preview::new(measured.len(), &measured),
        },
        steady: SteadyInputs {
            preferred: design.preferred_input.clone(),
            disturbed: design.preferred_input.clone(),
            undisturbed: design.preferred_input.clone(),
            state: vec![0.0; sensing.newest_dim],
        },
    })
}
