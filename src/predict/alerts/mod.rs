//! Risks as alerts: when each is raised and cleared, its state, and its message.

mod causes;
mod changes;
mod faults;
mod messages;
mod rules;
mod state;

pub use messages::Messages;
pub use rules::{Measurements, judge};
pub use state::{Alert, AlertKind, Latches};
