//! The parts of an alert that say what causes it and what would cure it.

use crate::calibrate::{Sharing, Tiers};
use crate::predict::capacity::with_one_more;
use crate::predict::clock::LocalClock;
use crate::predict::forecast::Precedent;
use crate::predict::risk::Findings;
use crate::words::{number, rate, seconds};

/// A class is said to have grown once this share of its expected rise has come.
const BEGUN: f64 = 0.1;
/// More capacity is offered as a cure if it raises the limit by this factor.
const HELPS: f64 = 1.01;
/// The classes that are named as hard to tell from the driver.
const MOST_NAMED: usize = 3;

pub struct Causes<'a> {
    pub system: &'a str,
    pub tiers: &'a Tiers,
    pub clock: &'a LocalClock,
}

impl Causes<'_> {
    /// A resource as the subject of a sentence.
    pub fn subject(&self, resource: &str) -> String {
        match (self.tiers.is_inferred(resource), self.tiers.is_pool(resource)) {
            (true, _) => format!("a limit that no metric shows ({resource})"),
            (false, true) => format!("the pool {resource}"),
            (false, false) => resource.into(),
        }
    }

    /// "costs 160 ms of cpu a request".
    pub fn cost(&self, resource: &str, demand: f64) -> String {
        match (self.tiers.is_inferred(resource), self.tiers.is_pool(resource)) {
            (true, _) => format!("holds that limit for {} a request", seconds(demand)),
            (false, true) => format!("holds a slot of {resource} for {} a request", seconds(demand)),
            (false, false) => format!("costs {} of {resource} a request", seconds(demand)),
        }
    }

    /// That more replicas will not help, if they all share the resource.
    pub fn is_shared(&self, resource: &str) -> Option<String> {
        let since = match self.tiers.is_inferred(resource) {
            true => "if they all share it, as they do a lock in a database".into(),
            false => format!("since they all share {resource}"),
        };
        (self.tiers.sharing(resource) == Sharing::Shared)
            .then(|| format!("More replicas of {} will not help, {since}.", self.system))
    }

    /// "/download grew from 2 to 3.9 req/s and costs 160 ms of cpu a request".
    pub fn driver(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (now, ahead) = (&findings.now, &findings.loads[resource]);
        let (class, fit) = (ahead.driver?, &now.calibration.resources[resource]);
        let (earlier, present) = (findings.forecast.earlier[class], now.rates[class]);
        let peak = findings.forecast.rates(ahead.peak)[class];
        let traffic = match (ahead.growing, ahead.precedent.map(|precedent| self.precedent(precedent))) {
            (true, Some(precedent)) => {
                format!("is expected to rise from {} to {}, {precedent},", number(present), rate(peak))
            }
            (true, None) if present - earlier >= BEGUN * (peak - earlier) => {
                format!("grew from {} to {}", number(earlier), rate(present))
            }
            (true, None) => format!("is expected to rise from {} to {}", number(present), rate(peak)),
            (false, _) => format!("does the most work, at {},", rate(present)),
        };
        let name = &now.calibration.classes[class].name;
        let doubt = now.calibration.inseparable.iter().find(|group| group.contains(name)).map(|group| {
            let others: Vec<&str> =
                group.iter().filter(|other| *other != name).map(|other| &**other).take(MOST_NAMED).collect();
            format!(" (a rough figure: its work cannot be told from that of {})", others.join(", "))
        });
        Some(format!(
            "{name} {traffic} and {}{}",
            self.cost(&fit.name, fit.demands[class].value),
            doubt.unwrap_or_default()
        ))
    }

    /// "as at 02:00 on each of the last 5 days (UTC)".
    fn precedent(&self, precedent: Precedent) -> String {
        let minute = |time: i64| self.clock.time_of_day(time) / 60;
        let (time, when) = match precedent {
            Precedent::Hours { time } => {
                return format!("as at minute {} of the last hours", minute(time) % 60);
            }
            Precedent::Days { time, count: 1 } => (time, "yesterday".into()),
            Precedent::Days { time, count } => (time, format!("on each of the last {count} days")),
            Precedent::Weeks { time, count: 1 } => (time, "a week ago".into()),
            Precedent::Weeks { time, count } => {
                (time, format!("on this day of each of the last {count} weeks"))
            }
        };
        format!(
            "as at {:02}:{:02} {when} ({})",
            minute(time) / 60,
            minute(time) % 60,
            self.clock.abbreviation(time)
        )
    }

    /// The driver, its limit, and what one more replica, core or slot does to that.
    pub fn cause_and_cure(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (cause, class, now) =
            (self.driver(findings, resource)?, findings.loads[resource].driver?, &findings.now);
        let fit = &now.calibration.resources[resource];
        let more = match fit.replicas > 1 {
            true if self.tiers.sharing(&fit.name) == Sharing::Own => "replica".into(),
            true => format!("replica of {}", fit.name),
            false if self.tiers.is_pool(&fit.name) => "slot".into(),
            false if fit.name.to_lowercase().contains("cpu") => "core".into(),
            false => format!("server of {}", fit.name),
        };
        let (present, raised) = (now.class_limit(class), with_one_more(now, resource).class_limit(class));
        let cure = raised
            .filter(|&raised| raised > HELPS * present.unwrap_or(0.0) && !self.tiers.is_inferred(&fit.name));
        let cure = cure
            .map(|raised| format!(" One more {more} raises its limit to {}.", rate(raised)))
            .unwrap_or_default();
        let present = present.map(|limit| format!("; its limit is {}", rate(limit))).unwrap_or_default();
        Some(format!("{cause}{present}.{cure}"))
    }
}
