//! Tests through the built program. They need nothing but Rust.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

mod check;
#[path = "../common/mod.rs"]
pub mod common;
mod demo;
mod faults;
mod fit;
mod history;
mod layers;
mod manual;
mod plan;
mod releases;
mod run;
mod solve;
mod support;
