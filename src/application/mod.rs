//! Systems that call each other: their calls, their composition, and plans for them.
//!
//! A [`Record`] takes in one system's history. [`Network`] learns the calls between systems, and an [`Application`] adds
//! each system's costs. It answers a [`Scenario`] with a [`Plan`].

mod advice;
mod borrowed;
mod cause;
mod graph;
mod hop;
mod limits;
mod member;
mod moment;
mod network;
mod plan;
mod planner;
mod record;
mod scenario;
mod sizing;
#[cfg(test)]
mod tests;
mod traffic;
mod trend;
mod usage;
mod usual;
mod waits;

pub use borrowed::with_callers_classes;
pub use cause::Cause;
pub use graph::{Edge, find_system};
pub use member::{Application, Bounds, Member, Model};
pub use network::{Call, Network};
pub use plan::{ClassPlan, Limit, NoDays, Plan, SystemPlan, TrafficPlan, Verdict};
pub use record::Record;
pub use scenario::{At, Loss, Scenario, matches};
pub use traffic::Traffic;
pub use usage::{SLOT, Usage};
