//! From a series' labels to how its requests ended.

use super::classes::{ClassRules, Pattern};
use crate::software::labels::Labels;
use crate::software::outcomes::{is_failure, is_refusal, label_of};
use crate::window::Outcome;

/// What is not stated follows the conventions of [`crate::software::outcomes`].
#[derive(Debug, Clone, Default, PartialEq)]
pub struct OutcomeRules {
    pub label: Option<String>,
    pub failed: Option<Vec<Pattern>>,
    pub refused: Option<Vec<Pattern>>,
}

impl OutcomeRules {
    /// A usual label that defines `classes` is left to them, since its user has chosen to see each value as a class.
    pub fn classify(&self, labels: &impl Labels, classes: &ClassRules) -> Outcome {
        let is_free = |label: &&str| !classes.uses(label) && !classes.labels.iter().any(|own| own == label);
        let Some(label) = self.label.as_deref().or_else(|| label_of(labels).filter(is_free)) else {
            return Outcome::Served;
        };
        let value = labels.value(label);
        let stated =
            |patterns: &Option<Vec<Pattern>>| Some(patterns.as_ref()?.iter().any(|one| one.matches(&value)));
        match (stated(&self.refused), stated(&self.failed)) {
            (Some(true), _) => Outcome::Refused,
            (None, _) if is_refusal(label, &value) => Outcome::Refused,
            (_, Some(true)) => Outcome::Failed,
            (_, None) if is_failure(label, &value) => Outcome::Failed,
            _ => Outcome::Served,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::software::labels::labels;
    use crate::window::Outcome::{Failed, Refused, Served};

    #[test]
    fn the_usual_labels_and_values_need_no_config() {
        let cases = [
            ("code=200", Served),
            ("code=404", Served),
            ("route=/5xx", Served),
            ("status=5xx", Failed),
            ("status=503 outcome=SERVER_ERROR", Refused),
            ("status=200 outcome=UNKNOWN", Served),
            ("http_response_status_code=429", Refused),
            ("grpc_code=ResourceExhausted", Refused),
            ("grpc_code=NotFound", Served),
            ("grpc_code=DEADLINE_EXCEEDED", Failed),
            ("rpc_grpc_status_code=5", Served),
            ("rpc_grpc_status_code=13", Failed),
            ("envoy_response_code_class=5", Failed),
            ("result=error", Failed),
        ];
        for (text, outcome) in cases {
            assert_eq!(
                OutcomeRules::default().classify(&labels(text), &ClassRules::default()),
                outcome,
                "{text}"
            );
        }
    }

    #[test]
    fn stated_values_replace_the_usual_ones_and_a_class_label_is_no_outcome() {
        let patterns = |texts: &[&str]| Some(texts.iter().map(|text| Pattern::new(text)).collect());
        let rules =
            OutcomeRules { label: Some("how".into()), failed: patterns(&["bad.*"]), refused: patterns(&[]) };
        let outcomes = ["how=badly", "how=503", "code=500"]
            .map(|text| rules.classify(&labels(text), &ClassRules::default()));
        assert_eq!(outcomes, [Failed, Served, Served]);
        let by_code = ClassRules { labels: vec!["code".into()], ..ClassRules::default() };
        assert_eq!(OutcomeRules::default().classify(&labels("code=500"), &by_code), Served);
    }
}
