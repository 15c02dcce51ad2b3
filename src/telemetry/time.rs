//! The wall clock, and durations as people write them.

use std::time::{SystemTime, UNIX_EPOCH};

/// The wall clock, in Unix seconds.
pub fn wall_clock() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// Seconds, from `0.01`, `10ms` or `1h30m`. They are finite and not negative.
pub fn parse_duration(text: &str) -> Result<f64, String> {
    let text = text.trim();
    if text.starts_with('-') {
        return Err(format!("a duration cannot be negative, and this is {text}"));
    }
    // A capital M means months to the library and minutes to most people.
    let with_units = || humantime::parse_duration(text).ok().filter(|_| !text.contains('M'));
    let seconds = text.parse::<f64>().ok().or_else(|| with_units().map(|duration| duration.as_secs_f64()));
    seconds.filter(|seconds| seconds.is_finite()).ok_or_else(|| {
        format!(
            "`{text}` is not a duration\nWrite seconds, as in `0.5`, or a unit, as in `10ms`, `15s`, `5m` or `2h`."
        )
    })
}
