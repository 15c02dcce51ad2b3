//! Which metric counts a service's requests.

use std::collections::BTreeSet;

use super::scope::{Scope, undotted};
use super::shape;
use crate::setup::catalog::{Observed, label_names, values};
use crate::software::conventions::long_lived;
use crate::software::programs::{Cpu, PROGRAMS, Program, UNKNOWN, marks_an_exporter};
use crate::telemetry::query::Selector;

/// Of the other candidates, this many are named.
const RUNNERS_UP: usize = 5;

/// The metrics that count and time one service's requests, by their names with underscores.
#[derive(Clone)]
pub struct Choice {
    pub program: Program,
    pub histogram: Option<String>,
    pub counters: Vec<String>,
    /// For a program that is not known: the next best metrics, each with its count so far.
    pub runners_up: Option<Vec<(String, f64)>>,
}

impl Choice {
    /// A known program if there is one, or else the metric that looks most like requests.
    pub fn find(scope: &Scope<'_>) -> Option<Self> {
        let known: Vec<Self> =
            PROGRAMS.iter().filter_map(|program| Self::of_program(scope, program)).collect();
        // A service may export the metrics of a server that it does not use.
        let busy = known.iter().find(|choice| choice.traffic(scope) > 0.0).cloned();
        let mut choice = busy.or_else(|| known.first().cloned()).or_else(|| Self::by_shape(scope))?;
        if choice.program.cpu == Cpu::Process
            && scope.names().any(|name| marks_an_exporter(name, choice.metric()))
        {
            choice.program.cpu = Cpu::Beside("the exporter");
        }
        Some(choice)
    }

    fn of_program(scope: &Scope<'_>, program: &Program) -> Option<Self> {
        if program.marker.is_some_and(|marker| !scope.has(marker)) {
            return None;
        }
        let choice = Self {
            program: *program,
            histogram: program.histogram.filter(|name| scope.has(&format!("{name}_count"))).map(Into::into),
            counters: program
                .counters
                .iter()
                .filter(|name| scope.has(name))
                .map(|&name| name.into())
                .collect(),
            runners_up: None,
        };
        (!choice.series(&choice.narrow(scope)).is_empty()).then_some(choice)
    }

    fn by_shape(scope: &Scope<'_>) -> Option<Self> {
        let candidates = scope.names().filter(|name| shape::may_count_requests(name)).filter_map(|name| {
            let series = scope.series(name);
            let is_native = series.iter().any(|one| one.native);
            let timed =
                name.strip_suffix("_count").filter(|base| is_native || scope.has(&format!("{base}_sum")));
            let choice = Self {
                program: UNKNOWN,
                histogram: timed.map(Into::into),
                counters: if timed.is_none() { vec![name.into()] } else { Vec::new() },
                runners_up: None,
            };
            let traffic = choice.traffic(scope);
            let is_only_probed = traffic == 0.0 && scope.total(name) > 0.0;
            let time = timed.map(|base| scope.total(&format!("{base}_sum")));
            let rank = shape::rank(name, &series, traffic, time)
                .filter(|_| !series.is_empty() && !is_only_probed)?;
            Some((rank, traffic, choice))
        });
        let mut ranked: Vec<_> = candidates.collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let others = ranked.iter().skip(1).take(RUNNERS_UP);
        let runners_up =
            others.map(|(_, traffic, other)| (scope.spelled(other.metric()), *traffic)).collect();
        Some(Self { runners_up: Some(runners_up), ..ranked.into_iter().next()?.2 })
    }

    /// The name of the histogram, or else of the first counter.
    pub fn metric(&self) -> &str {
        self.histogram.as_ref().or(self.counters.first()).map_or("", String::as_str)
    }

    /// The name of the first metric whose values are counts of requests.
    pub fn counted(&self) -> String {
        self.counters.first().cloned().unwrap_or_else(|| format!("{}_count", self.metric()))
    }

    pub fn series<'a>(&self, scope: &Scope<'a>) -> Vec<&'a Observed> {
        scope.series(&self.counted())
    }

    /// The requests so far, without health checks and scrapes.
    fn traffic(&self, scope: &Scope<'_>) -> f64 {
        let series = self.series(&self.narrow(scope));
        let real = series.iter().filter(|one| one.value > 0.0 && !shape::is_of_probes(one));
        real.map(|one| one.value).sum()
    }

    /// The scope without what the program counts twice, and without long-lived connections.
    pub fn narrow<'a>(&self, scope: &Scope<'a>) -> Scope<'a> {
        let counted = self.counted();
        let scope = scope.narrowed_for(&counted, self.program.conditions);
        let scope = Some(scope.narrowed_for(&counted, self.program.preferred))
            .filter(|scope| scope.has(&counted))
            .unwrap_or(scope);
        let marks: BTreeSet<_> =
            self.series(&scope).iter().filter_map(|one| long_lived(&one.labels)).collect();
        let with = |operator: &str| {
            let conditions =
                marks.iter().map(|(label, values)| format!("{label:?}{operator}{:?}", values.join("|")));
            scope.narrowed(
                &Selector::conditions_in(&conditions.collect::<Vec<_>>().join(",")).unwrap_or_default(),
            )
        };
        // Where there is nothing else, the streams are the service's work.
        Some(with("!~")).filter(|short| short.has(&counted)).unwrap_or_else(|| with("=~"))
    }

    /// The labels whose values name the classes, as the series spell them. The route's comes last.
    pub fn class_labels(&self, series: &[&Observed]) -> Vec<String> {
        let names = label_names(series.iter().copied());
        let count = |label: &str| values(series.iter().copied(), label).len();
        let spelled =
            |label: &&str| shape::own_label(series, names.iter().find(|own| undotted(own) == *label)?);
        let is_there = |list: &&&[&str]| list.last().and_then(spelled).is_some();
        let Some(list) = self.program.class_labels.iter().find(is_there) else {
            let has_none = self.runners_up.is_none() && self.program.class_labels.is_empty();
            return if has_none { Vec::new() } else { shape::class_labels(series) };
        };
        let varying = self.program.varying_labels.iter().filter_map(spelled).filter(|label| count(label) > 1);
        list.iter().filter_map(spelled).chain(varying).collect()
    }
}
