//! What a policy on a state-space model is a function of, and how its file carries that model.

use liftline_dynamics::DiscreteSystem;
use liftline_models::{Model, StateSpace};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

/// The entries of the embedded state that act on the future: the hidden states, and then the inputs
/// that have yet to arrive, newest first.
pub(crate) fn acting_entries(system: &StateSpace) -> Vec<usize> {
    let dead_times = system.dead_times();
    let longest = dead_times.iter().copied().max().unwrap_or(0);

    let mut entries: Vec<usize> = (system.output_dim()..system.state_dim()).collect();
    for age in 0..longest {
        for (l, &dead_time) in dead_times.iter().enumerate() {
            if age < dead_time {
                entries.push(system.state_dim() + age * dead_times.len() + l);
            }
        }
    }
    entries
}

/// A model that is stored as the content of its own model file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CarriedModel(pub(crate) Box<Model>);

impl Serialize for CarriedModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let text = self.0.to_json().map_err(ser::Error::custom)?;
        let file: serde_json::Value = serde_json::from_str(&text).map_err(ser::Error::custom)?;
        file.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CarriedModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let file = serde_json::Value::deserialize(deserializer)?;
        let model = Model::from_json(&file.to_string()).map_err(de::Error::custom)?;
        Ok(Self(Box::new(model)))
    }
}
