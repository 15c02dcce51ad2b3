//! The window as tables that the estimators can use: classes folded, and rows merged into blocks.

mod block;
mod folding;
mod frame;
pub mod queue;
mod screening;

pub use block::{Block, Measure, keep};
pub use folding::{Folding, OTHER};
pub use frame::Frame;
