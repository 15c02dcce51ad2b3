//! Capacity prediction for servers that export Prometheus metrics.
//!
//! The stable library interface is [`queueing`], a solver for multiclass queueing networks. The rest
//! of the crate is the `loadline` program.

#![cfg_attr(feature = "internals", allow(missing_docs, reason = "it exposes what is otherwise private"))]

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
pub mod queueing;

mod application;
mod calibrate;
mod cli;
mod config;
mod daemon;
mod demo;
mod import;
mod predict;
mod report;
mod setup;
mod software;
mod stats;
mod telemetry;
mod window;
mod words;

#[doc(hidden)]
pub use cli::main;
