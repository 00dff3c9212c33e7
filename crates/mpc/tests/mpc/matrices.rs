//! The design of linear MPC as plain matrices, against closed forms.

use approx::assert_abs_diff_eq;
use liftline_mpc::dynamics::Controller;
use liftline_mpc::faer::mat;
use liftline_mpc::models::estimation::{Covariance, NoiseModel};
use liftline_mpc::{LiftedMpc, MpcSettings};

use crate::support::*;

#[test]
fn the_matrices_of_a_lag_are_its_closed_forms() {
    // x⁺ = ½ x + 2 u + 3 v + noise, read with noise.
    let deviation = |value: f64| Covariance::from_deviations(&[value]).unwrap();
    let noise = NoiseModel::new(deviation(1.0), deviation(2.0));
    let model = linear(&mat![[0.5, 2.0, 3.0]]).with_noise(noise).unwrap();
    let settings = MpcSettings::new(cost(&[1.0], &[0.1], &[4.0]), 2)
        .with_measured_inputs(&[1])
        .with_limits(within(&[1.5]))
        .with_steady_input()
        .with_estimator();
    let mut controller = LiftedMpc::new(&model, &settings).unwrap();
    let design = controller.linear_design().unwrap();

    // P = ¼ P R / (P + R) + Q is P² + 2 P − 4 = 0, for Q = 1 and R = 4.
    let variance = 5f64.sqrt() - 1.0;
    let gain = design.filter.unwrap().gain[(0, 0)];
    assert_abs_diff_eq!(gain, variance / (variance + 4.0), epsilon = 1e-9);

    // ū = (½ r − 3 v − d) / 2, whatever the bounds.
    let map = design.equilibrium.unwrap();
    let slopes = [&map.by_target, &map.by_measured, &map.by_disturbance].map(|own| own[(1, 0)]);
    assert_abs_diff_eq!(&slopes[..], &[0.25, -1.5, -0.5][..], epsilon = 1e-9);
    assert_abs_diff_eq!(&map.offset[..], &[0.0; 2][..], epsilon = 1e-9);

    let (powers, responses) = (mat![[0.5], [0.25]], mat![[2.0, 0.0], [1.0, 2.0]]);
    let hessian = responses.transpose() * &responses + mat![[0.1, 0.0], [0.0, 0.1]];
    let residual = &hessian * &design.gain + responses.transpose() * &powers;
    for difference in [
        design.powers - powers,
        design.responses - responses,
        design.hessian - hessian,
        residual,
    ] {
        assert!(difference.norm_max() < 1e-12, "{difference:?}");
    }

    let (input, _) = controller.control(&[4.5]).unwrap();
    assert_abs_diff_eq!(input[0], 1.0 + 0.5 * design.gain[(0, 0)], epsilon = 1e-9);
}
