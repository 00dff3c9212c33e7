//! How a policy's file carries a model.

use std::sync::Arc;

use liftline_models::Model;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

/// A model that is stored as the content of its own model file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CarriedModel(pub(crate) Arc<Model>);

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
        Ok(Self(Arc::new(model)))
    }
}
