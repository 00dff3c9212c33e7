//! Systems, integrators and samplers against closed forms and published values.

mod known_values;
mod properties;
mod units;
