//! How a system's requests end and how its replicas are, as measured lately. This needs no model.

use serde::Serialize;

use crate::window::{Attendance, HotReplica, Name, Outcomes, Row, Window};

/// Requests fail when this share of all is not served; or the second of one class, which is the third of all.
const FAILING: (f64, f64, f64) = (0.05, 0.2, 0.01);
/// Fewer failures than this are chance.
const LEAST_FAILURES: f64 = 10.0;
/// The failing classes that are listed.
const MOST_CLASSES: usize = 20;

#[derive(Debug, Clone, Default, Serialize)]
pub struct Condition {
    /// `None` if no requests were read.
    pub requests: Option<Outcomes>,
    /// The classes with failed or refused requests, those with the most first.
    pub classes: Vec<FailingClass>,
    /// `None` where the source does not tell replicas apart.
    pub replicas: Option<Attendance>,
    pub hot: Vec<Hot>,
    /// The time that the requests were counted over.
    #[serde(skip)]
    pub seconds: f64,
    /// Whether far more requests than usual were not served.
    #[serde(skip)]
    pub is_unusual: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct FailingClass {
    pub name: Name,
    #[serde(flatten)]
    pub requests: Outcomes,
}

#[derive(Debug, Clone, Serialize)]
pub struct Hot {
    pub resource: Name,
    pub replica: HotReplica,
}

impl Condition {
    /// Over the last `span` seconds.
    pub fn of(window: &Window, span: f64) -> Self {
        let rows: Vec<Row> = window.last(span).filter(|row| row.has_requests).collect();
        let seconds: f64 = rows.iter().map(|row| row.duration).sum();
        let mean = |rate: &dyn Fn(u64) -> Option<f64>| {
            rows.iter().filter_map(|row| Some(rate(row.number)? * row.duration / seconds)).sum::<f64>()
        };
        let class = |(name, [failed, refused]): (Name, [_; 2])| {
            let served = window.class(&name).map_or(0.0, |class| mean(&|row| class.throughput(row)));
            FailingClass { name, requests: Outcomes { served, failed, refused } }
        };
        let mut classes: Vec<_> = window.outcomes().by_class(&rows).into_iter().map(class).collect();
        classes.sort_by(|a, b| b.requests.unserved().total_cmp(&a.requests.unserved()));
        let mut all =
            Outcomes { served: mean(&|row| Some(window.outcomes().at(row)?.served)), ..Outcomes::default() };
        for class in &classes {
            all.failed.add(class.requests.failed, 1.0);
            all.refused.add(class.requests.refused, 1.0);
        }
        classes.truncate(MOST_CLASSES);
        let since = window.latest().map(|row| row.time - span);
        let hot =
            window.resources().iter().filter(|resource| !resource.kind().is_pool()).filter_map(|resource| {
                Some(Hot { resource: resource.name().clone(), replica: resource.hot_replica()?.clone() })
            });
        Self {
            requests: (seconds > 0.0).then_some(all),
            classes,
            replicas: window.attendance().cloned(),
            hot: hot.collect(),
            seconds,
            is_unusual: window.outcomes().last_unusual() > since,
        }
    }

    /// The failures over the level that is worth an alert. `None` if no requests were read.
    pub fn failing(&self) -> Option<f64> {
        let all = self.requests?;
        let of_class = |class: &FailingClass| {
            (class.requests.share() / FAILING.1).min(class.requests.unserved() / all.total() / FAILING.2)
        };
        let worst = self.classes.iter().map(of_class).fold(all.share() / FAILING.0, f64::max);
        Some(worst.min(all.unserved() * self.seconds / LEAST_FAILURES))
    }

    /// Of one class, or of all requests: those that were not served, where they are more than chance.
    pub fn unserved(&self, class: Option<&Name>) -> Option<Outcomes> {
        let of_class = |name: &Name| Some(self.classes.iter().find(|class| class.name == *name)?.requests);
        class
            .map_or(self.requests, of_class)
            .filter(|requests| requests.unserved() * self.seconds >= LEAST_FAILURES)
    }

    pub fn unread(&self) -> usize {
        self.replicas.as_ref().map_or(0, |replicas| replicas.unread)
    }
}
