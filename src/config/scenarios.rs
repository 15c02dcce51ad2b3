//! A file of scenarios for `loadline plan`, whose keys are the flags' names.

use std::path::Path;

use serde::Deserialize;

use super::values::Number;
use super::yaml::{ConfigError, Document, Entries, Place};
use crate::application::{At, Scenario};
use crate::import::parse_time;
use crate::telemetry::{parse_duration, wall_clock};

const MOST_SCENARIOS: usize = 100;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    scenarios: Vec<Written>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: String,
    at: Option<String>,
    traffic: Option<Number>,
    #[serde(default)]
    grow: Entries<Number>,
    #[serde(default)]
    rate: Entries<Number>,
    lose: Option<String>,
    #[serde(default)]
    replicas: Entries<Number>,
    #[serde(default)]
    resize: Entries<Number>,
    growth: Option<String>,
    target: Option<Number>,
}

/// A date, Unix seconds, or how long ago.
pub fn moment(text: &str) -> Result<f64, String> {
    let ago = text.trim_start_matches("now").trim_start_matches('-');
    let relative = || {
        if ago.is_empty() {
            Some(0.0)
        } else {
            parse_duration(ago).ok().filter(|ago| (1e-3..1e9).contains(ago))
        }
    };
    parse_time(text).ok().or_else(|| relative().map(|ago| wall_clock() - ago)).ok_or_else(|| {
        "write a date such as 2026-03-01T12:00:00Z, Unix seconds, or how long ago, such as 7d".into()
    })
}

pub fn at(text: &str) -> Result<At, String> {
    match text {
        "peak" => Ok(At::Peak),
        "now" => Ok(At::Now),
        _ => moment(text).map(At::Time).map_err(|advice| format!("{advice}; or `peak` or `now`")),
    }
}

/// The share by which traffic grows in a day, from `5%/month`.
pub fn growth(text: &str) -> Result<f64, &'static str> {
    let daily = text.split_once("%/").and_then(|(share, period)| {
        let share = share.trim().parse::<f64>().ok().filter(|share| (-99.0..=1e4).contains(share))? / 100.0;
        let periods = [("day", 1.0), ("week", 7.0), ("month", 30.0), ("quarter", 91.0), ("year", 365.0)];
        let (_, days) = periods.into_iter().find(|(name, _)| *name == period.trim())?;
        Some((share.ln_1p() / days).exp_m1())
    });
    daily.ok_or("write a percentage for a day, week, month, quarter or year, such as 5%/month")
}

/// The scenarios of a file. What one does not set is as in `defaults`.
pub fn load(path: &Path, defaults: &Scenario) -> Result<Vec<Scenario>, ConfigError> {
    let document = Document::read(path)?;
    let (file, list) = (document.decode::<File>()?, Place::root().key("scenarios"));
    if !(1..=MOST_SCENARIOS).contains(&file.scenarios.len()) {
        return Err(document.error(&list, format!("there must be from 1 to {MOST_SCENARIOS} scenarios")));
    }
    let scenario = |(index, written): (usize, &Written)| {
        let fault =
            |key: &str, cause: &str| document.error(&list.index(index).key(key), format!("`{key}`: {cause}"));
        if file.scenarios[..index].iter().any(|earlier| earlier.name == written.name) {
            return Err(fault("name", "an earlier scenario has the same name"));
        }
        let pairs = |common: &[(String, f64)], own: &Entries<Number>| {
            common.iter().cloned().chain(own.0.iter().map(|(name, value)| (name.clone(), value.0))).collect()
        };
        let lose =
            written.lose.as_deref().map(str::parse).transpose().map_err(|cause| fault("lose", cause))?;
        let growth =
            written.growth.as_deref().map(growth).transpose().map_err(|cause| fault("growth", cause))?;
        Ok(Scenario {
            name: Some(written.name.clone()),
            at: written.at.as_deref().map_or(Ok(defaults.at), at).map_err(|cause| fault("at", &cause))?,
            traffic: written.traffic.map(|factor| factor.0).or(defaults.traffic),
            grow: pairs(&defaults.grow, &written.grow),
            rate: pairs(&defaults.rate, &written.rate),
            lose: lose.or(defaults.lose.clone()),
            replicas: pairs(&defaults.replicas, &written.replicas),
            resize: pairs(&defaults.resize, &written.resize),
            growth: growth.or(defaults.growth),
            target: written.target.map(|load| load.0).or(defaults.target),
        })
    };
    file.scenarios.iter().enumerate().map(scenario).collect()
}
