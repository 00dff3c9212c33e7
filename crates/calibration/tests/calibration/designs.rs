//! What a design takes from the data, and the names of its features.

use liftline_calibration::dynamics::Series;
use liftline_calibration::{Design, Family, Lifting, Term};

use crate::logs::LagLog;

#[test]
fn saturation_keeps_a_hard_limit_and_widens_the_other_side() {
    let episodes = LagLog {
        steps: 2000,
        hold: 10,
        ceiling: 2.0,
        ..LagLog::default()
    }
    .record();
    let mut design = Design::new(Family::Linear);
    design.lifting = Term::Polynomial(5).into();
    design.saturation = Some(1.0);
    let model = design.fit(&episodes).unwrap().model;

    let lowest = model.metadata().state_range.as_ref().unwrap().lower()[0];
    let saturation = model.saturation().unwrap();
    assert_eq!(saturation.lower(), [lowest - (2.0 - lowest)]);
    assert_eq!(saturation.upper(), [2.0]);

    let wild_inputs = Series::from_flat(1, vec![-1e3; 200]).unwrap();
    let run = model.rollout(&[1e3], &wild_inputs).unwrap();
    assert!(run.iter().skip(1).all(|state| saturation.contains(state)));
}

#[test]
fn liftings_read_and_write_their_names() {
    let text =
        "identity+poly:3+gaussian:9+rbf:20+spline:5+fourier:8+harmonics:2+hats:4+cells:6+voronoi:7";
    assert_eq!(text.parse::<Lifting>().unwrap().to_string(), text);

    for wrong in ["", "poly", "poly:0", "poly:-1", "cubic:3"] {
        assert!(wrong.parse::<Lifting>().is_err(), "{wrong}");
    }
}
