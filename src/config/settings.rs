//! The settings of predictions: timing, sensitivity and SLOs.

use super::file::{self, File, System, Timing};
use super::values::Number;
use super::yaml::{Entries, Place, Seconds};
use super::{Fault, refuse, timezone};
use crate::predict::{Settings, Slo};
use crate::telemetry::{RESERVED_LABELS, is_plain_name};
use crate::words::{number, span};

/// The largest `max_classes`.
pub const MOST_CLASSES: u16 = 200;
const DAY: f64 = 86_400.0;
/// Fewer samples than this support no estimate, and more make each assessment slow.
const WINDOW_SAMPLES: std::ops::RangeInclusive<f64> = 20.0..=100_000.0;
/// The default window holds this many samples when they are frequent, and never fewer than a quarter of it.
const USUAL_SAMPLES: f64 = 480.0;

/// Checks the keys that stand both at the top of the file and in a system.
pub fn validate(timing: &Timing, labels: &Entries<String>, place: &Place) -> Result<(), Fault> {
    let durations = [
        ("interval", timing.interval, DAY),
        ("assess_every", timing.assess_every, 7.0 * DAY),
        ("window", timing.window, 366.0 * DAY),
        ("horizon", timing.horizon, 366.0 * DAY),
        ("scale_up_time", timing.scale_up_time, DAY),
    ];
    for (key, value, most) in durations {
        if let Some(Seconds(value)) = value.filter(|value| !(0.1..=most).contains(&value.0)) {
            let message = format!("`{key}` is {}, and must be from 100 ms to {}", span(value), span(most));
            return refuse(place.key(key), message);
        }
    }
    if timing.sensitivity.is_some_and(|value| !(0.0..=1.0).contains(&value.0)) {
        let message = "`sensitivity` must be from 0 to 1\n0 gives the fewest false alerts, and 1 the earliest warnings.";
        return refuse(place.key("sensitivity"), message);
    }
    if timing.max_classes.is_some_and(|Number(count)| {
        !(2.0..=f64::from(MOST_CLASSES)).contains(&count) || count.fract() != 0.0
    }) {
        return refuse(
            place.key("max_classes"),
            format!("`max_classes` must be a whole number from 2 to {MOST_CLASSES}"),
        );
    }
    money(timing.cost, place, "cost")?;
    for (name, _) in &labels.0 {
        let place = place.key("labels").key(name);
        if !is_plain_name(name) || name.starts_with("__") {
            return refuse(
                place,
                format!("`{name}` is not a label name\nUse letters, digits and underscores."),
            );
        }
        if RESERVED_LABELS.contains(&name.as_str()) {
            return refuse(place, format!("loadline sets the label `{name}` itself\nChoose another name."));
        }
    }
    Ok(())
}

/// A system's settings: its own, or else the file's, or else the defaults.
pub fn of(system: &System, file: &File, place: &Place) -> Result<Settings, Fault> {
    let (own, global, usual) = (system.timing(), file.timing(), Settings::default());
    validate(&own, &system.labels, place)?;
    let seconds = |key: fn(&Timing) -> Option<Seconds>| key(&own).or(key(&global)).map(|value| value.0);
    let set_at =
        |key: &str, own: Option<Seconds>| if own.is_some() { place.key(key) } else { Place::root().key(key) };

    let interval = seconds(|timing| timing.interval).unwrap_or(usual.interval);
    let assess_every = seconds(|timing| timing.assess_every).unwrap_or(4.0 * interval);
    if assess_every < interval {
        let message = format!("`assess_every` is shorter than the interval of {}", span(interval));
        return refuse(set_at("assess_every", own.assess_every), message);
    }
    let usual_window = usual.window.min(USUAL_SAMPLES * interval).max(USUAL_SAMPLES / 4.0 * interval);
    let window = seconds(|timing| timing.window).unwrap_or(usual_window);
    let samples = (window / interval).round();
    if !WINDOW_SAMPLES.contains(&samples) {
        let message = format!(
            "a `window` of {} holds {} samples, and must hold from {} to {}\nTry {}, or leave it out.",
            span(window),
            number(samples),
            WINDOW_SAMPLES.start(),
            WINDOW_SAMPLES.end(),
            span(usual_window)
        );
        return refuse(set_at("window", own.window), message);
    }
    let zone = system
        .timezone
        .as_ref()
        .map(|name| (name, place.clone()))
        .or(file.timezone.as_ref().map(|name| (name, Place::root())));
    let clock = zone
        .map(|(name, owner)| timezone::clock(name).or_else(|message| refuse(owner.key("timezone"), message)));
    Ok(Settings {
        interval,
        assess_every,
        window,
        horizon: seconds(|timing| timing.horizon).unwrap_or(usual.horizon),
        sensitivity: own.sensitivity.or(global.sensitivity).map_or(usual.sensitivity, |value| value.0),
        max_classes: own
            .max_classes
            .or(global.max_classes)
            .map_or(usual.max_classes, |count| count.0 as usize),
        slos: slos(&system.slos, &place.key("slos"))?,
        replica_cost: own.cost.or(global.cost).map(|cost| cost.0),
        scale_up_time: seconds(|timing| timing.scale_up_time).unwrap_or(usual.scale_up_time),
        shared: system
            .resources
            .iter()
            .filter_map(|it| Some((it.name.as_str().into(), it.shared?)))
            .collect(),
        guesses: super::guesses::of(system, place)?,
        clock: clock.transpose()?.unwrap_or_default(),
    })
}

fn slos(written: &[file::Slo], list: &Place) -> Result<Vec<Slo>, Fault> {
    let mut slos: Vec<Slo> = Vec::new();
    for (index, slo) in written.iter().enumerate() {
        let (place, percentile) = (list.index(index), slo.percentile.0);
        if !(percentile > 0.0 && percentile < 1.0) {
            let meant =
                if percentile > 1.0 && percentile < 100.0 { (percentile * 1e6).round() / 1e8 } else { 0.95 };
            let message =
                format!("`percentile` is {percentile}, and must be between 0 and 1\nWrite it as {meant}.");
            return refuse(place.key("percentile"), message);
        }
        if slo.threshold.0 <= 0.0 {
            return refuse(place.key("threshold"), "`threshold` must be longer than 0");
        }
        if slo.class.as_deref() == Some("") {
            return refuse(place.key("class"), "`class` is empty\nLeave it out to cover all requests.");
        }
        money(slo.penalty, &place, "penalty")?;
        let class = slo.class.as_deref().map(Into::into);
        if slos.iter().any(|other| other.class == class && other.percentile == percentile) {
            return refuse(place, "an earlier SLO has the same class and percentile\nKeep the stricter one.");
        }
        slos.push(Slo {
            class,
            percentile,
            threshold: slo.threshold.0,
            penalty: slo.penalty.map(|penalty| penalty.0),
        });
    }
    Ok(slos)
}

fn money(amount: Option<Number>, owner: &Place, key: &str) -> Result<(), Fault> {
    match amount {
        Some(Number(amount)) if !(0.0..f64::INFINITY).contains(&amount) => {
            refuse(owner.key(key), format!("`{key}` must be a number that is not negative"))
        }
        _ => Ok(()),
    }
}
