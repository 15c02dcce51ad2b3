//! What the demo shows at one moment, read from the daemon and the server as any client would read it.

use std::collections::HashMap;

use super::service;
use super::story::{CLASSES, HEAVY, Limit};
use crate::telemetry::Labels;
use crate::telemetry::exposition::{Line, Parser, Visitor};

/// The samples of a `/metrics` page, by name and by the values of the `system`, `class` and `resource` labels.
#[derive(Default)]
pub struct Page {
    name: String,
    values: HashMap<[String; 4], f64>,
}

impl Page {
    pub fn parse(text: &[u8]) -> Self {
        let (mut page, mut parser) = (Self::default(), Parser::default());
        parser.feed(text, &mut page);
        parser.finish(&mut page);
        page
    }

    /// A label that the series does not have is empty.
    pub fn get(&self, name: &str, system: &str, class: &str, resource: &str) -> Option<f64> {
        self.values.get(&[name, system, class, resource].map(String::from)).copied()
    }
}

impl Visitor for Page {
    fn wants(&mut self, name: &[u8]) -> bool {
        self.name = String::from_utf8_lossy(name).into();
        true
    }

    fn sample(&mut self, line: &Line<'_>) {
        self.values.insert(
            [
                self.name.clone(),
                line.value("system").into(),
                line.value("class").into(),
                line.value("resource").into(),
            ],
            line.value,
        );
    }

    fn broken(&mut self, _: usize, _: &[u8], _: &'static str) {}
}

#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// Seconds from the start.
    pub time: f64,
    pub limit: Limit,
    pub classes: [ClassView; CLASSES.len()],
    /// The load as the daemon sees it.
    pub load: Option<f64>,
    /// The same of the entry's CPU, where that is not the limit.
    pub cpu: Option<f64>,
    /// Where the limit is downstream: the rate of the growing class at the entry that reaches it, and an alert's cause.
    pub entry_limit: Option<f64>,
    pub cause: Option<String>,
    pub time_to_saturation: Option<f64>,
    /// The 95th percentile that the clients measured since the last snapshot.
    pub latency: Option<f64>,
    /// The share of the time so far in which the server had work and no core.
    pub starved: f64,
    pub alerts: Vec<Alert>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ClassView {
    pub rate: Option<f64>,
    pub demand: Option<f64>,
    pub demand_range: Option<(f64, f64)>,
    pub limit: Option<f64>,
    /// The cost of a request by the server's own account.
    pub true_cost: Option<f64>,
}

/// An alert that fires.
#[derive(Debug, Clone)]
pub struct Alert {
    pub name: String,
    pub explanation: String,
}

impl Snapshot {
    /// Gathers the daemon's page and its JSON about the system, the server's page, and the clients' measurements.
    pub fn new(
        time: f64,
        limit: Limit,
        daemon: &Page,
        system: &serde_json::Value,
        server: &Page,
        mut latencies: Vec<f64>,
    ) -> Self {
        let class = |name| {
            let get = |metric| {
                daemon
                    .get(metric, limit.system(), name, limit.name())
                    .or_else(|| daemon.get(metric, limit.system(), name, ""))
            };
            let served = server
                .get(&format!("{}_count", service::DURATIONS), "", name, "")
                .filter(|&count| count > 0.0);
            ClassView {
                rate: get("loadline_arrival_rate"),
                demand: get("loadline_demand_seconds"),
                demand_range: get("loadline_demand_low_seconds").zip(get("loadline_demand_high_seconds")),
                limit: get("loadline_saturation_rate"),
                true_cost: server
                    .get(service::TRUE_COST, "", name, "")
                    .zip(served)
                    .map(|(cost, count)| cost / count),
            }
        };
        let firing = system["alerts"].as_array().into_iter().flatten();
        let alert = |alert: &serde_json::Value| {
            Some(Alert {
                name: alert["alert"].as_str()?.into(),
                explanation: alert["explanation"].as_str()?.into(),
            })
        };
        latencies.sort_by(f64::total_cmp);
        Self {
            time,
            limit,
            classes: CLASSES.each_ref().map(|each| class(each.name)),
            load: daemon.get("loadline_offered_load_ratio", limit.system(), "", limit.name()),
            cpu: daemon
                .get(
                    "loadline_offered_load_ratio",
                    limit.relays().first().map_or(limit.system(), |entry| entry.name),
                    "",
                    Limit::Cpu.name(),
                )
                .filter(|_| limit != Limit::Cpu),
            time_to_saturation: daemon
                .get("loadline_time_to_saturation_seconds", limit.system(), "", limit.name())
                .filter(|time| time.is_finite()),
            entry_limit: daemon.get(
                "loadline_application_saturation_rate",
                "",
                limit.traffic()[HEAVY].name,
                "",
            ),
            cause: system["cause"].as_str().map(String::from),
            latency: latencies.get(latencies.len() * 95 / 100).copied(),
            starved: server.get(service::STARVED, "", "", "").unwrap_or(0.0) / time.max(1.0),
            alerts: firing.filter_map(alert).collect(),
        }
    }
}
