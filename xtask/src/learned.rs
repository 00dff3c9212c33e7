//! What `liftline fit` and `liftline control` do when they are given no settings.

use anyhow::Result;
use liftline_calibration::{Design, Family, TuneSettings, tune};
use liftline_dynamics::{Bounds, DiscreteSystem, Noise, Sampler};
use liftline_mdp::{Policy, PolicySettings, Synthesis};
use liftline_models::Model;
use liftline_mpc::MpcSettings;

use crate::paper;

/// The gain of `--offset-free`.
pub(crate) const DISTURBANCE_GAIN: f64 = 0.3;

/// The default model of `count` pseudo-random steps from `|xᵢ| ≤ reach`, with `|u| ≤ 6`.
pub(crate) fn model(
    plant: &impl DiscreteSystem,
    reach: f64,
    count: usize,
    noise: f64,
    seed: u64,
) -> Result<Model> {
    let sampler = Sampler::uniform(Bounds::symmetric(&[reach; 2])?, seed)
        .with_inputs(Bounds::symmetric(&vec![6.0; plant.input_dim()])?);
    let episodes = sampler
        .with_noise(Noise::new(seed).with_measurement(&[noise; 2])?)
        .transitions(plant, count)?
        .to_episodes()?;
    let settings = TuneSettings::around(Design::new(Family::Bilinear))
        .searching_features()
        .searching_ridge();
    Ok(tune(&episodes, &settings, |_| ())?
        .winner
        .design
        .fit(&episodes)?
        .model)
}

pub(crate) fn mpc(model: &Model) -> Result<MpcSettings> {
    Ok(
        MpcSettings::new(paper::cost(model.structure().input_dim())?, paper::HORIZON)
            .with_steady_input(),
    )
}

pub(crate) fn policy(model: &Model) -> Result<Synthesis> {
    Ok(Policy::synthesize(
        model,
        &PolicySettings::new(paper::cost(model.structure().input_dim())?).with_steady_input(),
    )?)
}
