//! Units, as metric names state them.

/// The factor that turns a metric into seconds, or with `is_share` into a ratio, if its name states a unit.
pub fn scale_in_name(name: &str, is_share: bool) -> Option<f64> {
    name.rsplit(['_', '.', ':']).find_map(|word| match (word, is_share) {
        ("seconds", false) | ("ratio", true) => Some(1.0),
        ("milliseconds" | "millis" | "ms", false) => Some(1e-3),
        ("microseconds" | "micros" | "usec", false) => Some(1e-6),
        ("nanoseconds" | "nanos" | "ns", false) => Some(1e-9),
        ("percent" | "percentage" | "pct", true) => Some(0.01),
        _ => None,
    })
}
