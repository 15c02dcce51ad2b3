//! What a server takes beyond the plain query API, learned from its refusals.

use std::sync::LazyLock;

use regex::Regex;
use url::Url;

/// Most servers ignore those of the others. Google's refuses any that it does not know.
const EXTRA_PARAMETERS: [(&str, &str); 4] = [
    // Thanos.
    ("partial_response", "false"),
    // VictoriaMetrics: no part of a cluster left out, no shifted timestamps, and no hidden last 30 s.
    ("deny_partial_response", "1"),
    ("nocache", "1"),
    ("latency_offset", "1ms"),
];

/// The bytes of label values that a query may list: at first, and for a server that has refused a long query.
const LONG_LISTS: usize = 256 << 10;
const SHORT_LISTS: usize = 5 << 10;
/// VictoriaMetrics takes no longer query by default.
const LONG_QUERY: usize = 16 << 10;

/// A list of metric names as [`crate::telemetry::query::Selector::family`] writes it.
static NAMES: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"__name__=~"((?:[\w:|/]|\\\\[.-])+)""#).ok());

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dialect {
    extra_parameters: bool,
    /// Whether a selector may match `__name__` by a pattern.
    name_patterns: bool,
    long_queries: bool,
}

impl Dialect {
    /// What to try first with the server at `url`.
    pub fn of(url: &Url) -> Self {
        let is_google = url.host_str().is_some_and(|host| host.ends_with(".googleapis.com"));
        Self { extra_parameters: !is_google, name_patterns: !is_google, long_queries: true }
    }

    pub fn extra_parameters(self) -> &'static [(&'static str, &'static str)] {
        if self.extra_parameters { &EXTRA_PARAMETERS } else { &[] }
    }

    pub fn room_for_lists(self) -> usize {
        if self.long_queries { LONG_LISTS } else { SHORT_LISTS }
    }

    /// Notes that `query` was refused, in case that was for its length.
    pub fn refused(&mut self, query: &str) {
        self.long_queries &= query.len() < LONG_QUERY;
    }

    /// The dialect to try after `query` was refused as bad for this `cause`, and whether the cause proves it right.
    pub fn plainer(self, query: &str, cause: &str) -> Option<(Self, bool)> {
        let without_parameters = Self { extra_parameters: false, ..self };
        if self.extra_parameters().iter().any(|(name, _)| cause.contains(name)) {
            return Some((without_parameters, true));
        }
        let split = Self { name_patterns: false, ..self };
        if self.name_patterns && split.queries(query).len() > 1 {
            return Some((split, false));
        }
        self.extra_parameters.then_some((without_parameters, false))
    }

    /// The queries whose results together are that of `query`.
    ///
    /// A histogram's `_count` comes last: a scrape that lands between two queries then leaves a reading without its
    /// sum, which costs one mean. One without its count would read as no requests.
    pub fn queries(self, query: &str) -> Vec<String> {
        let found = NAMES.as_ref().filter(|_| !self.name_patterns).and_then(|names| names.captures(query));
        let Some(found) = found else { return vec![query.into()] };
        let mut names: Vec<String> = found[1].split('|').map(|name| name.replace('\\', "")).collect();
        names.sort_by_key(|name| name.ends_with("_count"));
        names.iter().map(|name| query.replacen(&found[0], &format!("__name__=\"{name}\""), 1)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::query::Selector;

    #[test]
    fn google_gets_one_query_for_each_name_and_no_extra_parameter() {
        let google = Dialect::of(&"https://monitoring.googleapis.com/v1/projects/p".parse().unwrap());
        let query = Selector::named("a.b").with("c", "d").family(&["_count", "_sum"]) + "[1m]";
        assert_eq!(
            google.queries(&query),
            [r#"{__name__="a.b_sum",c="d"}[1m]"#, r#"{__name__="a.b_count",c="d"}[1m]"#]
        );
        assert_eq!(google.queries(r#"{__name__=~"a.*|b"}"#).len(), 1);
        assert!(google.extra_parameters().is_empty());
    }
}
