//! The readings of each of a system's feeds.

use std::sync::Arc;

use super::counters::RequestCounters;
use super::levels::{Levels, Stretch};
use super::timing::{Cadence, Timing};
use crate::telemetry::{Measure, Role, SourceSpec};

#[derive(Debug)]
pub struct Stores {
    pub spec: Arc<SourceSpec>,
    pub by_feed: Vec<Store>,
}

#[derive(Debug)]
pub enum Store {
    Requests(RequestCounters),
    Levels(Levels),
}

impl Stores {
    pub fn new(spec: Arc<SourceSpec>, timing: Timing) -> Self {
        let by_feed = spec.feeds.iter().map(|feed| match feed.role {
            Role::Counter | Role::Rate | Role::Histogram | Role::Arrivals => {
                Store::Requests(RequestCounters::new(feed.role == Role::Rate))
            }
            _ => Store::Levels(Levels::new(timing)),
        });
        Self { by_feed: by_feed.collect(), spec }
    }

    /// The feed that counts the requests.
    pub fn requests(&self) -> Option<&RequestCounters> {
        self.by_feed.first()?.counters()
    }

    pub fn levels(&self, role: Role) -> Option<&Levels> {
        match self.by_feed.get(self.spec.feed_with(role)?)? {
            Store::Levels(levels) => Some(levels),
            Store::Requests(_) => None,
        }
    }

    /// The feeds that give a resource's utilization.
    pub fn loads(&self) -> impl Iterator<Item = &Levels> {
        self.spec.feeds.iter().filter(|feed| is_load(feed.role)).filter_map(|feed| self.levels(feed.role))
    }

    /// Whether the resource with this index is measured by a counter of its work, which stands still on a stale page.
    pub fn counts_work(&self, resource: usize) -> bool {
        [Measure::Busy, Measure::Held]
            .iter()
            .any(|&measure| self.levels(Role::Resource(resource, measure)).is_some())
    }

    pub fn await_more(&self, stretch: &Stretch, horizon: f64) -> bool {
        self.loads().any(|levels| levels.awaits(stretch, horizon))
    }
}

pub fn is_load(role: Role) -> bool {
    matches!(role, Role::Resource(_, measure) if Measure::LOADS.contains(&measure))
}

impl Store {
    pub fn counters(&self) -> Option<&RequestCounters> {
        match self {
            Self::Requests(counters) => Some(counters),
            Self::Levels(_) => None,
        }
    }

    pub fn newest(&self) -> f64 {
        match self {
            Self::Requests(counters) => counters.newest,
            Self::Levels(levels) => levels.newest,
        }
    }

    pub fn series(&self) -> usize {
        match self {
            Self::Requests(counters) => counters.series(),
            Self::Levels(levels) => levels.series(),
        }
    }

    pub fn cadence(&self) -> Cadence {
        match self {
            Self::Requests(counters) => counters.cadence(),
            Self::Levels(levels) => levels.cadence(),
        }
    }

    /// A label in which copies of one series differ, if any come twice.
    pub fn copies(&self) -> Option<&'static str> {
        match self {
            Self::Requests(counters) => counters.copies,
            Self::Levels(levels) => levels.copies(),
        }
    }
}
