//! The search for the design that predicts held-out training data best.
//!
//! The data is dealt out to *folds*. *Candidates* are proposed in rounds, each is *scored* by
//! cross-validation, and the scores are *ranked* with a surcharge for size. A budget of estimated
//! work ends the search, so its result does not depend on the clock or on the number of cores.
//!
//! Each file leans only on those above it:
//!
//! | file | its job |
//! |---|---|
//! | `settings`, `report` | what the caller gives and gets |
//! | `rules` | what the log allows a model to be |
//! | `size` | how large a design is, before it is built |
//! | `folds` | the data, dealt out for cross-validation |
//! | `space` | which choices are open, the one spelling of a design, and its variants |
//! | `candidates` | the designs that each round starts with |
//! | `neighbours` | the designs one step away from a leader |
//! | `cost` | which designs the data can bear, and the work of scoring them |
//! | `probes` | runs under inputs that the log never had |
//! | `scoring` | the cross-validation of one design |
//! | `ranking` | the order of the scored designs |
//! | `search` | spending the budget: batches of candidates, and climbs through neighbours |
//! | `hidden` | the search among state-space models: by their likelihood, and then on the same folds |
//! | `limits` | the edges of the search that a winner can reach |
//! | `winner` | the checks that the leader must pass to win |
//! | `contest` | whether held-out runs overrule the likeliest state-space model |
//! | `rounds` | [`tune`] itself: how the plant is judged, the rounds, and their shares of the budget |
//!
//! To follow a search from start to end, read `rounds` first.

mod candidates;
mod contest;
mod cost;
mod folds;
mod hidden;
mod limits;
mod neighbours;
mod probes;
mod ranking;
mod report;
mod rounds;
mod rules;
mod scoring;
mod search;
mod settings;
mod size;
mod space;
mod winner;

pub use self::report::{Limit, Progress, Ranked, Tuning};
pub use self::rounds::tune;
pub use self::settings::TuneSettings;
