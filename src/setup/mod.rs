//! Setting up: `init` writes a config from what a page or a Prometheus holds, and `check` tries one out.

mod catalog;
pub mod check;
pub mod init;
