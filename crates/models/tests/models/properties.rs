use liftline_models::dynamics::{DiscreteSystem, Episode, Series};
use liftline_models::faer::Mat;
use liftline_models::features::{Delays, GaussianGrid, Scaling};
use liftline_models::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::fixtures::FILES;

type Outcome = Result<(), TestCaseError>;

const KINDS: [Kind; 5] = [
    Kind::Markov,
    Kind::Koopman,
    Kind::ControlledMarkov,
    Kind::Linear,
    Kind::Bilinear,
];

/// A model with one state, up to one input, and weights drawn from `pool`.
fn build(kind: Kind, delays: usize, pool: &[f64]) -> Result<Model, Error> {
    let delays = Delays::new(delays);
    let m = usize::from(!matches!(kind, Kind::Markov | Kind::Koopman));
    let dim = delays.embedded_dim(1, m)?;
    let kernels = |dim| GaussianGrid::new(&vec![(-1.0, 1.0); dim], &vec![2; dim], 0.7);
    let scaling = Scaling::new(&[0.3], &[2.0])?;
    let structure = match kind {
        Kind::Markov => Structure::markov(kernels(dim)?)?,
        Kind::Koopman => Structure::koopman(kernels(dim)?)?,
        Kind::ControlledMarkov => Structure::controlled_markov(kernels(dim)?, kernels(1)?)?,
        Kind::Linear => Structure::linear(kernels(dim)?, 1)?.with_input_scaling(scaling)?,
        _ => Structure::bilinear(kernels(dim)?, 1)?.with_input_scaling(scaling)?,
    };

    // Columns that sum to 1 suit every kind.
    let size = structure.feature_dim();
    let raw = Mat::from_fn(size, structure.regressor_dim(), |i, j| {
        pool[(i + j * size) % pool.len()]
    });
    let weights = Mat::from_fn(size, raw.ncols(), |i, j| raw[(i, j)] / raw.col(j).sum());
    Model::new(structure.with_delays(delays)?, weights.as_ref())
}

fn models() -> impl Strategy<Value = Model> {
    (select(&KINDS[..]), 0..2usize, vec(0.01..1.0f64, 37))
        .prop_map(|(kind, delays, pool)| build(kind, delays, &pool).unwrap())
}

fn hostile() -> impl Strategy<Value = f64> {
    select(vec![
        f64::NAN,
        f64::INFINITY,
        0.0,
        1e300,
        -1e300,
        1e-300,
        0.5,
        -1.0,
    ])
}

/// For each of nine states, two successors and the probability of the first.
fn forks() -> impl Strategy<Value = Vec<(usize, usize, f64)>> {
    vec((0..9usize, 0..9usize, 0.01..0.99f64), 9)
}

fn any_delays() -> impl Strategy<Value = Delays> {
    (0..3usize, 0..4usize, any::<bool>()).prop_map(|(states, inputs, feedthrough)| {
        Delays::new(states)
            .with_inputs(inputs)
            .with_feedthrough(feedthrough)
    })
}

/// A fixture with a few of its tokens replaced.
fn damaged_files() -> impl Strategy<Value = String> {
    let numbers = ["0", "1", "3", "-1", "1e308", "1e-320", "4000000000"];
    let others = ["", "null", "[]", "true", "\"hats\""];
    let edits = vec(
        (any::<Index>(), select([&numbers[..], &others].concat())),
        1..4,
    );

    (select(&FILES[..]), edits).prop_map(|(file, edits)| {
        let tokens = file.split_inclusive([',', ':', '[', ']', '{', '}']);
        let mut tokens: Vec<String> = tokens.map(str::to_owned).collect();
        for (at, text) in edits {
            let token = at.get_mut(&mut tokens);
            *token = format!("{text}{}", token.pop().unwrap_or(' '));
        }
        tokens.concat()
    })
}

fn finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

fn check_step(model: &Model, point: &[f64]) -> Outcome {
    let structure = model.structure();
    let state = &point[..structure.embedded_dim()];
    let input = &point[3..3 + structure.input_dim()];

    // z⁺ = W φ(z, u)
    let features = structure.encoder().encode(state)?;
    let mut regressors = vec![0.0; structure.regressor_dim()];
    let mut next = features.clone();
    structure.regressors_into(&features, input, &mut regressors)?;
    model.advance_into(&features, input, &mut next)?;
    for (row, value) in model.weights()?.row_iter().zip(&next) {
        let product: f64 = row.iter().zip(&regressors).map(|(w, r)| w * r).sum();
        prop_assert!((product - value).abs() < 1e-13);
    }

    // x⁺ = C z⁺ + c
    let relifted = model.relifted().step(state, input)?[0];
    prop_assert!((relifted - model.decoder().decode(&next)?[0]).abs() < 1e-13);

    if model.kind().is_markov() {
        prop_assert!(next.iter().all(|&p| p >= 0.0));
        prop_assert!((next.iter().sum::<f64>() - 1.0).abs() < 1e-13);
    }
    Ok(())
}

fn check_jacobian(system: &Relifted, point: &[f64]) -> Outcome {
    let n = system.state_dim();
    let m = system.input_dim();
    let mut jacobian = Mat::full(n, n + m, f64::NAN);
    system.linearize_into(
        &point[..n],
        &point[n..n + m],
        &mut vec![0.0; n],
        jacobian.as_mut(),
    )?;

    for j in 0..n + m {
        let moved = |step: f64| {
            let mut point = point.to_vec();
            point[j] += step;
            system.step(&point[..n], &point[n..n + m])
        };
        let above = moved(1e-6)?;
        let below = moved(-1e-6)?;
        for i in 0..n {
            prop_assert!(((above[i] - below[i]) / 2e-6 - jacobian[(i, j)]).abs() < 1e-7);
        }
    }
    Ok(())
}

fn check_stationary(forks: &[(usize, usize, f64)]) -> Outcome {
    let mut triplets = Vec::new();
    for (state, &(first, second, p)) in forks.iter().enumerate() {
        triplets.extend([(first, state, p), (second, state, 1.0 - p)]);
    }
    let chain = TransitionMatrix::from_triplets(9, 1, &triplets)?;
    let classes = chain.stationary_distributions()?;
    let dense = chain.to_dense()?;

    // There is one for each dimension of the null space of P − I.
    let singular = (&dense - Mat::<f64>::identity(9, 9))
        .singular_values()
        .unwrap();
    let nullity = singular.iter().filter(|&&value| value < 1e-14).count();
    prop_assert_eq!(classes.len(), nullity);

    for class in classes {
        let mut mass = Mat::<f64>::zeros(9, 1);
        for (&state, p) in class.states.iter().zip(class.probabilities) {
            mass[(state, 0)] = p;
        }
        prop_assert!((&dense * &mass - &mass).norm_max() < 1e-13);
        prop_assert!((mass.sum() - 1.0).abs() < 1e-13);
    }
    Ok(())
}

fn check_embedding(delays: Delays, values: &[f64], cut: usize) -> Outcome {
    let states = Series::from_flat(1, values[..12].to_vec())?;
    let inputs = Series::from_flat(1, values[12..].to_vec())?;
    let episode = Episode::new(states, inputs)?;
    let whole = Embedder::embed(delays, std::slice::from_ref(&episode))?;

    // In two pieces, and then afresh.
    let mut embedder = Embedder::new(delays);
    let mut joined = embedder.push(&episode.slice(0..cut), false)?;
    joined.append(&embedder.push(&episode.slice(cut..12), true)?)?;
    prop_assert_eq!(&joined, &whole);
    prop_assert_eq!(&embedder.push(&episode, false)?, &whole);

    // Row by row, as a controller sees it.
    let mut history = History::new(delays, 1, &[0.0])?;
    for row in 1..12 {
        let acting = if delays.feedthrough() { row } else { row - 1 };
        history.apply(&episode.inputs()[acting])?;
        history.observe(&episode.states()[row])?;
    }
    prop_assert_eq!(Some(history.embedded()), whole.next().last());
    Ok(())
}

fn check_usable(model: &Model) -> Outcome {
    prop_assert_eq!(&Model::from_json(&model.to_json()?)?, model);

    let start = vec![0.1; model.structure().embedded_dim()];
    let input = vec![0.1; model.structure().input_dim()];
    let inputs = Series::from_samples(input.len(), [&input; 3])?;
    if let Ok(states) = model.rollout(&start, &inputs) {
        prop_assert_eq!(states.len(), 4);
    }
    if let Ok(spectrum) = model.spectrum(&input) {
        prop_assert!(spectrum.radius() >= 0.0);
    }
    Ok(())
}

fn check_finite_or_refused(model: &Model, state: &[f64], input: &[f64], count: usize) -> Outcome {
    // One step.
    let mut next = vec![0.0; state.len()];
    let mut jacobian = Mat::zeros(state.len(), state.len() + input.len());
    let linearized = model
        .relifted()
        .linearize_into(state, input, &mut next, jacobian.as_mut());
    if linearized.is_ok() {
        prop_assert!(finite(&next) && jacobian.is_all_finite());
    }
    if model.advance_into(state, input, &mut next).is_ok() {
        prop_assert!(finite(&next));
    }

    // Analysis.
    if let Ok(covariance) = model.covariance(state) {
        prop_assert!(covariance.is_all_finite());
    }
    if let Ok(spectrum) = model.spectrum(input) {
        prop_assert!(spectrum.radius().is_finite());
    }

    // Runs of `count` steps.
    let Ok(inputs) = Series::from_samples(input.len(), vec![input; count]) else {
        return Ok(());
    };
    let runs = [
        model.rollout(state, &inputs),
        model.sample_path(state, &inputs, 0),
    ];
    for states in runs.into_iter().flatten() {
        prop_assert_eq!(states.len(), count + 1);
    }
    if let Ok(states) = Series::from_flat(1, state.to_vec())
        && let Ok(episode) = Episode::new(states, inputs)
        && let Ok(prediction) = model.predict(&episode, 1, Some(count))
    {
        prop_assert!(finite(&prediction.score.rmse()));
    }
    Ok(())
}

proptest! {
    #[test]
    fn a_relifted_step_is_encode_multiply_decode(model in models(), point in vec(-1.5..1.5f64, 4)) {
        check_step(&model, &point)?;
    }

    #[test]
    fn jacobians_match_differences(model in models(), point in vec(-1.5..1.5f64, 4)) {
        check_jacobian(model.relifted(), &point)?;
    }

    #[test]
    fn stationary_distributions_are_fixed_points(forks in forks()) {
        check_stationary(&forks)?;
    }

    #[test]
    fn pieces_and_live_history_embed_like_the_whole(
        delays in any_delays(),
        values in vec(-1.0..1.0f64, 24),
        cut in 0..12usize,
    ) {
        check_embedding(delays, &values, cut)?;
    }

    #[test]
    fn files_round_trip_bit_for_bit(model in models(), relift: bool) {
        let model = model.with_relift(relift);
        let loaded = Model::from_json(&model.to_json()?)?;
        prop_assert_eq!(loaded.to_json()?, model.to_json()?);
        prop_assert_eq!(loaded, model);
    }

    #[test]
    fn damaged_files_are_refused_or_usable(text in damaged_files()) {
        if let Ok(model) = Model::from_json(&text) {
            check_usable(&model)?;
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        model in models(),
        state in vec(hostile(), 0..4),
        input in vec(hostile(), 0..2),
        pool in vec(hostile(), 1..6),
        count in 0..3usize,
    ) {
        check_finite_or_refused(&model, &state, &input, count)?;
        if let Ok(hostile_model) = build(KINDS[count + 1], 0, &pool) {
            check_finite_or_refused(&hostile_model, &state, &input, count)?;
        }
    }
}
