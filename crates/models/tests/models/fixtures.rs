//! Version 1 files of every kind and every encoder. They must open, whole, in every release.

use approx::assert_abs_diff_eq;
use liftline_models::dynamics::Series;
use liftline_models::{Error, Model};
use serde_json::Value;

pub(crate) const FILES: [&str; 5] = [
    include_str!("../fixtures/markov-1.json"),
    include_str!("../fixtures/controlled-markov-1.json"),
    include_str!("../fixtures/koopman-1.json"),
    include_str!("../fixtures/linear-1.json"),
    include_str!("../fixtures/bilinear-1.json"),
];

/// One step from 0.3 under 0.7, by the formulas of the file format in NumPy.
const NEXT: [f64; 5] = [-0.07717185, 0.4, 0.15246758, 0.4512, 0.4111125];

#[test]
fn version_1_files_predict_what_their_format_says() {
    for (file, expected) in FILES.into_iter().zip(NEXT) {
        let model = Model::from_json(file).unwrap();
        let start = vec![0.3; model.structure().embedded_dim()];
        let input = vec![0.7; model.structure().input_dim()];
        let inputs = Series::from_samples(input.len(), [input]).unwrap();

        let states = model.rollout(&start, &inputs).unwrap();
        assert_abs_diff_eq!(states[1][0], expected, epsilon = 1e-8);
    }
}

#[test]
fn version_1_files_lose_nothing() {
    for file in FILES {
        let saved = Model::from_json(file).unwrap().to_json().unwrap();
        assert_eq!(
            serde_json::from_str::<Value>(&saved).unwrap(),
            serde_json::from_str::<Value>(file).unwrap()
        );
    }
}

#[test]
fn a_later_version_and_an_invalid_file_are_told_apart() {
    assert_eq!(
        Model::from_json(&FILES[0].replace("\"version\":1", "\"version\":4")),
        Err(Error::Version { found: 4 })
    );
    for (good, bad) in [
        ("0.75", "0.95"),
        ("\"counts\":[2]", "\"counts\":[3]"),
        ("\"markov\"", "\"linear\""),
        ("\"dt\":0.5", "\"dt\":-1"),
    ] {
        let loaded = Model::from_json(&FILES[0].replace(good, bad));
        assert!(matches!(loaded, Err(Error::Format { .. })), "{bad}");
    }
}
