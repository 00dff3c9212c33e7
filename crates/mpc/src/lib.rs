//! Model predictive control on lifted models and nonlinear systems
