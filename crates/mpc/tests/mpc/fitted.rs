//! Models fitted here by plain least squares, and the rests that are found on them.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::{
    Bounds, Controller, DiscreteSystem, InputLimits, Series, Status, Transitions,
};
use liftline_mpc::faer::Mat;
use liftline_mpc::faer::linalg::solvers::Solve;
use liftline_mpc::features::{Identity, Polynomial};
use liftline_mpc::models::{FitSummary, Model, Structure};
use liftline_mpc::{MpcSettings, NonlinearMpc};

use crate::support::{Random, cost, within};

/// The least-squares model of `data`, which remembers its ranges and its loss.
pub(crate) fn fit(structure: Structure, data: &Transitions) -> Model {
    let encode = |state: &[f64]| {
        let mut features = vec![0.0; structure.feature_dim()];
        structure
            .encoder()
            .encode_into(state, &mut features)
            .unwrap();
        features
    };
    let mut regressors = Mat::zeros(structure.regressor_dim(), data.len());
    let mut targets = Mat::zeros(structure.feature_dim(), data.len());
    for k in 0..data.len() {
        let features = encode(&data.states()[k]);
        let column = regressors.col_as_slice_mut(k);
        structure
            .regressors_into(&features, &data.inputs()[k], column)
            .unwrap();
        targets
            .col_as_slice_mut(k)
            .copy_from_slice(&encode(&data.next()[k]));
    }

    // The normal equations, with a trace of ridge for regressors that repeat.
    let mut gram = &regressors * regressors.transpose();
    for j in 0..gram.nrows() {
        gram[(j, j)] *= 1.0 + 1e-13;
    }
    let solved = gram
        .partial_piv_lu()
        .solve(&regressors * targets.transpose());
    let weights = solved.transpose();

    let mut summary = FitSummary::default();
    summary.loss = (weights * &regressors - &targets).squared_norm_l2() / data.len() as f64;
    let measured = data.states().iter().map(|x| &x[..structure.state_dim()]);
    let measured = Series::from_samples(structure.state_dim(), measured).unwrap();

    let model = Model::new(structure, weights).unwrap();
    let mut metadata = model.metadata().clone();
    metadata.state_range = Some(Bounds::enclosing(&measured).unwrap());
    metadata.input_range = Some(Bounds::enclosing(data.inputs()).unwrap());
    metadata.fit = Some(summary);
    model.with_metadata(metadata).unwrap()
}

/// Steps of `plant` from all over the boxes with these radii, with `noise` on where they end.
pub(crate) fn sample(
    plant: impl Fn(&[f64], &[f64]) -> Vec<f64>,
    state_radii: &[f64],
    input_radii: &[f64],
    noise: f64,
    random: &mut Random,
) -> Transitions {
    let mut states = Series::new(state_radii.len());
    let mut inputs = Series::new(input_radii.len());
    let mut next = Series::new(state_radii.len());
    for _ in 0..3000 {
        let state: Vec<f64> = state_radii.iter().map(|r| r * random.signed()).collect();
        let input: Vec<f64> = input_radii.iter().map(|r| r * random.signed()).collect();
        let noisy = |x: &f64| x + noise * random.signed();
        let after: Vec<f64> = plant(&state, &input).iter().map(noisy).collect();
        states.push(&state).unwrap();
        inputs.push(&input).unwrap();
        next.push(&after).unwrap();
    }
    Transitions::new(states, inputs, next).unwrap()
}

#[test]
fn a_fitted_unicycle_rests_at_any_target() {
    let unicycle = |x: &[f64], u: &[f64]| {
        let (sin, cos) = x[2].sin_cos();
        vec![
            x[0] + 0.1 * u[0] * cos,
            x[1] + 0.1 * u[0] * sin,
            x[2] + 0.1 * u[1],
        ]
    };
    let mut random = Random(1);

    for (degree, noise) in [(1, 0.0), (2, 0.0), (4, 0.0), (1, 0.03), (3, 0.03)] {
        let data = sample(unicycle, &[3.0, 3.0, 2.0], &[1.0, 1.0], noise, &mut random);
        let structure = Structure::bilinear(Polynomial::new(3, degree).unwrap(), 2);
        let model = fit(structure.unwrap(), &data);

        for heading_weight in [1.0, 0.0].repeat(10) {
            let target = [2.0, 2.0, 1.0].map(|radius| radius * random.signed());
            let cost = cost(&[1.0, 1.0, heading_weight], &[0.5; 2], &target);
            let rest = model.equilibrium(&cost, &within(&[1.0; 2])).unwrap();

            // The command warns of a rest that misses by 2% of the range.
            let case = format!("degree {degree}, noise {noise}, {target:?}: {rest:?}");
            assert_eq!(rest.status, Status::Converged, "{case}");
            assert!(
                (0..3).all(|i| cost.q()[(i, i)] * (rest.state[i] - target[i]).abs() < 0.08),
                "{case}"
            );
            assert!(rest.input.iter().all(|u| u.abs() < 0.1), "{case}");

            let settings = MpcSettings::new(cost, 5).with_steady_input();
            let mut controller = NonlinearMpc::on_model(&model, &settings).unwrap();
            assert!(
                controller.control(&target).unwrap().1.is_converged(),
                "{case}"
            );
        }
    }
}

#[test]
fn a_fitted_plant_that_cannot_hold_its_target_is_not_said_to() {
    // The lag rests at 2 u, and the slow tank at 100 u.
    for (pole, gain, bound, noise) in [(0.9, 0.2, 0.48, 0.01), (0.999, 0.1, 0.005, 0.0)] {
        let plant = |x: &[f64], u: &[f64]| vec![pole * x[0] + gain * u[0]];
        let data = sample(plant, &[2.0], &[1.0], noise, &mut Random(2));
        let model = fit(
            Structure::linear(Identity::new(1).unwrap(), 1).unwrap(),
            &data,
        );
        let cost = cost(&[1.0], &[1.0], &[1.0]);

        let rest = model.equilibrium(&cost, &within(&[bound])).unwrap();
        assert_eq!(rest.status, Status::Converged);
        assert_abs_diff_eq!(rest.state[0], gain * bound / (1.0 - pole), epsilon = 0.005);

        let free = model.equilibrium(&cost, &InputLimits::default()).unwrap();
        let next = model.relifted().step(&free.state, &free.input).unwrap();
        assert_abs_diff_eq!(next[0], 1.0, epsilon = 1e-12);
    }
}

#[test]
fn a_fitted_oscillator_rests_on_its_curve_and_not_at_a_target_beside_it() {
    // Van der Pol rests where x₂ = x₁ − x₁³/3.
    let plant = |x: &[f64], u: &[f64]| {
        let rates = [x[0] - x[0].powi(3) / 3.0 - x[1], x[0] + u[0]];
        vec![x[0] + 0.1 * rates[0], x[1] + 0.1 * rates[1]]
    };
    let data = sample(plant, &[5.0; 2], &[6.0], 0.0, &mut Random(3));
    let model = fit(
        Structure::bilinear(Polynomial::new(2, 3).unwrap(), 1).unwrap(),
        &data,
    );

    let cost = cost(&[1.0; 2], &[0.5], &[0.4, 0.0]);
    let rest = model.equilibrium(&cost, &InputLimits::default()).unwrap();
    let curve = |x: f64| x - x.powi(3) / 3.0;
    let miss = |x: f64| (x - 0.4).hypot(curve(x));
    let nearest = (0..20_000)
        .map(|k| f64::from(k) * 1e-4)
        .min_by(|&a, &b| miss(a).total_cmp(&miss(b)))
        .unwrap();
    assert_abs_diff_eq!(rest.state[..], [nearest, curve(nearest)], epsilon = 1e-3);
}
