//! Each class's demand at each resource, from utilizations, rates and response times.
//!
//! | Step | Method | File |
//! |---|---|---|
//! | Find the rows since the last deploy | Likelihood-ratio test for a change point | [`history`], [`change_point`] |
//! | Merge them into blocks, less the saturated ones | | [`segment`], [`saturation`] |
//! | Fit the utilization law | Generalized least squares | [`regression`], [`noise`], [`outliers`] |
//! | Undo the bias of a closed workload | Simultaneity correction | [`feedback`] |
//! | Add what was known before | Priors, and the last window's posterior | [`prior`], [`carryover`] |
//! | Add what response times say | Bayesian model averaging | [`response_times`], [`hypotheses`] |
//!
//! [`estimator`] runs these for every resource.

mod carryover;
mod change_point;
mod discipline;
mod estimator;
mod feedback;
mod goodness_of_fit;
mod history;
mod hypotheses;
mod noise;
mod outliers;
mod prior;
mod regression;
mod response_times;
mod result;
mod saturation;
mod segment;

pub use estimator::fit;
pub use goodness_of_fit::GoodnessOfFit;
pub use history::{DemandChange, History};
pub use result::Demands;
pub use saturation::BUSY;
