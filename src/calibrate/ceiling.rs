//! The limit that refusals reveal: a rate limiter's, or the load from which a server sheds requests.
//!
//! At a ceiling, what is served stands still while the refusals take up every change in what is offered. In a storm of
//! retries, what is served goes on moving with the traffic. A series moves if its lag-1 autocorrelation is significant.
//! Under flat traffic the two look alike, and the ceiling is then only suspected.

use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use crate::stats::{self, TINY};
use crate::window::{Name, Window};

/// A spell is the latest rows in a row with this share refused. It is judged from the first length, up to the second.
const REFUSING: f64 = 0.05;
const SPELL_ROWS: (usize, usize) = (8, 96);
/// Under this share of what was served before the spell, the refusals are a fault unless they prove a limit.
const STILL_SERVED: f64 = 0.85;
/// Standard errors of the autocorrelation from which the served work moves, and from which the refusals do.
const MOVES: (f64, f64) = (2.0, 3.0);
/// A relative movement below this is standing still, however significant.
const LEAST_MOVEMENT: f64 = 0.02;
/// At a ceiling the served work varies by less than this share of what the refusals add.
const STEADIER: f64 = 0.4;
/// From this utilization, refusals are taken to protect the resource, so that more replicas raise the ceiling.
const SHEDS_FROM: f64 = 0.5;
/// A ceiling is gone once this many times as much is served, and is forgotten after a week.
const EXCEEDED: f64 = 1.1;
const KEPT_FOR: f64 = 7.0 * 86_400.0;

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ceiling {
    /// The requests that were served a second.
    pub rate: f64,
    /// The resource that the refusals protect, and its utilization. `None` for a limit on the rate.
    pub load: Option<(Name, f64)>,
    pub is_certain: bool,
    /// When requests were last refused, and for how many rows they had been.
    pub time: f64,
    pub rows: usize,
    /// The requests offered over those served. 1 once none is refused.
    pub excess: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    Against,
    Open,
    For,
}

/// One row's served requests a second, its offered requests over those, and the utilization of one resource.
#[derive(Clone, Copy)]
struct Reading {
    served: f64,
    excess: f64,
    busy: Option<f64>,
}

impl Ceiling {
    pub fn is_reached(&self) -> bool {
        self.excess > 1.0
    }

    /// The ceiling as of the window's latest row, given the one that was `known`.
    pub fn of(window: &Window, known: Option<Self>) -> Option<Self> {
        let latest = window.latest()?;
        if known.is_none() && window.outcomes().at(latest.number)?.refused.rate <= 0.0 {
            return None;
        }
        let servers = window.resources().iter().filter(|resource| !resource.kind().is_pool());
        let busy = servers.filter_map(|resource| Some((resource, resource.measured(resource.last_row()?)?)));
        let resource = busy.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(resource, _)| resource);
        let readings = window.rows().iter().rev().filter_map(|row| {
            let all = window.outcomes().at(row.number)?;
            let busy = resource.and_then(|resource| resource.measured(row.number));
            Some(Reading { served: all.served, excess: 1.0 + all.refused.rate / all.served.max(TINY), busy })
        });
        let readings: Vec<Reading> = readings.take(2 * SPELL_ROWS.1).collect();
        let length = readings.iter().take_while(|row| row.excess * (1.0 - REFUSING) >= 1.0).count();
        let (spell, before) = (&readings[..length.min(SPELL_ROWS.1)], &readings[length..]);
        let lately = &readings[..readings.len().min(SPELL_ROWS.0)];
        if length < SPELL_ROWS.0 {
            let is_exceeded = |known: &Self| match &known.load {
                Some((_, load)) => {
                    stats::mean(lately.iter().filter_map(|row| row.busy)) > Some(EXCEEDED * load)
                }
                None => stats::mean(lately.iter().map(|row| row.served)) > Some(EXCEEDED * known.rate),
            };
            let holds =
                |known: &Self| known.is_certain && latest.time - known.time < KEPT_FOR && !is_exceeded(known);
            return known.filter(holds).map(|known| Self { excess: 1.0, ..known });
        }
        let by_rate = evidence(spell, before, |row| Some(row.served));
        let load = stats::mean(spell.iter().filter_map(|row| row.busy)).filter(|&load| load >= SHEDS_FROM);
        let evidence =
            by_rate.max(load.map_or(Evidence::Against, |_| evidence(spell, before, |row| row.busy)));
        let rate = stats::mean(lately.iter().map(|row| row.served))?;
        (evidence > Evidence::Against).then(|| Self {
            rate,
            load: resource.map(|resource| resource.name().clone()).zip(load),
            is_certain: evidence == Evidence::For || known.is_some_and(|known| known.is_certain),
            time: latest.time,
            rows: length,
            excess: stats::median(lately.iter().map(|row| row.excess)).unwrap_or(1.0),
        })
    }
}

/// Whether the served work, as `work` measures it, is at a ceiling.
fn evidence(spell: &[Reading], before: &[Reading], work: fn(&Reading) -> Option<f64>) -> Evidence {
    let level = |rows: &[Reading]| stats::mean(rows.iter().filter_map(work)).unwrap_or(0.0);
    let has_fallen = level(spell) <= STILL_SERVED * level(&before[..before.len().min(2 * SPELL_ROWS.0)]);
    let served = Variation::of(spell.iter().filter_map(work));
    let refused = Variation::of(spell.iter().map(|row| row.excess));
    let is_steadier = |served: f64, refused: f64| served < STEADIER * STEADIER * refused;
    let by_movement = refused.moves(MOVES.1) && is_steadier(served.lasting, refused.lasting);
    let by_scatter = spell.len() >= 2 * SPELL_ROWS.0 && is_steadier(served.variance, refused.variance);
    match (served.moves(MOVES.0) || level(spell) <= 0.0, by_movement || by_scatter) {
        (false, true) => Evidence::For,
        (false, false) if !has_fallen => Evidence::Open,
        _ => Evidence::Against,
    }
}

/// Of a series over its mean: the variance, and the lag-1 autocovariance, which is the part of it that is not noise.
struct Variation {
    variance: f64,
    lasting: f64,
    count: f64,
}

impl Variation {
    fn of(values: impl Iterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.collect();
        let (mean, count) = (stats::mean(values.iter().copied()).unwrap_or(0.0), values.len().max(1) as f64);
        values.iter_mut().for_each(|value| *value = *value / mean.max(TINY) - 1.0);
        let lagged = |lag: usize| stats::dot(&values, values.get(lag..).unwrap_or_default()) / count;
        Self { variance: lagged(0), lasting: lagged(1), count }
    }

    fn moves(&self, errors: f64) -> bool {
        self.lasting > (errors * self.variance / self.count.sqrt()).max(LEAST_MOVEMENT * LEAST_MOVEMENT)
    }
}

impl Calibration {
    /// The load at which a resource is full: 1, unless requests are shed below that.
    pub fn full_load(&self, resource: usize) -> f64 {
        let shed = self.ceiling.iter().filter(|ceiling| ceiling.is_certain).flat_map(|ceiling| &ceiling.load);
        shed.filter(|(name, _)| *name == self.resources[resource].name)
            .fold(1.0, |full, (_, load)| load.min(full))
    }

    /// The least t at which the rates `fixed + t × direction` are refused. `None` if no ceiling is known.
    pub fn rate_at_ceiling(&self, fixed: &[f64], direction: &[f64]) -> Option<f64> {
        let ceiling = self.ceiling.as_ref()?;
        Some(match &ceiling.load {
            Some((name, load)) => self.rate_at_load(
                self.resources.iter().position(|fit| fit.name == *name)?,
                fixed,
                direction,
                *load,
            ),
            None => {
                (ceiling.rate - fixed.iter().sum::<f64>()).max(0.0) / direction.iter().sum::<f64>().max(TINY)
            }
        })
    }
}
