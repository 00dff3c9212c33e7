//! Builds `x⁺ = 0.5 x + u`, saves and loads it, and rolls it out.

use liftline_models::{Model, Structure, dynamics::Series, faer::mat, features::Identity};

fn main() -> Result<(), liftline_models::Error> {
    let structure = Structure::linear(Identity::new(1)?, 1)?;
    let text = Model::new(structure, mat![[0.5, 1.0]].as_ref())?.to_json()?;

    let inputs = Series::from_flat(1, vec![0.0, 1.0])?;
    let states = Model::from_json(&text)?.rollout(&[8.0], &inputs)?;
    assert_eq!(states.as_flat(), [8.0, 4.0, 3.0]);
    Ok(())
}
