//! What a config leaves out, of the series of one process: busier requests, a second protocol, or a busier CPU.

use super::choice::Choice;
use super::cpu::busiest_counter;
use super::scope::{Scope, undotted};
use super::shape;
use crate::setup::catalog::Catalog;
use crate::software::programs::PROGRAMS;
use crate::software::runtimes::is_cpu_time;
use crate::telemetry::query::Selector;
use crate::words::number;

/// A metric with this many times the count of the chosen one is likelier to be the work.
const FAR_BUSIER: f64 = 3.0;

/// Whether a metric may count a process's requests or its CPU time, or says what program it is.
pub fn may_be_work(name: &str) -> bool {
    let name = &undotted(name);
    shape::may_count_requests(name) || is_cpu_time(name) || PROGRAMS.iter().any(|program| program.has(name))
}

/// A warning, if `init` would count requests that `is_counted` does not accept by their metric's name.
pub fn requests(catalog: &Catalog, is_counted: impl Fn(&str) -> bool) -> Option<String> {
    let scope = Scope::new(catalog.all(), Selector::default());
    let best = Choice::find(&scope, catalog)?;
    let counted: Vec<_> =
        catalog.all().filter(|one| is_counted(&one.name) && !shape::is_of_probes(one)).collect();
    let total: f64 = counted.iter().map(|one| one.value).filter(|value| value.is_finite()).sum();
    let protocols: Vec<_> = counted.iter().filter_map(|one| shape::protocol(&undotted(&one.name))).collect();
    let is_left_out = |choice: &&Choice| {
        let is_other_protocol = best.second.is_some()
            && !protocols.is_empty()
            && shape::protocol(choice.metric()).is_some_and(|own| !protocols.contains(&own));
        !is_counted(&scope.spelled(&choice.counted()))
            && (is_other_protocol || choice.traffic(&scope) > FAR_BUSIER * total)
    };
    let missed = [&best].into_iter().chain(best.second.as_deref()).find(is_left_out);
    let missed = missed.map(|missed| (scope.spelled(missed.metric()), missed.traffic(&scope)));
    let (name, count) = missed.or_else(|| best.busier.clone().filter(|_| total == 0.0))?;
    Some(format!(
        "the same process has counted {} in `{name}`, which is left out, and {} in this\n\
         If those are its work, they belong among the requests. `loadline init` shows how.",
        number(count),
        number(total)
    ))
}

/// A warning, if the process has a counter of CPU time that is far above the `seconds` of the chosen one.
pub fn cpu(catalog: &Catalog, seconds: f64) -> Option<String> {
    let scope = Scope::new(catalog.all(), Selector::default());
    Some(format!(
        "`{}` beside it has counted far more CPU time\nIf that is the process which serves the requests, use it.",
        scope.spelled(busiest_counter(&scope, seconds)?)
    ))
}
