//! A machine that works (state 0) or is worn (state 1), and is left alone or repaired.

use liftline_mdp::{Mdp, SolveSettings, faer::mat, models::TransitionMatrix};

fn main() -> Result<(), liftline_mdp::Error> {
    // The columns are: left alone when working, and when worn; then repaired, likewise.
    let transitions = mat![[0.8, 0.0, 1.0, 1.0], [0.2, 1.0, 0.0, 0.0]];
    let costs = mat![[0.0, 5.0], [2.0, 5.0]];
    let mdp = Mdp::new(
        TransitionMatrix::from_dense(transitions.as_ref())?,
        costs.as_ref(),
    )?;
    let solution = mdp.solve(0.95, &SolveSettings::default())?;
    assert!(solution.status.is_converged() && solution.policy == [0, 1]);
    Ok(())
}
