//! What holds for any problem. A check panics where it fails, and proptest then shrinks its
//! arguments.

mod levels;
mod limits;
mod long_horizons;
mod lqg;
mod optimality;
mod qp;
mod rests;
mod units;
