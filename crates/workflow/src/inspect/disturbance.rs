//! A model's disturbance in plain words.

use liftline_models::{DisturbanceComponent, DisturbanceKind, Model};
use liftline_plot::format_number;

use crate::Names;

/// One sentence for each component of the disturbance of `model`; none if it has no such part.
pub fn describe_disturbance(model: &Model) -> Vec<String> {
    let Some(disturbance) = model.disturbance() else {
        return Vec::new();
    };
    let names = Names::of(model).states;
    let sentence = |component| sentence(component, &names, model.metadata().dt);
    let mut sentences: Vec<String> = disturbance.components().iter().map(sentence).collect();

    let on_plant = (model.noise()).map(|noise| noise.process.factor().get(names.len().., ..));
    if on_plant.is_some_and(|noise| noise.norm_max() > 0.0) {
        sentences.push("part of it passes through the plant, as a load on an input does".into());
    }
    sentences
}

fn sentence(component: &DisturbanceComponent, names: &[String], dt: Option<f64>) -> String {
    let sizes = |factor: f64| {
        let on_output = |(size, name)| format!("{} in {name}", rounded(factor * size));
        let parts: Vec<String> = component.sizes.iter().zip(names).map(on_output).collect();
        parts.join(", ")
    };
    let span = |rows: Option<f64>| {
        let rows = rows.unwrap_or(f64::INFINITY);
        match dt {
            Some(dt) => format!("{} rows ({} in time)", rounded(rows), rounded(rows * dt)),
            None => format!("{} rows", rounded(rows)),
        }
    };

    match component.kind {
        DisturbanceKind::Offset => format!(
            "an offset that differs between the episodes, with a deviation of {}",
            sizes(1.0)
        ),
        DisturbanceKind::Walk => format!(
            "a drift that wanders as a random walk, with a deviation over the log of {}",
            sizes(1.0)
        ),
        DisturbanceKind::Trend => format!("a trend of {} for each row, on average", sizes(1.0)),
        DisturbanceKind::Periodic => format!(
            "a periodic load that repeats every {}, with an amplitude of {}",
            span(component.period),
            sizes(std::f64::consts::SQRT_2)
        ),
        DisturbanceKind::Cycle => format!(
            "an irregular oscillation of about {}, with a deviation of {}",
            span(component.period),
            sizes(1.0)
        ),
        _ => format!(
            "coloured noise with a memory of {}, and a deviation of {}",
            span(component.memory),
            sizes(1.0)
        ),
    }
}

/// `value` to three digits, which is more than a log tells of its disturbance.
fn rounded(value: f64) -> String {
    format_number(format!("{value:.2e}").parse().unwrap_or(value))
}
