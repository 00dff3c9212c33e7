//! The crate as its users see it.

mod binary;
mod clocks;
mod columns;
mod damage;
mod episodes;
mod frames;
mod limits;
mod loggers;
mod nested;
mod pipes;
mod properties;
mod resampling;
mod spellings;
mod support;
mod times;
