//! Controllers against LQR, IPOPT, Clarabel, closed forms and each other.

mod constraints;
mod fitted;
mod forecasts;
mod hidden_states;
mod matrices;
mod nonlinear;
mod offset_free;
mod oracle;
mod properties;
mod qp;
mod safety;
mod sane_inputs;
mod support;
mod time_limit;
mod tracking;
