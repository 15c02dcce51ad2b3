//! Tests against real outside programs, on loopback. `.ci/run` installs what they need.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test fails by panicking")]

#[path = "../common/mod.rs"]
pub mod common;
pub mod support;

mod autoscaling;
mod chain;
mod discovery;
mod full_disk;
mod grafana;
mod history;
mod init;
mod large_fleet;
mod outage;
mod protection;
mod real_application;
mod recordings;
mod sources;
mod third_party;
mod traffic;
