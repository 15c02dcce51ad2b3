//! What is known of other software: its metrics' names, its labels and its habits. The rest of the crate has none.

pub mod conventions;
pub mod kubernetes;
