//! The metrics about monitored systems. All are gauges. Their names are a promise to users.

/// A metric's name after `loadline_`, and its help.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Family {
    /// Its place in [`ALL`].
    pub index: usize,
    pub name: &'static str,
    /// The unit's suffix. A range has `_low` and `_high` before it.
    pub unit: &'static str,
    /// Beside the system's.
    pub labels: &'static [&'static str],
    pub ranged: bool,
    pub help: &'static str,
}

impl Family {
    /// The full name of the value, then those of the ends of its range if it has one.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let ends = if self.ranged { &["", "_low", "_high"][..] } else { &[""] };
        ends.iter().map(|end| format!("loadline_{}{end}{}", self.name, self.unit))
    }
}

macro_rules! families {
    ($($constant:ident $name:literal $unit:literal [$($label:ident)*] $ranged:literal $help:literal;)*) => {
        #[allow(non_camel_case_types, clippy::upper_case_acronyms, reason = "numbers the constants of the same names")]
        enum Index { $($constant),* }
        $(pub const $constant: Family =
            Family { index: Index::$constant as usize, name: $name, unit: $unit,
                     labels: &[$(stringify!($label)),*], ranged: $ranged, help: $help };)*
        pub const ALL: &[Family] = &[$($constant),*];
    };
}

families! {
    UP "up" "" [] false
        "Whether the system's metrics could be read.";
    ALERT "alert" "" [alert resource class] false
        "Whether the alert is firing.";
    MODEL_TRUSTED "model_trusted" "" [] false
        "Whether the model explains what is measured. 0 while it is learning.";
    UTILIZATION_ERROR "utilization_error" "_ratio" [] false
        "Mean absolute error of past predictions of utilization.";
    LATENCY_ERROR "latency_error" "_ratio" [] false
        "Mean relative error of past predictions of mean latency.";
    DEMAND "demand" "_seconds" [class resource] true
        "Time of one server that a request takes.";
    LOAD "offered_load" "_ratio" [resource] true
        "Work offered to the hottest replica over its capacity. May exceed 1.";
    CLASS_LOAD "class_load" "_ratio" [class resource] false
        "The class's part of the offered load.";
    BACKGROUND "background_load" "_ratio" [resource] false
        "The part of the offered load that no request causes.";
    UNEXPLAINED "unexplained_load" "_ratio" [resource] false
        "The part of the offered load that is measured now and that the model does not explain. May be negative.";
    UTILIZATION "observed_utilization" "_ratio" [resource] false
        "Utilization as measured lately, across all replicas.";
    SERVERS "servers" "" [resource] false
        "Servers in each replica.";
    SLOTS "slots" "" [resource] false
        "Slots in each replica. Only of a pool, and of the unseen limit.";
    REPLICAS "replicas" "" [resource] false
        "Replicas that share the work.";
    UNREAD_REPLICAS "unread_replicas" "" [] false
        "Replicas whose metrics are missing, late or stale, and which are taken to serve on.";
    STARTING_REPLICAS "starting_replicas" "" [] false
        "Replicas that are still warming up.";
    UNSERVED_RATE "unserved_rate" "" [class outcome] false
        "Requests a second that failed or were refused lately. Only of classes that had any.";
    UNSERVED "unserved" "_ratio" [] false
        "The share of all requests that failed or were refused lately.";
    REFUSAL_LIMIT "refusal_limit_rate" "" [] false
        "Requests served a second when the rest were last refused at a ceiling.";
    HEADROOM "headroom" "_ratio" [] false
        "How much more traffic of the present mix saturates a resource: 0.5 is half as much again.";
    ROOM "room" "_ratio" [] false
        "How much more traffic of the present mix saturates a resource or misses an SLO. Needs a trusted model.";
    PEAK_ROOM "daily_peak_room" "_ratio" [] false
        "The same at the last week's highest load, from a day of history or more.";
    ARRIVAL_RATE "arrival_rate" "" [class] false
        "Requests offered a second, smoothed.";
    SATURATION_RATE "saturation_rate" "" [class] true
        "Requests a second at which the class saturates a resource, with the others unchanged.";
    USABLE_RATE "usable_rate" "" [class] true
        "The most requests a second of the class that meet every SLO, with the others unchanged.";
    DRIVING_CLASS "driving_class" "" [class resource] false
        "1 for the class whose work on the resource grows most, or else is largest.";
    TIME_TO_SATURATION "time_to_saturation" "_seconds" [resource] true
        "Time until the offered load reaches 1. +Inf if that is not expected within the horizon.";
    SATURATION_PROBABILITY "saturation_probability" "" [resource] false
        "The chance of saturation within the horizon.";
    PEAK_LOAD "forecast_peak_load" "_ratio" [resource] false
        "The highest offered load expected within the horizon.";
    TIME_TO_PEAK_SATURATION "time_to_daily_peak_saturation" "_seconds" [resource] false
        "Time until the daily peak saturates, from a week of history or more. +Inf if not within a year.";
    RECOMMENDED_REPLICAS "recommended_replicas" "" [resource] false
        "The fewest replicas that meet every SLO at the forecast peak.";
    DESIRED_REPLICAS "desired_replicas" "" [] false
        "The replicas that an autoscaler should run now, to be ready for the load of `scale_up_time` ahead.";
    RELEASE_VERDICT "release_verdict" "" [new_release old_release verdict] false
        "1 for the latest release's verdict, at a largest loss of 5%: same, cheaper, dearer or unknown.";
    RELEASE_CAPACITY "release_capacity" "_ratio" [new_release old_release] true
        "The latest release's capacity over that of the one before, for the same mix on the same replicas.";
    RELEASE_COST "release_cost" "_ratio" [new_release old_release class resource] true
        "A class's cost in the latest release over its cost before. Only of classes that are shown to have changed.";
    RELEASE_RUNNING "release_running" "" [new_release old_release] false
        "Whether the latest release still runs. 0 after its canary was rolled back.";
    RELEASE_WAIT "release_wait" "_seconds" [new_release old_release] false
        "About how much longer an unknown verdict needs. Absent where waiting will not settle it.";
    RELEASE_WARM_UP "release_warm_up" "_seconds" [new_release old_release] false
        "The traffic that a replica of the latest release needs until it is warm.";
    STATE_RATE "mmpp_state_rate" "" [state] false
        "Requests a second in this arrival state.";
    STATE_PROBABILITY "mmpp_state_probability" "" [state] false
        "The share of time spent in this arrival state.";
    MMPP_LATENCY "mmpp_latency" "_seconds" [method percentile] false
        "Response time at the bottleneck, seen as an MMPP/M/1 queue.";
    LATENCY "predicted_latency" "_seconds" [class percentile] true
        "The model's percentile of the response time at the present load.";
    OBSERVED_LATENCY "observed_latency" "_seconds" [class percentile] false
        "The percentile in the recent latency histogram.";
    SLO_THRESHOLD "slo_threshold" "_seconds" [class percentile] false
        "The SLO's threshold.";
    SLO_VIOLATION "slo_violation_probability" "" [class percentile] false
        "The chance that a request now takes longer than the SLO's threshold.";
    TIME_TO_BREACH "time_to_slo_breach" "_seconds" [class percentile] true
        "Time until the percentile passes the SLO's threshold. +Inf if that is not expected within the horizon.";
    BREACH_PROBABILITY "slo_breach_probability" "" [class percentile] false
        "The chance that the percentile passes the SLO's threshold within the horizon.";
    PENALTY "expected_hourly_penalty" "" [] false
        "Penalties for an hour of late requests at the forecast peak.";
    CHEAPEST_REPLICAS "cheapest_replicas" "" [resource] false
        "The replicas with the lowest sum of cost and penalty at the forecast peak.";
}
