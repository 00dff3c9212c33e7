//! Markov chain and Koopman models: prediction, analysis and a file format
