//! Each class's rate over the horizon, and how wrong such forecasts have been, in bounded memory.
//!
//! The forecast is a weighted mean of several simple forecasters ([`class`]): a level, two trends, and the
//! patterns of earlier hours, days and weeks ([`usual`]). The system's own history sets their weights
//! ([`weights`]) and turns the forecast's peak into a probability ([`peaks`]). It is updated one step at a
//! time. The batch models of `augurs` (MSTL, ETS, Prophet) refit on a whole history, which costs too much
//! for every class of a fleet every minute.
//!
//! Nothing here foresees a change that has neither begun nor happened before at this time of day.

mod class;
mod columns;
mod counts;
mod dispersion;
mod ensemble;
mod forecaster;
mod grid;
mod imm;
mod minutes;
mod path;
mod peaks;
mod precedent;
mod seasons;
mod step;
mod usual;
mod weights;

pub use crate::stats::FittedLine;
pub use class::Habits;
pub use columns::Columns;
pub use counts::ReplicaCounts;
pub use ensemble::TrackRecord;
pub use forecaster::Forecaster;
pub use grid::{TimeGrid, UNITS_IN_HORIZON};
pub use path::{Forecast, LoadPath};
pub use precedent::Precedent;
pub use seasons::{DAYS, RateHistory, SLOTS_A_DAY, Seasons};
pub use step::{LinearLoad, MergedStep};
