//! Finite Markov decision processes and explicit feedback policies
