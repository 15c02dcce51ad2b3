//! From a series' labels to the name of its class.

use promql_parser::label::Matcher;
use promql_parser::parser::token;

use crate::software::labels::{Labels, NAME_LABEL};
use crate::window::Name;

/// The one class of a system that has no class labels or patterns.
pub const ONLY_CLASS: &str = "requests";
/// The class of series that have none of the class labels and match no pattern.
pub const UNLABELLED: &str = "unlabelled";

/// How requests are sorted into classes.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClassRules {
    /// A class is named by these labels' values, joined by spaces.
    pub labels: Vec<String>,
    /// Tried in order, before the labels.
    pub rules: Vec<ClassRule>,
    /// Classes to leave out, by their name or by the value of one class label.
    pub ignore: Vec<Pattern>,
}

/// A class that the config names.
#[derive(Debug, Clone, PartialEq)]
pub struct ClassRule {
    pub name: Name,
    /// All must match. With none, the rule only describes the class that the labels give this name.
    pub patterns: Vec<(String, Pattern)>,
    pub population: Option<f64>,
}

/// Text that matches itself, and whatever it matches as an anchored regular expression.
///
/// Routes such as `/u/{id}` and `/**` can therefore be written as they appear.
#[derive(Debug, Clone, PartialEq)]
pub struct Pattern {
    text: String,
    expression: Option<Matcher>,
}

/// Where a series belongs.
#[derive(Debug, Clone, PartialEq)]
pub enum Membership {
    Class(Name),
    /// It has no label that decides a class, as a gauge of all requests in progress has none.
    Unlabelled,
    Ignored,
}

/// Of the first 32 class labels, a bit each: those that some series have, and those that they have nearly so spelled.
#[derive(Debug, Clone, Copy, Default)]
pub struct LabelUse {
    present: u32,
    nearly: u32,
    /// Whether any series has a label of its own.
    has_any: bool,
}

impl LabelUse {
    pub fn add(&mut self, other: Self) {
        self.present |= other.present;
        self.nearly |= other.nearly;
        self.has_any |= other.has_any;
    }
}

impl Membership {
    /// The name of the class, unless the series is ignored.
    pub fn name(&self) -> Option<Name> {
        match self {
            Self::Class(name) => Some(name.clone()),
            Self::Unlabelled => Some(UNLABELLED.into()),
            Self::Ignored => None,
        }
    }
}

impl Pattern {
    /// A pattern. Text that is not a regular expression matches only itself.
    pub fn new(text: &str) -> Self {
        let special = text.contains(|c| r"\.+*?()|[]{}^$".contains(c));
        let compile = || Matcher::new_matcher(token::T_EQL_REGEX, String::new(), text.into()).ok();
        Self { text: text.into(), expression: special.then(compile).flatten() }
    }

    /// The pattern as it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Whether all of `value` matches.
    pub fn matches(&self, value: &str) -> bool {
        self.text == value || self.expression.as_ref().is_some_and(|expression| expression.is_match(value))
    }
}

impl ClassRules {
    /// Whether all requests form one class.
    pub fn is_single(&self) -> bool {
        self.labels.is_empty() && self.rules.iter().all(|rule| rule.patterns.is_empty())
    }

    /// Whether a class is defined by a pattern for this label.
    pub fn uses(&self, label: &str) -> bool {
        self.rules.iter().flat_map(|rule| &rule.patterns).any(|(name, _)| name == label)
    }

    pub fn label_use(&self, labels: &impl Labels) -> LabelUse {
        let mut used = LabelUse::default();
        labels.each(&mut |own, _| used.has_any |= ![NAME_LABEL, "job", "instance", "le"].contains(&own));
        for (label, bit) in self.labels.iter().zip((0..u32::BITS).map(|place| 1 << place)) {
            if labels.value(label).is_empty() {
                let is_near = |own: &str| {
                    !self.labels.iter().any(|other| other == own)
                        && strsim::damerau_levenshtein(label, own) <= 1 + label.len() / 12
                };
                labels.each(&mut |own, _| used.nearly |= if is_near(own) { bit } else { 0 });
            } else {
                used.present |= bit;
            }
        }
        used
    }

    /// A class label that no series has, if they have one that it may stand for, or others and no class label.
    pub fn mistyped(&self, used: LabelUse) -> Option<&str> {
        let has_none =
            used.has_any && used.present == 0 && self.rules.iter().all(|rule| rule.patterns.is_empty());
        let suspect = !used.present & if has_none { u32::MAX } else { used.nearly };
        self.labels.get(suspect.trailing_zeros() as usize).filter(|_| suspect != 0).map(String::as_str)
    }

    /// The class of a series.
    pub fn classify(&self, labels: &impl Labels) -> Membership {
        let values: Vec<_> =
            self.labels.iter().map(|name| labels.value(name)).filter(|v| !v.is_empty()).collect();
        let matches = |rule: &&ClassRule| {
            !rule.patterns.is_empty()
                && rule.patterns.iter().all(|(name, pattern)| pattern.matches(&labels.value(name)))
        };
        let has_pattern_label = || {
            self.rules.iter().flat_map(|rule| &rule.patterns).any(|(name, _)| !labels.value(name).is_empty())
        };
        let name: Name = match self.rules.iter().find(matches) {
            Some(rule) => rule.name.clone(),
            None if !values.is_empty() => values.join(" ").into(),
            None if self.is_single() || self.labels.is_empty() && has_pattern_label() => ONLY_CLASS.into(),
            None => return Membership::Unlabelled,
        };
        let ignores =
            |pattern: &Pattern| pattern.matches(&name) || values.iter().any(|value| pattern.matches(value));
        if self.ignore.iter().any(ignores) { Membership::Ignored } else { Membership::Class(name) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::software::labels::labels;

    #[test]
    fn patterns_come_before_labels_and_ignoring_before_both() {
        let files = vec![("route".into(), Pattern::new("/files/.*"))];
        let rules = ClassRules {
            labels: vec!["method".into(), "route".into()],
            rules: vec![ClassRule { name: "files".into(), patterns: files, population: None }],
            ignore: ["/health.*", "/**", "/files/ping"].map(Pattern::new).into(),
        };
        let class = |text| rules.classify(&labels(text));
        assert_eq!(class("method=GET route=/files/a"), Membership::Class("files".into()));
        assert_eq!(class("method=GET route=/u/{id}"), Membership::Class("GET /u/{id}".into()));
        assert_eq!(class("code=200"), Membership::Unlabelled);
        for ignored in ["method=GET route=/healthz", "route=/**", "route=/files/ping"] {
            assert_eq!(class(ignored), Membership::Ignored, "{ignored}");
        }
    }
}
