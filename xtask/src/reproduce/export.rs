//! The results as JSON and CSV.

use std::fmt::Write;

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::claims::Claim;
use super::results::{Controlled, Predicted, Results};
use crate::paper::STEPS;

pub(super) fn json(results: &Results, claims: &[Claim]) -> Result<String> {
    let free = results.free.predictions();
    let forced = results.forced.predictions();
    let beyond = &results.beyond;

    let all = json!({
        "seed": results.seed,
        "free_rmse": by_model(&free, |own| json!(own.rmse)),
        "free_loss": by_model(&free, |own| json!(own.loss)),
        "free_gap": by_model(&free, |own| json!(own.gap)),
        "free_fit_seconds": by_model(&free, |own| json!(own.fit_seconds)),
        "forced_rmse": by_model(&forced, |own| json!(own.rmse)),
        "forced_loss": by_model(&forced, |own| json!(own.loss)),
        "forced_gap": by_model(&forced, |own| json!(own.gap)),
        "forced_fit_seconds": by_model(&forced, |own| json!(own.fit_seconds)),
        "value_iteration_seconds": results.value_iteration_seconds,
        "controllers": by_controller(&results.all_controllers()),
        "relifted_rmse": {
            "free": beyond.free.rmse,
            "forced": beyond.forced.rmse,
        },
        "input_bias_final_norm": {
            "plain": beyond.biased_plain.worst_final_norm(),
            "offset_free": beyond.biased_offset_free.worst_final_norm(),
        },
        "claims": claims,
    });
    Ok(serde_json::to_string_pretty(&all)? + "\n")
}

/// One figure of each model, under the model's key.
fn by_model(predictions: &[&Predicted], figure: fn(&Predicted) -> Value) -> Map<String, Value> {
    let mut entries = Map::new();
    for own in predictions {
        entries.insert(own.label.key.to_owned(), figure(own));
    }
    entries
}

/// All figures of each controller, under the controller's key.
fn by_controller(controllers: &[&Controlled]) -> Map<String, Value> {
    let mut entries = Map::new();
    for own in controllers {
        let figures = json!({
            "cost": own.ring.first_cost(),
            "ring_mean_cost": own.ring.mean_cost(),
            "worst_final_norm": own.ring.worst_final_norm(),
            "seconds_per_step": own.step_seconds,
            "unconverged_steps": own.ring.unconverged_steps(),
        });
        entries.insert(own.label.key.to_owned(), figures);
    }
    entries
}

/// Every step of every closed loop.
pub(super) fn csv(results: &Results) -> Result<String> {
    let mut text = "controller,start,step,x1,x2,u\n".to_owned();
    for own in results.all_controllers() {
        let key = own.label.key;
        for (start, run) in own.ring.runs.iter().enumerate() {
            for step in 0..STEPS {
                let x1 = run.states[step][0];
                let x2 = run.states[step][1];
                let u = run.inputs[step][0];
                writeln!(text, "{key},{start},{step},{x1:?},{x2:?},{u:?}")?;
            }
        }
    }
    Ok(text)
}
