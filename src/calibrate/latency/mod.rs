//! What response times show beyond the demands: delays elsewhere, and the variability of service.

mod delay;
mod period;
mod scrapes;
mod shape;
mod variability;

pub use period::{Order, Period, State, total_demands};
pub use scrapes::ScrapeLog;
pub use shape::{Observed, Shape};
