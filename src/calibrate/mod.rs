//! Demands, arrival states and latency parameters, and how far to trust them.

pub mod arrivals;
