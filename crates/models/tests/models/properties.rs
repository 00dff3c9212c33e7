use liftline_models::dynamics::{DiscreteSystem, Episode, Series};
use liftline_models::faer::Mat;
use liftline_models::features::{Delays, GaussianGrid, Scaling};
use liftline_models::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

/// A model of any kind with one state, up to one input, and weights drawn from `pool`.
fn build(kind: usize, delays: usize, pool: &[f64]) -> Result<Model, Error> {
    let (delays, m) = (Delays::new(delays), usize::from(kind >= 2));
    let dim = delays.embedded_dim(1, m)?;
    let kernels = |dim| GaussianGrid::new(&vec![(-1.0, 1.0); dim], &vec![2; dim], 0.7);
    let scaling = Scaling::new(&[0.3], &[2.0])?;
    let structure = match kind {
        0 => Structure::markov(kernels(dim)?)?,
        1 => Structure::koopman(kernels(dim)?)?,
        2 => Structure::controlled_markov(kernels(dim)?, kernels(1)?)?,
        3 => Structure::linear(kernels(dim)?, 1)?.with_input_scaling(scaling)?,
        _ => Structure::bilinear(kernels(dim)?, 1)?.with_input_scaling(scaling)?,
    };
    let size = structure.feature_dim();
    let raw = Mat::from_fn(size, structure.regressor_dim(), |i, j| {
        pool[(i + j * size) % pool.len()]
    });
    let weights = Mat::from_fn(size, raw.ncols(), |i, j| raw[(i, j)] / raw.col(j).sum());
    Model::new(structure.with_delays(delays)?, weights.as_ref())
}

fn models() -> impl Strategy<Value = Model> {
    (0..5usize, 0..2usize, vec(0.01..1.0f64, 37))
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

proptest! {
    #[test]
    fn a_relifted_step_is_encode_multiply_decode(model in models(), point in vec(-1.5..1.5f64, 4)) {
        let structure = model.structure();
        let (state, input) = (&point[..structure.embedded_dim()], &point[3..3 + structure.input_dim()]);
        let features = structure.encoder().encode(state)?;
        let (mut regressors, mut next) = (vec![0.0; structure.regressor_dim()], features.clone());
        structure.regressors_into(&features, input, &mut regressors)?;
        model.advance_into(&features, input, &mut next)?;
        for (row, value) in model.weights()?.row_iter().zip(&next) {
            prop_assert!((row.iter().zip(&regressors).map(|(w, r)| w * r).sum::<f64>() - value).abs() < 1e-13);
        }
        prop_assert!((model.relifted().step(state, input)?[0] - model.decoder().decode(&next)?[0]).abs() < 1e-13);
        if model.kind().is_markov() {
            prop_assert!(next.iter().all(|&p| p >= 0.0) && (next.iter().sum::<f64>() - 1.0).abs() < 1e-13);
        }
    }

    #[test]
    fn jacobians_match_differences(model in models(), point in vec(-1.5..1.5f64, 4)) {
        let system = model.relifted();
        let (n, m) = (system.state_dim(), system.input_dim());
        let mut jacobian = Mat::full(n, n + m, f64::NAN);
        system.linearize_into(&point[..n], &point[n..n + m], &mut vec![0.0; n], jacobian.as_mut())?;
        for j in 0..n + m {
            let moved = |step: f64| {
                let mut point = point.clone();
                point[j] += step;
                system.step(&point[..n], &point[n..n + m])
            };
            let (above, below) = (moved(1e-6)?, moved(-1e-6)?);
            prop_assert!((0..n).all(|i| ((above[i] - below[i]) / 2e-6 - jacobian[(i, j)]).abs() < 1e-7));
        }
    }

    #[test]
    fn stationary_distributions_are_fixed_points(targets in vec((0..9usize, 0..9usize, 0.01..0.99f64), 9)) {
        let triplets = targets.iter().enumerate().flat_map(|(j, &(a, b, p))| [(a, j, p), (b, j, 1.0 - p)]);
        let chain = TransitionMatrix::from_triplets(9, 1, &triplets.collect::<Vec<_>>())?;
        let (classes, dense) = (chain.stationary_distributions()?, chain.to_dense()?);
        let singular = (&dense - Mat::<f64>::identity(9, 9)).singular_values().unwrap();
        prop_assert_eq!(classes.len(), singular.iter().filter(|&&value| value < 1e-14).count());
        for class in classes {
            let mut mass = Mat::zeros(9, 1);
            class.states.iter().zip(class.probabilities).for_each(|(&state, p)| mass[(state, 0)] = p);
            prop_assert!((&dense * &mass - &mass).norm_max() < 1e-13 && (mass.sum() - 1.0f64).abs() < 1e-13);
        }
    }

    #[test]
    fn pieces_and_live_history_embed_like_the_whole(
        rows in vec(-1.0..1.0f64, 24), cut in 0..12usize, states in 0..3usize, inputs in 0..4usize, feedthrough: bool,
    ) {
        let delays = Delays::new(states).with_inputs(inputs).with_feedthrough(feedthrough);
        let episode = Episode::new(Series::from_flat(1, rows[..12].to_vec())?, Series::from_flat(1, rows[12..].to_vec())?)?;
        let whole = Embedder::embed(delays, std::slice::from_ref(&episode))?;
        let mut embedder = Embedder::new(delays);
        let mut joined = embedder.push(&episode.slice(0..cut), false)?;
        joined.append(&embedder.push(&episode.slice(cut..12), true)?)?;
        prop_assert_eq!(&joined, &whole);
        prop_assert_eq!(&embedder.push(&episode, false)?, &whole);
        let mut history = History::new(delays, 1, &[0.0])?;
        for row in 1..12 {
            history.apply(&episode.inputs()[row - usize::from(!feedthrough)])?;
            history.observe(&episode.states()[row])?;
        }
        prop_assert_eq!(Some(history.embedded()), whole.next().last());
    }

    #[test]
    fn files_round_trip_bit_for_bit(model in models(), relift: bool) {
        let model = model.with_relift(relift);
        let loaded = Model::from_json(&model.to_json()?)?;
        prop_assert_eq!(loaded.to_json()?, model.to_json()?);
        prop_assert_eq!(loaded, model);
    }

    #[test]
    fn damaged_files_are_refused_or_usable(
        file in select(&crate::fixtures::FILES[..]),
        edits in vec((any::<Index>(), select(vec!["", "0", "1", "3", "-1", "1e308", "1e-320", "4000000000", "null", "[]", "true", "\"hats\""])), 1..4),
    ) {
        let mut tokens: Vec<String> = file.split_inclusive([',', ':', '[', ']', '{', '}']).map(str::to_owned).collect();
        for (at, text) in edits {
            let token = at.get_mut(&mut tokens);
            *token = format!("{text}{}", token.pop().unwrap_or(' '));
        }
        if let Ok(model) = Model::from_json(&tokens.concat()) {
            prop_assert_eq!(&Model::from_json(&model.to_json()?)?, &model);
            let input = vec![0.1; model.structure().input_dim()];
            let run = model.rollout(&vec![0.1; model.structure().embedded_dim()], &Series::from_samples(input.len(), [&input; 3])?);
            prop_assert!(run.map_or(true, |states| states.len() == 4));
            prop_assert!(model.spectrum(&input).map_or(true, |spectrum| spectrum.radius() >= 0.0));
        }
    }

    #[test]
    fn hostile_arguments_give_an_error_or_finite_values(
        model in models(), state in vec(hostile(), 0..4), input in vec(hostile(), 0..2), pool in vec(hostile(), 1..6), count in 0..3usize,
    ) {
        let finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        for model in build(count + 1, 0, &pool).into_iter().chain([model]) {
            let mut next = vec![0.0; state.len()];
            let mut jacobian = Mat::zeros(state.len(), state.len() + input.len());
            let linearized = model.relifted().linearize_into(&state, &input, &mut next, jacobian.as_mut());
            prop_assert!(linearized.is_err() || finite(&next) && jacobian.is_all_finite());
            prop_assert!(model.advance_into(&state, &input, &mut next).is_err() || finite(&next));
            prop_assert!(model.covariance(&state).map_or(true, |covariance| covariance.is_all_finite()));
            prop_assert!(model.spectrum(&input).map_or(true, |spectrum| spectrum.radius().is_finite()));
            let Ok(inputs) = Series::from_samples(input.len(), vec![&input; count]) else { continue };
            prop_assert!(model.rollout(&state, &inputs).map_or(true, |states| states.len() == count + 1));
            prop_assert!(model.sample_path(&state, &inputs, 0).map_or(true, |states| states.len() == count + 1));
            let Ok(episode) = Series::from_flat(1, state.clone()).and_then(|states| Episode::new(states, inputs)) else { continue };
            prop_assert!(model.predict(&episode, 1, Some(count)).map_or(true, |run| finite(&run.score.rmse())));
        }
    }
}
