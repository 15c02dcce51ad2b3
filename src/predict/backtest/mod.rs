//! Replays history through a monitor, one sample at a time, and scores its warnings beside those of
//! the alert rules that people use today.
//!
//! No alert depends on a later sample. Only the scoring looks ahead.

mod autoscaling;
mod budget;
mod replay;
mod rules;
mod score;
mod spells;

pub use autoscaling::{Autoscaling, PolicyOutcome};
pub use budget::Budget;
pub use replay::{Backtest, Replay};
pub use score::{Incident, Score};
