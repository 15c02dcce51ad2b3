//! What a release did to capacity. `docs/releases.md` has the method in words.
//!
//! ```text
//! samples ─▶ log ─▶ rollout ─▶ sides ─▶ design, warm_up, noise ─▶ fit ─▶ sparse ─▶ comparison ─▶ verdict
//! ```

mod comparison;
mod design;
mod fit;
mod log;
mod mixture;
mod noise;
mod response_times;
mod rollout;
mod sides;
#[cfg(any(test, feature = "internals"))]
pub mod simulation;
mod sparse;
#[cfg(test)]
mod tests;
mod tracker;
mod verdict;
mod warm_up;

pub use comparison::{Comparison, ResourceChange, Side};
pub use log::Log;
pub use rollout::{NoRollout, Question, Rollout, is_named};
pub use tracker::{Release, Releases, Step, Tracker};
pub use verdict::{Judgement, MAX_LOSS, Verdict};
