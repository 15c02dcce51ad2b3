//! Figures and names as people read them. Every layer that explains itself uses these.

use std::borrow::Cow;

/// A number to about three significant digits: `0.0123`, `5.13`, `68`, `1520`.
pub fn number(value: f64) -> String {
    if value.is_nan() {
        return "unknown".into();
    }
    if value.is_infinite() {
        return "unbounded".into();
    }
    if value == 0.0 {
        return "0".into();
    }
    if !(1e-5..1e12).contains(&value.abs()) {
        return format!("{value:.2e}");
    }
    let decimals = (2.0 - value.abs().log10().floor()).max(0.0) as usize;
    let text = format!("{value:.decimals$}");
    if decimals > 0 { text.trim_end_matches('0').trim_end_matches('.').into() } else { text }
}

/// A service or response time in seconds: `85 µs`, `160 ms`, `1.2 s`.
pub fn seconds(value: f64) -> String {
    match value.abs() {
        size if !size.is_finite() => number(value),
        size if size == 0.0 || size >= 0.9995 => format!("{} s", number(value)),
        size if size >= 0.000_999_5 => format!("{} ms", number(value * 1e3)),
        _ => format!("{} µs", number(value * 1e6)),
    }
}

/// A stretch of time in seconds, roughly: `40 s`, `25 min`, `3.5 h`, `12 days`.
pub fn span(value: f64) -> String {
    let tenths = |value: f64| number((value * 10.0).round() / 10.0);
    match value.abs() {
        size if !size.is_finite() => number(value),
        size if size < 1.0 => seconds(value),
        size if size < 10.0 => format!("{} s", tenths(value)),
        size if size < 119.5 => format!("{value:.0} s"),
        size if size < 7170.0 => format!("{:.0} min", value / 60.0),
        size if size < 172_800.0 => format!("{} h", tenths(value / 3600.0)),
        _ => format!("{} days", number((value / 86_400.0).round())),
    }
}

/// A time as a date in UTC, or as seconds where the recording's clock is not Unix time.
pub fn date(time: f64) -> String {
    if !(1e8..2e11).contains(&time) {
        return format!("{time:.0} s");
    }
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(time as u64);
    humantime::format_rfc3339_seconds(time).to_string().replace('T', " ").replace('Z', "")
}

/// A rate of requests: `5.1 req/s`.
pub fn rate(value: f64) -> String {
    if value.is_finite() { format!("{} req/s", number(value)) } else { number(value) }
}

/// A ratio as a percentage: `114%`, `0.4%`.
pub fn percent(ratio: f64) -> String {
    match ratio * 100.0 {
        value if !value.is_finite() => number(value),
        value if value.abs() < 0.05 => "0%".into(),
        value if value.abs() < 9.95 => format!("{}%", number((value * 10.0).round() / 10.0)),
        value => format!("{value:.0}%"),
    }
}

/// The usual name of a percentile: `p95`, `p99.9`.
pub fn percentile(quantile: f64) -> String {
    format!("p{}", (quantile * 1e8).round() / 1e6)
}

/// A user's text with its control characters escaped, for a terminal or a log.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return text.into();
    }
    text.chars()
        .map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// The first dozen items, and how many more there are.
pub fn some_of<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let named: Vec<String> =
        items.by_ref().take(12).map(|item| printable(item.as_ref()).into_owned()).collect();
    match items.count() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// A count with its noun: `1 class`, `2 classes`.
pub fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

/// The candidate that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    candidates
        .into_iter()
        .map(|candidate| {
            (strsim::normalized_damerau_levenshtein(&word, &candidate.to_lowercase()), candidate)
        })
        .filter(|&(likeness, _)| likeness >= 0.55)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_take_the_unit_that_suits_their_size() {
        assert_eq!([0.012_34, 5.126, 68.0, 1520.4].map(number), ["0.0123", "5.13", "68", "1520"]);
        assert_eq!([0.000_085, 0.16, 0.999_9, 1.2].map(seconds), ["85 µs", "160 ms", "1 s", "1.2 s"]);
        assert_eq!([40.2, 1500.0, 12_600.0, 1e6].map(span), ["40 s", "25 min", "3.5 h", "12 days"]);
        assert_eq!([1.14, 0.004, 0.0].map(percent), ["114%", "0.4%", "0%"]);
        assert_eq!([0.95, 0.999].map(percentile), ["p95", "p99.9"]);
    }

    #[test]
    fn only_a_near_miss_gets_a_suggestion() {
        assert_eq!(closest("intreval", ["window", "interval"]), Some("interval"));
        assert_eq!(closest("colour", ["window", "interval"]), None);
    }
}
