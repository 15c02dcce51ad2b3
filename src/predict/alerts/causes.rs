//! The parts of an alert that say what causes it and what would cure it.

use crate::calibrate::{Sharing, Tiers};
use crate::predict::capacity::{sentences, with_one_more};
use crate::predict::clock::LocalClock;
use crate::predict::forecast::Precedent;
use crate::predict::risk::Findings;
use crate::words::{number, percent, rate, seconds, span};

/// A class is said to have grown once this share of its expected rise has come.
const BEGUN: f64 = 0.1;
/// More capacity is offered as a cure if it raises the limit by this factor.
const HELPS: f64 = 1.01;
/// The classes that are named as hard to tell from the driver.
const MOST_NAMED: usize = 3;
/// Unexplained work is named from this load, and a background that the fit knows of from the second.
const WORTH_NAMING: (f64, f64) = (0.05, 0.25);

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

    /// "35% of cpu is not explained by the requests", where that is part of the trouble.
    pub fn other_work(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (fit, other) = (&findings.now.calibration.resources[resource], findings.loads[resource].other);
        let (name, load) = (&fit.name, fit.other_load());
        if other.of_failures >= WORTH_NAMING.0.max(0.5 * load) {
            return Some(format!(
                "Failed and refused requests take {} of {name}.",
                percent(other.of_failures)
            ));
        }
        let sixth = findings.forecast.grid.horizon / 6.0;
        let growth = other
            .rise
            .map(|rise| format!("grows by {} of {name} in {}", percent(rise.slope * sixth), span(sixth)));
        let causes = match self.tiers.is_pool(name) {
            true => "slots are held for longer, as when another service is slow, or by other work",
            false => "it is other work, or requests have become dearer",
        };
        let is_large = fit.unexplained_load() >= WORTH_NAMING.0 || load >= WORTH_NAMING.1;
        let amount = format!("{} of {name} is not explained by the traffic", percent(load.max(0.0)));
        match (is_large, growth) {
            (true, Some(growth)) => Some(format!("{amount}, and that {growth}: {causes}.")),
            (true, None) => Some(format!("{amount}: {causes}.")),
            (false, growth) => Some(format!("Work that the traffic does not explain {}: {causes}.", growth?)),
        }
    }

    /// Other work, and the driver. Of a trusted model also its limit, and what one more replica, core or slot does to that.
    pub fn cause_and_cure(&self, findings: &Findings, resource: usize) -> Option<String> {
        let class = match findings.is_trusted() {
            true => self.driver_and_cure(findings, resource),
            false => {
                self.driver(findings, resource).map(|cause| format!("{cause}, by a model that is in doubt."))
            }
        };
        Some(sentences::joined([self.other_work(findings, resource), class])).filter(|text| !text.is_empty())
    }

    fn driver_and_cure(&self, findings: &Findings, resource: usize) -> Option<String> {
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
