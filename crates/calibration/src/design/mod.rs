//! From a model's description and some data to its structure and its one-step fit.
//!
//! | file | its job |
//! |---|---|
//! | `lifting` | features by name and size |
//! | `disturbance` | the disturbance of a state-space model by name |
//! | `sketch` | a bounded part of a log of any length |
//! | `end_stops` | the levels at which a state saturates |
//! | `survey` | the ranges, means and spreads of the data |
//! | `repeats`, `blocks` | the rows dealt out to folds, with repeated inputs kept together |
//! | `choices` | the [`Design`]: every choice that describes a model |
//! | `axes` | the centred and scaled coordinates that features see |
//! | `site` | the encoder of one term, on given ranges and points |
//! | `reduction` | the principal components of a wide state |
//! | `placement` | the whole structure of a design, scaled and placed to suit the data |
//! | `integration` | from a model of the changes of some states to one of the states |
//! | `one_step` | the fit of that structure, and the notes on the data that go with it |
//!
//! [`Design::fit`] may go on to refine the model, and so belongs to the next stage, `refinement`.

mod axes;
mod blocks;
mod choices;
mod disturbance;
mod end_stops;
mod integration;
mod lifting;
mod one_step;
mod placement;
mod reduction;
mod repeats;
mod site;
mod sketch;
mod survey;

pub(crate) use self::blocks::{Block, Deal, FOLDS, MAX_SEARCHED_ROWS, deal};
pub use self::choices::{Decoding, Design, Family};
pub use self::disturbance::DisturbanceTerms;
pub(crate) use self::disturbance::{DisturbanceTerm, MAX_TERMS, SHORTEST_PERIOD};
pub(crate) use self::integration::{differenced, integrated};
pub use self::lifting::{Lifting, Term};
pub(crate) use self::placement::place;
pub use self::sketch::Sketch;
pub(crate) use self::survey::{Dimensions, Survey};
