//! The `requests` and `resources` sections: which series mean what.

mod resource;

use std::collections::{BTreeMap, HashSet};
use std::path::Path;

use super::file::{self, File, Requests, System, Unit};
use super::values::{Amount, TextOr};
use super::yaml::{List, Place};
use super::{Fault, distinct_name, origin, refuse};
use crate::telemetry::{
    ClassRule, ClassRules, Expression, Feed, Measure, ONLY_CLASS, Origin, OutcomeRules, Pattern, Query, Role,
    SourceSpec, Tag, scale_in_name,
};

/// What to read for one entry of `systems`.
pub fn of(system: &System, file: &File, place: &Place, directory: &Path) -> Result<SourceSpec, Fault> {
    let Some(origin) = origin::of(system.scrape.as_ref(), system.prometheus.as_ref(), place, directory)?
    else {
        let message = "there is no source\nAdd `scrape: { urls: [URL] }` or `prometheus: { url: URL }`.";
        return refuse(place.clone(), message);
    };
    let labels: BTreeMap<_, _> = file.labels.0.iter().chain(&system.labels.0).cloned().collect();
    let for_each = label_names(&system.for_each.0, place.key("for_each"))?;
    if let Some(name) = for_each.iter().find(|name| labels.contains_key(*name)) {
        return refuse(
            place.key("for_each"),
            format!("`{name}` is in both `for_each` and `labels`\nKeep one."),
        );
    }
    let requests = system.requests.as_ref();
    let spec = SourceSpec {
        origins: vec![origin],
        feeds: Vec::new(),
        classes: ClassRules::default(),
        outcomes: outcomes(
            requests.and_then(|it| it.outcome.as_ref()),
            place.key("requests").key("outcome"),
        )?,
        tags: Vec::new(),
        unit_is_stated: requests.is_some_and(|it| it.unit.is_some()),
        counts_requests: requests.is_some(),
        resources: Vec::new(),
        for_each,
        labels: labels.into_iter().collect(),
    };
    let mut builder = Builder { spec, system: place };
    match requests {
        Some(requests) => builder.requests(requests).and_then(|()| builder.classes(requests))?,
        None => builder.stand_in(system, file)?,
    }
    if system.resources.is_empty() {
        let message = "there are no resources\nAdd `{ name: cpu, busy_seconds: process_cpu_seconds_total }`.";
        return refuse(place.key("resources"), message);
    }
    let mut names = HashSet::new();
    for (index, resource) in system.resources.iter().enumerate() {
        distinct_name(&resource.name, &mut names, &place.key("resources").index(index))?;
        builder.resource(index, resource, directory)?;
    }
    builder.tag(Tag::Release, system.release.as_ref())?;
    builder.tag(Tag::Zone, system.zone.as_ref())?;
    Ok(builder.spec)
}

fn outcomes(written: Option<&TextOr<file::Outcome>>, place: Place) -> Result<OutcomeRules, Fault> {
    let patterns = |texts: &Option<List<String>>| {
        Some(texts.as_ref()?.0.iter().map(|text| Pattern::new(text)).collect())
    };
    let rules = match written {
        None => OutcomeRules::default(),
        Some(TextOr::Text(label)) => OutcomeRules { label: Some(label.clone()), ..OutcomeRules::default() },
        Some(TextOr::Full(file::Outcome { label, failed, refused })) => {
            OutcomeRules { label: label.clone(), failed: patterns(failed), refused: patterns(refused) }
        }
    };
    label_names(rules.label.as_slice(), place)?;
    Ok(rules)
}

/// Where the feed with this role is written.
pub fn place(role: Role, system: &Place) -> Place {
    let owner = match role {
        Role::Resource(index, _) => system.key("resources").index(index),
        Role::Population(Some(index)) => system.key("requests").key("classes").index(index),
        Role::Tag(_) => system.clone(),
        _ => system.key("requests"),
    };
    owner.key(role.key())
}

struct Builder<'a> {
    spec: SourceSpec,
    system: &'a Place,
}

impl Builder<'_> {
    fn requests(&mut self, requests: &Requests) -> Result<(), Fault> {
        let place = self.system.key("requests");
        if requests.histogram.is_none() && requests.counter.is_none() && requests.rate.is_none() {
            return refuse(
                place,
                "nothing counts the requests\nAdd `histogram:` or `counter:` with a metric's name.",
            );
        }
        if requests.counter.is_some() && requests.rate.is_some() {
            return refuse(place.key("rate"), "both `counter` and `rate` are given\nKeep `counter`.");
        }
        if requests.histogram.is_some() && requests.latency.is_some() {
            return refuse(
                place.key("latency"),
                "both `histogram` and `latency` are given\nKeep `histogram`.",
            );
        }
        if requests.unit.is_some() && requests.histogram.is_none() && requests.latency.is_none() {
            return refuse(
                place.key("unit"),
                "`unit` applies to `histogram` or `latency`, and neither is given",
            );
        }
        let feeds = [
            (Role::Counter, &requests.counter),
            (Role::Rate, &requests.rate),
            (Role::Histogram, &requests.histogram),
            (Role::Latency, &requests.latency),
            (Role::Arrivals, &requests.arrivals),
            (Role::InFlight, &requests.in_flight),
        ];
        for (role, text) in feeds {
            if let Some(text) = text {
                self.feed(role, text, 0)?;
                if matches!(role, Role::Histogram | Role::Latency) {
                    self.scale(requests.unit, &place)?;
                }
            }
        }
        Ok(())
    }

    /// For a system without requests, its first resource's work sets the pace of the samples and names the replicas.
    fn stand_in(&mut self, system: &System, file: &File) -> Result<(), Fault> {
        if file.graph.is_none() && file.systems.iter().all(|other| other.calls.0.is_empty()) {
            let message = "`requests` is missing\nAdd it, or name this system in another's `calls` so that it takes that one's classes.";
            return refuse(self.system.clone(), message);
        }
        let Some(first) = system.resources.first() else { return Ok(()) };
        let place = self.system.key("resources").index(0);
        let is_apart = first.scrape.is_some() || first.prometheus.is_some() || first.for_each.is_some();
        let counter =
            first.busy_seconds.as_ref().or(first.idle_seconds.as_ref()).map(|text| (Role::Counter, text));
        let Some((role, text)) =
            counter.or(first.utilization.as_ref().map(|text| (Role::Rate, text))).filter(|_| !is_apart)
        else {
            return refuse(
                place,
                "without `requests`, the first resource must be a CPU or a disk, with the system's own source and `for_each`",
            );
        };
        self.feed(role, text, 0).map_err(|fault| Fault { place, ..fault })
    }

    fn classes(&mut self, requests: &Requests) -> Result<(), Fault> {
        let place = self.system.key("requests");
        self.spec.classes.labels = label_names(&requests.class_labels.0, place.key("class_labels"))?;
        self.spec.classes.ignore = requests.ignore.0.iter().map(|text| Pattern::new(text)).collect();
        for (index, class) in requests.classes.iter().enumerate() {
            let place = place.key("classes").index(index);
            if class.name.is_empty() {
                return refuse(place.key("name"), "the name is empty");
            }
            if class.r#match.0.is_empty() && class.population.is_none() {
                return refuse(
                    place,
                    format!("the class `{}` says nothing\nAdd `match: {{ LABEL: PATTERN }}`.", class.name),
                );
            }
            let patterns =
                class.r#match.0.iter().map(|(label, text)| (label.clone(), Pattern::new(text))).collect();
            let population = self.amount(class.population.as_ref(), Role::Population(Some(index)), 0)?;
            self.spec.classes.rules.push(ClassRule {
                name: class.name.as_str().into(),
                patterns,
                population,
            });
        }
        if self.spec.classes.is_single() && !requests.ignore.0.is_empty() {
            let message =
                "`ignore` needs `class_labels`\nOr leave requests out in the selector: {route!=\"/health\"}.";
            return refuse(place.key("ignore"), message);
        }
        if let population @ Some(_) = self.amount(requests.population.as_ref(), Role::Population(None), 0)? {
            if !self.spec.classes.is_single() {
                let message = "one number cannot be the population of several classes\n\
                               Give each its own: `classes: [{ name: NAME, population: 20 }]`.";
                return refuse(place.key("population"), message);
            }
            self.spec.classes.rules.push(ClassRule {
                name: ONLY_CLASS.into(),
                patterns: Vec::new(),
                population,
            });
        }
        Ok(())
    }

    fn tag(&mut self, tag: Tag, written: Option<&TextOr<file::Tag>>) -> Result<(), Fault> {
        let (label, metric) = match written {
            None => return Ok(()),
            Some(TextOr::Text(label)) => (label, None),
            Some(TextOr::Full(file::Tag { label, metric })) => (label, metric.as_ref()),
        };
        label_names(std::slice::from_ref(label), place(Role::Tag(tag), self.system))?;
        self.spec.tags.push((tag, label.clone()));
        metric.map_or(Ok(()), |metric| self.feed(Role::Tag(tag), metric, 0))
    }

    /// The number, if the amount is one. A metric becomes a feed.
    fn amount(&mut self, amount: Option<&Amount>, role: Role, origin: usize) -> Result<Option<f64>, Fault> {
        match amount {
            None => Ok(None),
            Some(Amount::Metric(text)) => self.feed(role, text, origin).map(|()| None),
            Some(Amount::Number(number)) if *number > 0.0 && *number <= 1e9 => Ok(Some(*number)),
            Some(Amount::Number(number)) => refuse(
                place(role, self.system),
                format!("`{}` is {number}, and must be above 0 and at most 1e9", role.key()),
            ),
        }
    }

    fn feed(&mut self, role: Role, text: &str, origin: usize) -> Result<(), Fault> {
        let fault = |message: String| Fault { place: place(role, self.system), message };
        let scraped = matches!(self.spec.origins.get(origin), Some(Origin::Scrape(_)));
        let (query, rewrites) = match Query::parse(text).map_err(fault)? {
            Query::Expression(Expression { relabelled: Some((selector, rewrites)), .. }) => {
                (Query::Selector(selector), rewrites)
            }
            query => (query, Vec::new()),
        };
        let (role, query) = match (role, query) {
            (
                Role::Resource(index, measure @ (Measure::Servers | Measure::MaxServers)),
                Query::Expression(Expression { counted: Some(selector), .. }),
            ) => {
                let count =
                    if measure == Measure::Servers { Measure::ServerCount } else { Measure::MaxServerCount };
                (Role::Resource(index, count), Query::Selector(selector))
            }
            (_, Query::Expression(Expression { differencing: Some(function), .. }))
                if role.is_cumulative() =>
            {
                let gauge = match role {
                    Role::Counter | Role::Histogram => {
                        " Only a gauge of requests a second goes under `rate`."
                    }
                    Role::Resource(_, Measure::Busy | Measure::Idle) => {
                        " A busy share goes under `utilization`."
                    }
                    Role::Resource(_, Measure::Held) => " A gauge of slots in use goes under `in_use`.",
                    _ => "",
                };
                return Err(fault(format!(
                    "`{}` takes a counter, and {function}() does not give one\n\
                     Select the counter itself, and loadline differences it.{gauge}",
                    role.key()
                )));
            }
            (_, Query::Expression(_)) if scraped => {
                return Err(fault(format!(
                    "`{text}` is an expression, which only a `prometheus` source can evaluate\n\
                     Give a plain selector. loadline adds up its series."
                )));
            }
            (Role::Histogram, Query::Selector(selector)) => {
                let name = selector
                    .name()
                    .ok_or_else(|| fault("`histogram` needs one metric's name, not a pattern".into()))?;
                let base = ["_bucket", "_count", "_sum"].iter().find_map(|suffix| name.strip_suffix(suffix));
                if selector.conditions().any(|condition| condition.name == "le") {
                    return Err(fault(
                        "`histogram` needs all of its buckets\nRemove the condition on `le`.".into(),
                    ));
                }
                (role, Query::Selector(selector.renamed(base.unwrap_or(name))))
            }
            other => other,
        };
        self.spec.feeds.push(Feed { role, query, rewrites, origin, scale: 1.0 });
        Ok(())
    }

    /// Sets the unit of the feed that was added last.
    fn scale(&mut self, unit: Option<Unit>, owner: &Place) -> Result<(), Fault> {
        let Some(feed) = self.spec.feeds.last_mut() else { return Ok(()) };
        let is_share = matches!(feed.role, Role::Resource(_, Measure::Utilization));
        feed.scale = match (unit, is_share) {
            (None, _) => feed
                .query
                .selector()
                .and_then(|selector| scale_in_name(selector.name()?, is_share))
                .unwrap_or(1.0),
            (Some(Unit::S), false) | (Some(Unit::Ratio), true) => 1.0,
            (Some(Unit::Ms), false) => 1e-3,
            (Some(Unit::Us), false) => 1e-6,
            (Some(Unit::Ns), false) => 1e-9,
            (Some(Unit::Percent), true) => 0.01,
            (Some(_), true) => {
                return refuse(owner.key("unit"), "the unit of `utilization` is `ratio` or `percent`");
            }
            (Some(_), false) => {
                return refuse(
                    owner.key("unit"),
                    format!("the unit of `{}` is `s`, `ms`, `us` or `ns`", feed.role.key()),
                );
            }
        };
        Ok(())
    }
}

fn label_names(names: &[String], place: Place) -> Result<Vec<String>, Fault> {
    for (index, name) in names.iter().enumerate() {
        if name.is_empty() || name.contains([',', ' ']) {
            return refuse(
                place,
                format!("`{name}` is not a label name\nWrite several as a list: [method, route]."),
            );
        }
        if names[..index].contains(name) {
            return refuse(place, format!("the label `{name}` is listed twice"));
        }
    }
    Ok(names.to_vec())
}
