//! The daemon's metrics about itself.

use std::sync::Arc;

use prometheus::core::Collector;
use prometheus::{
    Counter, CounterVec, Gauge, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts,
    Registry, Result, TextEncoder,
};

use super::system::System;
use super::{Shared, clock, process};

const DURATION_BOUNDS: [f64; 9] = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0];

/// What is counted as it happens. The rest is looked up when `/metrics` is read.
pub struct OwnMetrics {
    registry: Registry,
    pub scrape_duration: Histogram,
    pub assessment_duration: Histogram,
    pub assessment_errors: IntCounter,
    pub dropped_samples: IntCounter,
    pub reload_successful: Gauge,
    pub reload_time: Gauge,
    pub http_requests: IntCounterVec,
}

impl OwnMetrics {
    pub fn new() -> Result<Self> {
        let registry = Registry::new();
        let durations = |name, help| {
            add(
                &registry,
                Histogram::with_opts(HistogramOpts::new(name, help).buckets(DURATION_BOUNDS.into())),
            )
        };
        let counter = |name, help| add(&registry, IntCounter::new(name, help));
        let gauge = |name, help| add(&registry, Gauge::new(name, help));
        let build = Opts::new("loadline_build_info", "Always 1, with the version as a label.");
        add(&registry, Gauge::with_opts(build.const_label("version", env!("CARGO_PKG_VERSION"))))?.set(1.0);
        gauge("process_start_time_seconds", "When the process started, in Unix time.")?
            .set(clock::wall().floor());
        let requests = Opts::new("loadline_http_requests_total", "HTTP requests answered.");
        Ok(Self {
            scrape_duration: durations(
                "loadline_scrape_duration_seconds",
                "Time to read one config entry's source.",
            )?,
            assessment_duration: durations(
                "loadline_assessment_duration_seconds",
                "Time to assess one system.",
            )?,
            assessment_errors: counter("loadline_assessment_errors_total", "Assessments that failed.")?,
            dropped_samples: counter(
                "loadline_dropped_samples_total",
                "Samples dropped because assessments fell behind.",
            )?,
            reload_successful: gauge(
                "loadline_config_last_reload_successful",
                "Whether the last config read was good.",
            )?,
            reload_time: gauge(
                "loadline_config_last_reload_success_timestamp_seconds",
                "When a good config was last read, in Unix time.",
            )?,
            http_requests: add(&registry, IntCounterVec::new(requests, &["code"]))?,
            registry,
        })
    }
}

/// All of the daemon's own metrics, in the Prometheus text format.
pub fn render(shared: &Shared, systems: &[Arc<System>]) -> Result<String> {
    let now = Registry::new();
    let gauge =
        |name: &str, help: &str, value| add(&now, Gauge::new(name, help)).map(|gauge| gauge.set(value));
    let counter = |name: &str, help: &str, value| {
        add(&now, Counter::new(name, help)).map(|counter| counter.inc_by(value))
    };
    gauge("loadline_systems", "Systems that this daemon watches.", systems.len() as f64)?;
    counter("loadline_clock_steps_total", "Steps of the wall clock.", shared.clock.steps() as f64)?;
    if let Some(store) = &shared.store {
        gauge("loadline_storage_up", "Whether the last write to storage succeeded.", store.is_up().into())?;
        gauge("loadline_storage_size_bytes", "Size of the stored state.", store.size() as f64)?;
        counter(
            "loadline_storage_errors_total",
            "Reads and writes of storage that failed.",
            store.errors() as f64,
        )?;
    }
    counter("process_cpu_seconds_total", "CPU time used by the process.", process::cpu_seconds())?;
    for (name, help, value) in process::gauges() {
        gauge(name, help, value)?;
    }

    let errors = Opts::new("loadline_scrape_errors_total", "Reads of a system's source that failed.");
    let errors = add(&now, CounterVec::new(errors, &["system"]))?;
    let success = Opts::new(
        "loadline_last_success_timestamp_seconds",
        "When a system's source was last read, in Unix time.",
    );
    let success = add(&now, GaugeVec::new(success, &["system"]))?;
    let assessed = Opts::new(
        "loadline_last_assessment_timestamp_seconds",
        "When the assessment that a system's metrics come from was made, in Unix time.",
    );
    let assessed = add(&now, GaugeVec::new(assessed, &["system"]))?;
    for system in systems {
        let (health, labels) = (system.health(), [&system.identity.name]);
        errors.get_metric_with_label_values(&labels)?.inc_by(health.errors as f64);
        for (gauge, time) in [(&success, health.last_success), (&assessed, system.assessed_at())] {
            if let Some(time) = time {
                gauge.get_metric_with_label_values(&labels)?.set((time * 1e3).round() / 1e3);
            }
        }
    }
    super::application::metrics::register(&shared.application, &now)?;
    let mut families = shared.metrics.registry.gather();
    families.extend(now.gather());
    TextEncoder::new().encode_to_string(&families)
}

fn add<C: Collector + Clone + 'static>(registry: &Registry, collector: Result<C>) -> Result<C> {
    let collector = collector?;
    registry.register(Box::new(collector.clone()))?;
    Ok(collector)
}
