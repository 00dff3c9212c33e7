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
#[cfg(feature = "parquet")]
mod parquet;
mod pipes;
mod properties;
mod resampling;
mod spellings;
mod support;
mod tables;
mod times;
