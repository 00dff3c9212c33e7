//! Encoders and decoders against their formulas.

mod formulas;
mod properties;
mod units;
