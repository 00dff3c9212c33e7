//! A change of the units of the states, the input or the cost changes no policy.

use liftline_mdp::dynamics::{Bounds, Controller, InputLimits, QuadraticCost};
use liftline_mdp::faer::{Mat, mat};
use liftline_mdp::features::{Decoder, Polynomial, Scaling, Standardized};
use liftline_mdp::models::{Model, Structure};
use liftline_mdp::{Policy, PolicySettings};

/// A plain value `x` reads `scale · (x + offset)`.
#[derive(Clone, Copy, Debug)]
struct Unit {
    scale: f64,
    offset: f64,
}

impl Unit {
    const PLAIN: Self = Self {
        scale: 1.0,
        offset: 0.0,
    };

    fn of(self, plain: f64) -> f64 {
        self.scale * (plain + self.offset)
    }

    fn range(self, lower: f64, upper: f64) -> (f64, f64) {
        (self.of(lower), self.of(upper))
    }
}

#[derive(Clone, Copy, Debug)]
struct Units {
    position: Unit,
    velocity: Unit,
    input: Unit,
    cost: f64,
}

impl Units {
    const PLAIN: Self = Self {
        position: Unit::PLAIN,
        velocity: Unit::PLAIN,
        input: Unit::PLAIN,
        cost: 1.0,
    };

    /// A mass on a spring, which rests at `position = 2.5 · input` in plain units.
    fn model(&self) -> Model {
        let zero = [self.position.of(0.0), self.velocity.of(0.0)];
        let scale = [self.position.scale, self.velocity.scale];
        let encoder = Standardized::new(
            Scaling::new(&zero, &scale).unwrap(),
            Polynomial::new(2, 1).unwrap(),
        )
        .unwrap();
        let readout = mat![[0.0, scale[0], 0.0], [0.0, 0.0, scale[1]]];
        let input_scaling = Scaling::new(&[self.input.of(0.0)], &[self.input.scale]).unwrap();
        let structure = Structure::linear(encoder, 1)
            .unwrap()
            .with_input_scaling(input_scaling)
            .unwrap()
            .with_decoder(Decoder::new(readout.as_ref(), &zero).unwrap())
            .unwrap();

        // On the plain [1, position, velocity, input].
        let weights: Mat<f64> = mat![
            [1.0, 0.0, 0.0, 0.0],
            [0.0, 1.0, 0.2, 0.0],
            [0.0, -0.2, 0.8, 0.5]
        ];
        Model::new(structure, weights.as_ref()).unwrap()
    }
}

/// What is asked of the policy, in plain units.
#[derive(Clone, Copy, Debug)]
struct Task {
    target: f64,
    velocity_weight: f64,
    /// The bound on the size of the input, and the upper bound on the position.
    max_input: f64,
    max_position: f64,
    knots: usize,
}

impl Task {
    fn settings(&self, units: &Units) -> PolicySettings {
        let Units {
            position,
            velocity,
            input,
            cost,
        } = *units;
        let weight = |plain: f64, unit: Unit| cost * plain / unit.scale.powi(2);
        let q = [
            weight(1.0, position),
            weight(self.velocity_weight, velocity),
        ];
        let cost = QuadraticCost::diagonal(&q, &[weight(0.3, input)])
            .unwrap()
            .with_target(&[position.of(self.target), velocity.of(0.0)])
            .unwrap()
            .with_input_target(&[input.of(0.0)])
            .unwrap();

        let bounds = |ranges: &[(f64, f64)]| Bounds::new(ranges).unwrap();
        let states = bounds(&[position.range(-2.0, 2.0), velocity.range(-2.0, 2.0)]);
        let allowed_inputs = bounds(&[input.range(-self.max_input, self.max_input)]);
        let allowed_states = bounds(&[
            position.range(-9.0, self.max_position),
            velocity.range(-9.0, 9.0),
        ]);
        PolicySettings::new(cost)
            .with_discount(0.95)
            .with_knots(self.knots, self.knots)
            .with_ranges(states, bounds(&[input.range(-1.0, 1.0)]))
            .with_limits(InputLimits::default().with_bounds(allowed_inputs))
            .with_state_bounds(allowed_states)
            .with_steady_input()
    }

    /// The inputs of the policy in `units` at states all over its grid, back in plain units.
    fn inputs(&self, units: &Units) -> Vec<f64> {
        let synthesis = Policy::synthesize(&units.model(), &self.settings(units)).unwrap();
        assert!(synthesis.solution.status.is_converged());
        let mut policy = synthesis.policy;

        let mut inputs = Vec::new();
        for position in [-1.9, -0.7, 0.1, 0.8, 1.6] {
            for velocity in [-1.3, 0.05, 0.9] {
                let state = [units.position.of(position), units.velocity.of(velocity)];
                let (input, _) = policy.control(&state).unwrap();
                inputs.push(input[0] / units.input.scale - units.input.offset);
            }
        }
        inputs
    }

    /// The largest difference between the policy in plain units and that in `units`.
    fn disagreement(&self, units: &Units) -> f64 {
        let pairs = self
            .inputs(&Units::PLAIN)
            .into_iter()
            .zip(self.inputs(units));
        pairs.map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    }
}

#[test]
fn rounding_does_not_move_the_knots_of_a_policy() {
    // With an even number of knots, a central target leaves an odd one for either side to take.
    let central = Task {
        target: 0.0,
        velocity_weight: 1.0,
        max_input: 0.7,
        max_position: 9.0,
        knots: 8,
    };
    // Here the steady input is on its bound, but for rounding.
    let at_the_bound = Task {
        target: 1.75,
        knots: 9,
        ..central
    };

    for task in [central, at_the_bound] {
        for k in 1..40 {
            let unit = Unit {
                scale: 1.37f64.powi(k - 20),
                offset: 101_325.0 / f64::from(k),
            };
            let units = Units {
                position: unit,
                velocity: unit,
                input: unit,
                cost: 1.0,
            };
            let disagreement = task.disagreement(&units);
            assert!(
                disagreement < 1e-5,
                "{disagreement} for {task:?} in {unit:?}"
            );
        }
    }
}

mod properties {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    fn scales() -> impl Strategy<Value = f64> {
        (-9.0..9.0f64).prop_map(|decades| 10f64.powf(decades))
    }

    fn unit() -> impl Strategy<Value = Unit> {
        let offsets = select(vec![0.0, -40.0, 273.15, 101_325.0]);
        (scales(), offsets).prop_map(|(scale, offset)| Unit { scale, offset })
    }

    prop_compose! {
        fn units()(position in unit(), velocity in unit(), input in unit(), cost in scales())
            -> Units
        {
            Units { position, velocity, input, cost }
        }
    }

    prop_compose! {
        fn tasks()(
            target in -1.8..1.8f64,
            velocity_weight in select(vec![0.0, 1.0]),
            max_input in 0.3..1.5f64,
            max_position in 0.5..3.0f64,
            knots in 5..13usize,
        ) -> Task {
            Task { target, velocity_weight, max_input, max_position, knots }
        }
    }

    proptest! {
        #[test]
        fn no_policy_differs(task in tasks(), units in units()) {
            let disagreement = task.disagreement(&units);
            prop_assert!(disagreement < 1e-5, "{disagreement}");
        }
    }
}
