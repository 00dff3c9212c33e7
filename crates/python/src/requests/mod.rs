//! From keywords to the requests of `liftline-workflow`. Each keyword is a flag of the command.

pub(crate) mod control;
pub(crate) mod data;
pub(crate) mod model;
pub(crate) mod plant;
