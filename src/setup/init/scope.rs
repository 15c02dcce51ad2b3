//! Some of a site's series, and the conditions that select them in a config.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::setup::catalog::{Observed, label_names};
use crate::software::labels::NAME_LABEL;
use crate::telemetry::query::Selector;

/// Names are given with underscores, and also find their spelling with dots.
#[derive(Clone)]
pub struct Scope<'a> {
    by_name: Rc<BTreeMap<String, Vec<&'a Observed>>>,
    /// Only series that meet these are in the scope.
    filter: Selector,
    /// The conditions of its selectors. They are looser than the scope where an entry covers other services too.
    pub written: Selector,
}

pub fn undotted(name: &str) -> String {
    name.replace('.', "_")
}

impl<'a> Scope<'a> {
    pub fn new(series: impl IntoIterator<Item = &'a Observed>, written: Selector) -> Self {
        let mut by_name = BTreeMap::<String, Vec<&Observed>>::new();
        series.into_iter().for_each(|one| by_name.entry(undotted(&one.name)).or_default().push(one));
        Self { by_name: Rc::new(by_name), filter: Selector::default(), written }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(String::as_str)
    }

    pub fn series(&self, name: &str) -> Vec<&'a Observed> {
        let all = self.by_name.get(name).into_iter().flatten().copied();
        all.filter(|series| self.filter.matches_labels(&series.labels)).collect()
    }

    pub fn all(&self) -> impl Iterator<Item = &'a Observed> {
        self.names().flat_map(|name| self.series(name))
    }

    pub fn has(&self, name: &str) -> bool {
        self.by_name
            .get(name)
            .is_some_and(|all| all.iter().any(|series| self.filter.matches_labels(&series.labels)))
    }

    /// The sum of a metric's present values.
    pub fn total(&self, name: &str) -> f64 {
        self.series(name).iter().map(|series| series.value).filter(|value| value.is_finite()).sum()
    }

    /// A metric's or a histogram's name as the site spells it.
    pub fn spelled(&self, name: &str) -> String {
        let of = |name: &str| Some(self.by_name.get(name)?.first()?.name.as_str());
        let counted = || of(&format!("{name}_count"))?.strip_suffix("_count");
        of(name).or_else(counted).unwrap_or(name).into()
    }

    pub fn selector(&self, name: &str) -> String {
        self.written.renamed(&self.spelled(name)).to_string()
    }

    /// A selector of several metrics, whose series loadline adds up.
    pub fn selector_of_all<T: AsRef<str>>(&self, names: &[T]) -> String {
        let pattern = names
            .iter()
            .map(|name| regex::escape(&self.spelled(name.as_ref())))
            .collect::<Vec<_>>()
            .join("|");
        match (names, Selector::default().matching(NAME_LABEL, &pattern)) {
            ([_, _, ..], Some(selector)) => selector.and(&self.written).to_string(),
            _ => self.selector(names.first().map_or("", AsRef::as_ref)),
        }
    }

    /// A metric's sum for each value of a label.
    pub fn totals_by(&self, name: &str, label: &str) -> BTreeMap<&'a str, f64> {
        let mut totals = BTreeMap::new();
        for one in self.series(name).into_iter().filter(|one| one.value.is_finite()) {
            *totals.entry(one.labels.get(label).map_or("", String::as_str)).or_default() += one.value;
        }
        totals
    }

    /// The same series under other conditions in the config.
    pub fn written_as(&self, written: Selector) -> Self {
        Self { written, ..self.clone() }
    }

    pub fn narrowed(&self, more: &Selector) -> Self {
        Self {
            filter: self.filter.clone().and(more),
            written: self.written.clone().and(more),
            ..self.clone()
        }
    }

    /// This scope with those of some conditions, written in PromQL, whose labels the series of `name` have.
    pub fn narrowed_for(&self, name: &str, conditions: &str) -> Self {
        if conditions.is_empty() {
            return self.clone();
        }
        let labels = label_names(self.series(name));
        let spelled =
            |label: &str| labels.iter().find(|own| undotted(own) == label).map(|own| (*own).to_owned());
        self.narrowed(&Selector::conditions_in(conditions).unwrap_or_default().with_labels(spelled))
    }
}
