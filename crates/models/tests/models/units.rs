//! A change of scale or of offset changes no answer.

use liftline_models::dynamics::{Bounds, Series};
use liftline_models::faer::{Mat, mat};
use liftline_models::features::{Grid, Hats, Polynomial, Scaling, Standardized};
use liftline_models::{Error, Metadata, Model, Structure};

/// `x⁺ = 2 x` in the units `centre + scale · x`, with data in `|x| ≤ spread`.
fn doubling(centre: f64, scale: f64, spread: f64) -> Model {
    let scaling = Scaling::new(&[centre], &[scale]).unwrap();
    let encoder = Standardized::new(scaling, Polynomial::new(1, 1).unwrap()).unwrap();
    let structure = Structure::koopman(encoder).unwrap();

    let mut metadata = Metadata::default();
    let range = (centre - spread * scale, centre + spread * scale);
    metadata.state_range = Some(Bounds::new(&[range]).unwrap());
    let model = Model::new(structure, mat![[1.0, 0.0], [0.0, 2.0]].as_ref()).unwrap();
    model.with_metadata(metadata).unwrap()
}

#[test]
fn a_rollout_diverges_at_the_same_step_in_any_units() {
    for (centre, scale) in [(0.0, 1.0), (273.15, 1.0), (-1e9, 1.0), (1e-6, 1e-12)] {
        let run = doubling(centre, scale, 1.0).rollout(&[centre + scale], &Series::blank(60));
        // 2²¹ is the first power of two past a million widths of the data.
        assert_eq!(run, Err(Error::Diverged { step: 21 }), "{centre}");
    }
}

#[test]
fn a_state_that_was_constant_in_the_data_may_rest_there() {
    for centre in [0.0, 1e5, 1e200] {
        let run = doubling(centre, 1.0, 0.0).rollout(&[centre], &Series::blank(3));
        assert_eq!(run.unwrap().as_flat(), [centre; 4]);
    }
}

#[test]
fn a_new_readout_is_met_far_from_the_origin() {
    for centre in [0.0, 1e7] {
        let grid = Grid::even(&[(centre - 1.0, centre + 1.0); 2], &[2, 2]).unwrap();
        let structure = Structure::koopman(Hats::new(grid)).unwrap();
        let model = Model::new(structure, Mat::identity(4, 4).as_ref()).unwrap();

        let change = mat![[0.1, 0.0, -0.2, 0.3], [-0.1, 0.2, 0.0, 0.1]];
        let wanted = model.relifted().readout() + change;
        let changed = model.replacing_readout(wanted.as_ref()).unwrap();
        assert!((changed.relifted().readout() - wanted).norm_max() < 1e-7);
    }
}
