//! Demands, arrival states and latency parameters, and how far to trust them.
