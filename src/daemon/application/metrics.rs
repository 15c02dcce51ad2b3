//! The application's metrics. A limit that depends on a system that is not known is absent.

use prometheus::{GaugeVec, Opts, Registry, Result};

use super::Live;

pub fn register(live: &Live, registry: &Registry) -> Result<()> {
    let gauge = |name: &str, help: &str, labels: &[&str]| {
        let gauge = GaugeVec::new(Opts::new(format!("loadline_{name}"), help), labels)?;
        registry.register(Box::new(gauge.clone())).map(|()| gauge)
    };
    let help =
        "Always 1, for a system with an alert of overload. Alerts that have one cause have the same `cause`.";
    let cause = gauge("alert_cause", help, &["system", "cause", "origin", "state"])?;
    for (system, blame) in live.blames() {
        let state = if blame.is_saturated { "saturated" } else { "at_risk" };
        cause.get_metric_with_label_values(&[&system, &*blame.name(), &*blame.origin, state])?.set(1.0);
    }

    let Some(view) = live.view() else { return Ok(()) };
    let of_traffic =
        |name: &str, help: &str| gauge(&format!("application_{name}"), help, &["entry", "class"]);
    let rate = of_traffic(
        "arrival_rate",
        "Requests a second at an entry: of one class, or of all where `class` is empty.",
    )?;
    let limits = [
        of_traffic(
            "saturation_rate",
            "The rate of that traffic at which some system saturates, with the present replicas.",
        )?,
        of_traffic("saturation_rate_low", "The low end of the range of that rate.")?,
        of_traffic("saturation_rate_high", "The high end of the range of that rate.")?,
    ];
    let scaled =
        of_traffic("scaled_saturation_rate", "The same with the most replicas that the autoscalers allow.")?;
    let limited_by = gauge(
        "application_limited_by",
        "Always 1, for the system that saturates first.",
        &["entry", "class", "system"],
    )?;
    let entries = view.plan.entries.iter().map(|entry| (&*entry.name, "", &entry.traffic));
    for (entry, class, traffic) in
        entries.chain(view.plan.classes.iter().map(|class| (&*class.system, &*class.name, &class.traffic)))
    {
        let set = |gauge: &GaugeVec, value: f64| {
            gauge.get_metric_with_label_values(&[entry, class]).map(|own| own.set(value))
        };
        set(&rate, traffic.rate)?;
        // The client library writes infinity in a spelling that not every parser takes.
        let ends =
            traffic.limit.saturation_rate.into_iter().flat_map(|limit| [limit.value, limit.low, limit.high]);
        let most = traffic.at_max_replicas.saturation_rate.map(|limit| (&scaled, limit.value));
        limits
            .iter()
            .zip(ends)
            .chain(most)
            .filter(|(_, value)| value.is_finite())
            .try_for_each(|(gauge, value)| set(gauge, value))?;
        if let Some(system) = &traffic.limit.limited_by {
            limited_by.get_metric_with_label_values(&[entry, class, &**system])?.set(1.0);
        }
    }
    Ok(())
}
