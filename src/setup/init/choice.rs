//! Which metrics count a service's requests.

use std::collections::BTreeSet;

use super::scope::{Scope, undotted};
use super::shape;
use crate::setup::catalog::{Catalog, Observed, label_names, values};
use crate::software::conventions::long_lived;
use crate::software::outcomes;
use crate::software::programs::{Cpu, PROGRAMS, Program, UNKNOWN, marks_an_exporter};
use crate::telemetry::query::Selector;
use crate::telemetry::scale_in_name;

/// Of the other candidates, this many are named.
const RUNNERS_UP: usize = 5;
/// A second protocol is watched too if it has this share of the time in requests, and further classes this of their count.
const NOTABLE_SHARE: f64 = 0.05;
/// A timer with less than this share of another's time is of a step within that one's requests.
const STEP_SHARE: f64 = 0.1;
/// No request takes this many seconds on average: such a timer is of streams or of chores.
const LONGEST_MEAN: f64 = 10.0;
/// A metric that has counted this many times the probes, and at least the second number, may be the real work.
const FAR_BUSIER: (f64, f64) = (10.0, 100.0);
/// Counts that are not read at one moment agree within this ratio.
const SLACK: f64 = 1.05;

/// The metrics that count and time one service's requests, by their names with underscores.
#[derive(Clone)]
pub struct Choice {
    pub program: Program,
    pub histogram: Option<String>,
    pub counters: Vec<String>,
    /// Whether the one counter is a recorded rate.
    pub is_rate: bool,
    /// For a program that is not known: the next best metrics, each with its count so far.
    pub runners_up: Option<Vec<(String, f64)>>,
    /// Another protocol that the process serves, in which it spends less time.
    pub second: Option<Box<Choice>>,
    /// Where the chosen metric has counted little but probes: one that has counted far more, and its count.
    pub busier: Option<(String, f64)>,
}

impl Choice {
    /// A known program if there is one, or else the metric that looks most like requests.
    pub fn find(scope: &Scope<'_>, catalog: &Catalog) -> Option<Self> {
        let known: Vec<Self> =
            PROGRAMS.iter().filter_map(|program| Self::of_program(scope, program)).collect();
        let shaped = Self::by_shape(scope, catalog);
        // A service may export the metrics of a server that it does not use.
        let busy = known.iter().find(|choice| choice.traffic(scope) > 0.0);
        let first = busy.or(known.first()).or(shaped.first()).cloned().or_else(|| Self::recorded(scope))?;
        let mut choice = first.with_second(scope, known.iter().chain(&shaped)).with_twin(scope, &shaped);
        if choice.traffic(scope) == 0.0 {
            let least = (FAR_BUSIER.0 * scope.total(&choice.counted())).max(FAR_BUSIER.1);
            let busier = shaped
                .iter()
                .find(|other| other.traffic(scope) >= least && shape::is_of_work(other.metric()));
            choice.busier = busier.map(|other| (scope.spelled(other.metric()), other.traffic(scope)));
        }
        if choice.program.cpu == Cpu::Process
            && scope.names().any(|name| marks_an_exporter(name, choice.metric()))
        {
            choice.program.cpu = Cpu::Beside("the exporter");
        }
        Some(choice)
    }

    /// Joins this choice with the busiest other protocol of the process, or gives way to it.
    fn with_second<'a>(self, scope: &Scope<'_>, others: impl Iterator<Item = &'a Self>) -> Self {
        let serves = |choice: &Self| !choice.program.is_proxy && choice.program.cpu == Cpu::Process;
        let (Some(protocol), true) = (shape::protocol(self.metric()), serves(&self)) else { return self };
        let others = others.filter(|other| {
            serves(other)
                && shape::protocol(other.metric()).is_some_and(|own| own != protocol)
                && shape::is_served_here(other.metric())
                // Without a timer, only its count shows that it matters.
                && other.traffic(scope) > self.traffic(scope) * if other.histogram.is_some() { NOTABLE_SHARE } else { 1.0 }
        });
        let time = |choice: &Self| choice.time(scope).unwrap_or(0.0);
        // A known program comes before the same metric as a guess, and stays where they tie.
        let Some(other) = others.reduce(|best, next| if time(next) > time(best) { next } else { best })
        else {
            return self;
        };
        let (main, lesser) = if time(other) > time(&self) || self.traffic(scope) == 0.0 {
            (other.clone(), self)
        } else {
            (self, other.clone())
        };
        let is_notable = match lesser.time(scope) {
            Some(own) => own > NOTABLE_SHARE * time(&main),
            None => lesser.traffic(scope) > NOTABLE_SHARE * main.traffic(scope),
        };
        Self { second: is_notable.then(|| Box::new(lesser)), ..main }
    }

    /// Gives a guessed timer the counter that agrees with it class by class, if that tells outcomes apart or has further
    /// classes. Classes that only the timer has are then steps within the requests.
    fn with_twin(mut self, scope: &Scope<'_>, others: &[Self]) -> Self {
        let series = self.series(scope);
        let is_open = self.runners_up.is_some() && self.counters.is_empty() && self.second.is_none();
        let Some(label) = self.class_labels(&series).pop().filter(|_| is_open) else { return self };
        let has_outcome =
            |series: &[&Observed]| series.iter().any(|one| outcomes::label_of(&one.labels).is_some());
        let real = |choice: &Self| {
            let mut totals = scope.totals_by(&choice.counted(), &label);
            totals.retain(|class, total| *total > 0.0 && !shape::is_probe(class));
            totals
        };
        let timed = real(&self);
        let twin = others.iter().filter(|other| other.histogram.is_none()).find(|other| {
            let counted = real(other);
            let shared: Vec<_> =
                counted.iter().filter_map(|(class, count)| Some((*count, *timed.get(class)?))).collect();
            let agree =
                shared.iter().all(|(count, timed)| count.max(*timed) <= SLACK * count.min(*timed) + 1.0);
            let known = shared.iter().map(|pair| pair.0).sum::<f64>() / counted.values().sum::<f64>();
            let adds =
                known < 1.0 - NOTABLE_SHARE || has_outcome(&other.series(scope)) && !has_outcome(&series);
            agree && adds && known > 0.5
        });
        self.counters = twin.map(|twin| twin.counters.clone()).unwrap_or_default();
        self
    }

    fn named(name: &str) -> Self {
        Self {
            program: UNKNOWN,
            histogram: None,
            counters: vec![name.into()],
            is_rate: false,
            runners_up: Some(Vec::new()),
            second: None,
            busier: None,
        }
    }

    /// Where only recording rules are kept, the rate of requests that has the most series.
    fn recorded(scope: &Scope<'_>) -> Option<Self> {
        let rates = scope.names().filter(|name| shape::is_recorded_traffic(name) && scope.has(name));
        Some(Self { is_rate: true, ..Self::named(rates.max_by_key(|name| scope.series(name).len())?) })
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
            ..Self::named("")
        };
        (!choice.series(&choice.narrow(scope)).is_empty()).then_some(choice)
    }

    /// The metrics that may be the requests, the likeliest first.
    fn by_shape(scope: &Scope<'_>, catalog: &Catalog) -> Vec<Self> {
        let candidates = scope.names().filter(|name| shape::may_count_requests(name)).filter_map(|name| {
            let series = scope.series(name);
            let is_native = series.iter().any(|one| one.native);
            let timed =
                name.strip_suffix("_count").filter(|base| is_native || scope.has(&format!("{base}_sum")));
            let choice = match timed {
                Some(base) => {
                    Self { histogram: Some(base.into()), counters: Vec::new(), ..Self::named(name) }
                }
                None => Self::named(name),
            };
            let traffic = choice.traffic(scope);
            let is_only_probed = traffic == 0.0 && scope.total(name) > 0.0;
            let time = timed.map(|base| scope.total(&format!("{base}_sum")));
            let declared = catalog.is_counter.get(&scope.spelled(name)).copied();
            let rank = shape::rank(name, &series, traffic, time, declared)
                .filter(|_| !series.is_empty() && !is_only_probed)?;
            Some((rank, traffic, choice))
        });
        let mut ranked: Vec<_> = candidates.collect();
        let of_requests = ranked.iter().filter(|(.., choice)| shape::is_of_work(choice.metric()));
        let times = of_requests.filter_map(|(_, traffic, choice)| {
            choice.time(scope).filter(|time| *time < LONGEST_MEAN * traffic)
        });
        let longest = times.fold(0.0, f64::max);
        for (rank, _, choice) in &mut ranked {
            if choice.time(scope).is_some_and(|time| time < STEP_SHARE * longest) {
                *rank -= shape::TIMER_POINTS;
            }
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let best = ranked.iter().take(RUNNERS_UP + 1);
        let best: Vec<_> =
            best.map(|(_, traffic, other)| (scope.spelled(other.metric()), *traffic)).collect();
        let with_others = |(.., choice): (f64, f64, Self)| {
            let others = best.iter().filter(|(name, _)| undotted(name) != choice.metric()).take(RUNNERS_UP);
            Self { runners_up: Some(others.cloned().collect()), ..choice }
        };
        ranked.into_iter().map(with_others).collect()
    }

    /// Whether its name and its labels leave no real doubt that it is a server's own timer of its requests.
    pub fn is_evident(&self, scope: &Scope<'_>) -> bool {
        let is_usual = |name: &str| shape::is_served_here(name) && shape::has_routes(&self.series(scope));
        self.runners_up.is_none() || self.histogram.as_deref().is_some_and(is_usual)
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
    pub fn traffic(&self, scope: &Scope<'_>) -> f64 {
        self.real_total(scope, &self.counted())
    }

    /// The seconds spent in those requests, if they are timed in a known unit.
    pub fn time(&self, scope: &Scope<'_>) -> Option<f64> {
        let name = self.histogram.as_ref()?;
        let scale = scale_in_name(self.program.unit.unwrap_or(name), false)
            .or((self.program.unit == Some("s")).then_some(1.0))?;
        Some(scale * self.real_total(scope, &format!("{name}_sum")))
    }

    fn real_total(&self, scope: &Scope<'_>, name: &str) -> f64 {
        let series = self.narrow(scope).series(name);
        series.iter().filter(|one| one.value > 0.0 && !shape::is_of_probes(one)).map(|one| one.value).sum()
    }

    /// The scope without what the program counts twice, and without long-lived connections.
    pub fn narrow<'a>(&self, scope: &Scope<'a>) -> Scope<'a> {
        let counted = self.counted();
        let once = scope.narrowed_for(&counted, self.program.conditions);
        let are_no_repeats = self.program.repeats_by.is_some_and(|label| {
            scope.totals_by(&counted, label).values().any(|total| *total > SLACK * once.total(&counted))
        });
        let scope = if are_no_repeats { scope.clone() } else { once };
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
