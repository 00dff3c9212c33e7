//! The table of the controllers' costs and times, which is both printed and on the page.

use liftline_plot::format_number;

use super::results::Controlled;

pub(super) const HEADER: [&str; 5] = [
    "Controller",
    "Cost from (3, 3)",
    "Mean cost of 16 starts",
    "Largest final distance",
    "µs per step",
];

pub(super) fn rows(controllers: &[&Controlled]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for own in controllers {
        rows.push(vec![
            own.label.name.to_owned(),
            format!("{:.2}", own.ring.first_cost()),
            format!("{:.2}", own.ring.mean_cost()),
            format!("{:.4}", own.ring.worst_final_norm()),
            format_number(own.step_microseconds()),
        ]);
    }
    rows
}
