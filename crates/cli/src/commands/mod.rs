//! One module for each command.

pub(crate) mod compare;
pub(crate) mod control;
pub(crate) mod fit;
pub(crate) mod inspect;
pub(crate) mod predict;
pub(crate) mod simulate;
pub(crate) mod tune;
