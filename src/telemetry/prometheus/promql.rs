//! Pieces of PromQL as text. Long lists of values are never compiled here as regular expressions.

use crate::telemetry::is_plain_name;

/// `selector` with more conditions. Empty ones are left out.
pub fn narrowed(selector: &str, conditions: &[String]) -> String {
    let conditions: Vec<&str> = conditions.iter().map(String::as_str).filter(|one| !one.is_empty()).collect();
    match (conditions.join(","), selector.strip_suffix('}')) {
        (more, _) if more.is_empty() => selector.into(),
        (more, Some(open)) => format!("{open},{more}}}"),
        (more, None) => format!("{selector}{{{more}}}"),
    }
}

/// The condition that `label` has one of `values` (with the operator `=~`), or none of them (`!~`).
pub fn list<'a>(label: &str, operator: &str, values: impl IntoIterator<Item = &'a str>) -> String {
    let mut pattern = String::new();
    for value in values {
        if !pattern.is_empty() {
            pattern.push('|');
        }
        // Only what Go's `regexp.QuoteMeta` escapes, or Prometheus would not see that this is a plain list.
        for letter in value.chars() {
            pattern.extend(r"\.+*?()|[]{}^$".contains(letter).then_some('\\'));
            pattern.push(letter);
        }
    }
    format!("{}{operator}{}", label_name(label), quoted(&pattern))
}

pub fn label_name(label: &str) -> String {
    if is_plain_name(label) { label.into() } else { quoted(label) }
}

/// A range that reaches a little further back than `length`, since Prometheus 3 leaves out a range's first instant.
pub fn range(length: f64) -> String {
    format!("[{}ms]", (length * 1e3).ceil().max(0.0) + 1.0)
}

/// JSON's string escapes are a subset of PromQL's.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::software::labels::LabelMap;
    use crate::telemetry::Query;

    #[test]
    fn a_list_matches_its_values_and_nothing_else() {
        let values = ["10.0.0.1:80", "a|b", "q\"} or up{a=\"", "商\\\n"];
        for selector in ["up", "up{job=\"\"}"] {
            let query =
                Query::parse(&narrowed(selector, &[String::new(), list("k8s.pod", "=~", values)])).unwrap();
            let matches = |value: &str| {
                query.selector().unwrap().matches_labels(&LabelMap::from([("k8s.pod".into(), value.into())]))
            };
            assert!(values.into_iter().all(matches) && !["10x0.0.1:80", "a", ""].into_iter().any(matches));
        }
    }
}
