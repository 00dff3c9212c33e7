//! Fit, validate and tune Markov chain and Koopman models from data
