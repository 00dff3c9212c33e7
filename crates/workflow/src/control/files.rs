//! The two files of a controller: its design, and a checkpoint of its state.

use std::sync::{Arc, OnceLock};

use liftline_feedback::State;
use liftline_mdp::Policy;
use liftline_models::{Model, format_version};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::supervisor::Run;
use crate::{ControlRequest, Error};

const VERSION: u64 = 1;

/// All that a [`Controller`](crate::Controller) is made from. It never changes, and saves as a
/// controller file.
#[derive(Clone, Debug)]
pub struct ControllerDesign {
    model: Arc<Model>,
    request: ControlRequest,
    /// The policy, so that it need not be solved again.
    pub(super) policy: Option<Policy>,
    /// Whether that came from a policy file, and not from the request.
    pub(super) is_policy_loaded: bool,
    fingerprint: OnceLock<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct ControllerFile {
    format: String,
    version: u64,
    request: ControlRequest,
    /// The contents of a model file, and of a policy file.
    model: Value,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    policy: Option<Value>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_policy_loaded: bool,
    /// The fingerprint of the design that any other policy was solved for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    solved_for: Option<String>,
}

impl ControllerDesign {
    pub(super) fn new(model: &Model, request: &ControlRequest, loaded: Option<Policy>) -> Self {
        Self {
            model: Arc::new(model.clone()),
            request: request.clone(),
            is_policy_loaded: loaded.is_some(),
            policy: loaded,
            fingerprint: OnceLock::new(),
        }
    }

    /// The model.
    pub fn model(&self) -> &Arc<Model> {
        &self.model
    }

    /// The settings.
    pub fn request(&self) -> &ControlRequest {
        &self.request
    }

    /// The same design for a plant that has been running under `input`, which replaces the
    /// request's `u_start`.
    #[must_use]
    pub fn with_running_input(mut self, input: &[f64]) -> Self {
        self.request.u_start = input.to_vec();
        self
    }

    /// Whether `text` says that it is a controller file.
    pub fn is_file(text: &str) -> bool {
        format_version(text, "liftline-controller").is_ok()
    }

    /// The design as the text of a controller file.
    ///
    /// # Errors
    /// If the model has an encoder of your own, which a file cannot hold.
    pub fn to_json(&self) -> Result<String, Error> {
        let is_solved = self.policy.is_some() && !self.is_policy_loaded;
        let file = ControllerFile {
            format: "liftline-controller".to_owned(),
            version: VERSION,
            request: self.request.clone(),
            model: parse("controller", &self.model.to_json()?)?,
            policy: self.policy_content()?,
            is_policy_loaded: self.is_policy_loaded,
            solved_for: (is_solved.then(|| self.fingerprint().map(str::to_owned))).transpose()?,
        };
        write("controller", &file)
    }

    /// Reads the text of a controller file.
    ///
    /// # Errors
    /// [`Error::Version`] for the file of a later release, [`Error::Format`] for a damaged one, and
    /// the errors of the model and of the policy in it.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        let file: ControllerFile = read("controller", text)?;
        if file.is_policy_loaded && file.policy.is_none() {
            return Err(malformed("controller", "its policy is missing"));
        }
        let policy = (file.policy).map(|content| Policy::from_json(&content.to_string()));
        let mut design = Self {
            model: Arc::new(Model::from_json(&file.model.to_string())?),
            request: file.request,
            policy: policy.transpose()?,
            is_policy_loaded: file.is_policy_loaded,
            fingerprint: OnceLock::new(),
        };

        // If the task has been edited, the policy is solved again.
        if design.policy.is_some()
            && !design.is_policy_loaded
            && file.solved_for.as_deref() != Some(design.fingerprint()?)
        {
            design.policy = None;
        }
        Ok(design)
    }

    fn policy_content(&self) -> Result<Option<Value>, Error> {
        let content = |policy: &Policy| parse("controller", &policy.to_json()?);
        self.policy.as_ref().map(content).transpose()
    }

    /// The 64-bit FNV-1a hash of what makes the design, as JSON with sorted keys. Settings at their
    /// defaults are left out, so that a later release with more settings finds the same.
    pub(super) fn fingerprint(&self) -> Result<&str, Error> {
        if let Some(known) = self.fingerprint.get() {
            return Ok(known);
        }
        // The input before the first period has no bearing on a loop that has started.
        let mut settings = self.request.given_settings();
        settings.remove("u_start");
        let mut policy = self.policy_content()?.filter(|_| self.is_policy_loaded);
        if let Some(Value::Object(fields)) = &mut policy {
            fields.remove("rest");
        }

        let model: Value = parse("controller", &self.model.to_json()?)?;
        let mut content = json!([model, settings, policy]);
        content.sort_all_objects();
        let hash = (content.to_string().bytes()).fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        });
        Ok(self.fingerprint.get_or_init(|| format!("{hash:016x}")))
    }
}

/// The state of a [`Controller`](crate::Controller) between two periods, from which another of the
/// same design [resumes](crate::Controller::resume).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checkpoint {
    format: String,
    version: u64,
    /// The fingerprint of the design.
    pub(super) design: String,
    pub(super) run: Run,
    pub(super) state: State,
}

impl Checkpoint {
    pub(super) fn new(design: &ControllerDesign, run: Run, state: State) -> Result<Self, Error> {
        Ok(Self {
            format: "liftline-checkpoint".to_owned(),
            version: VERSION,
            design: design.fingerprint()?.to_owned(),
            run,
            state,
        })
    }

    /// The text of a checkpoint file. It loads again bit for bit.
    pub fn to_json(&self) -> Result<String, Error> {
        write("checkpoint", self)
    }

    /// Reads the text of a checkpoint file.
    ///
    /// # Errors
    /// [`Error::Version`] for the file of a later release, and [`Error::Format`] for a damaged one.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        read("checkpoint", text)
    }
}

pub(super) fn malformed(file: &'static str, reason: impl ToString) -> Error {
    let reason = reason.to_string();
    Error::Format { file, reason }
}

fn read<T: DeserializeOwned>(file: &'static str, text: &str) -> Result<T, Error> {
    match format_version(text, &format!("liftline-{file}")) {
        Ok(VERSION) => parse(file, text),
        Ok(found) => Err(Error::Version { file, found }),
        Err(reason) => Err(malformed(file, reason)),
    }
}

fn parse<T: DeserializeOwned>(file: &'static str, text: &str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(|cause| malformed(file, cause))
}

fn write(file: &'static str, content: &impl Serialize) -> Result<String, Error> {
    let text = serde_json::to_string(content).map_err(|cause| malformed(file, cause))?;
    Ok(text + "\n")
}
