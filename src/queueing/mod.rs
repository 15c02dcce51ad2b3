//! Queueing models and their solvers.
