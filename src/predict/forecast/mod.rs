//! Each class's rate over the horizon, with its uncertainty, in bounded memory.
//!
//! The forecast is a level and a trend ([`imm`]), discounted by how such trends turned out before
//! ([`damping`]), times a daily and weekly shape ([`profile`]). It is updated one step at a time.
//! The batch models of `augurs` (MSTL, ETS, Prophet) refit on a whole history, which costs too much
//! for every class of a fleet every minute.
//!
//! Nothing here foresees a change that has neither begun nor happened before at this time of day.

mod class;
mod damping;
mod dispersion;
mod forecaster;
mod imm;
mod path;
mod profile;
mod seasons;
mod steps;

pub use class::Habits;
pub use forecaster::Forecaster;
pub use path::{Forecast, Path};
pub use seasons::{DAYS, RateHistory, SLOTS_A_DAY, Seasons};
pub use steps::{Columns, MergedStep};
