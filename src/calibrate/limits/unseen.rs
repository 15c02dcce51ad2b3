//! Infers a limit that no metric shows, such as a lock, from how response times bend with load.
//!
//! Score tests first ask whether any response time follows the load at all ([`super::suspects`]). If one does,
//! [`super::search`] finds the likeliest station, and a likelihood-ratio test holds that against pure delay. The result is
//! averaged over the stations near the best, and over smaller ones that are held for only a part of the wait. Their spread
//! is its error.
//!
//! It finds one limit, the one that bends the times most. It cannot see a queue in front of the timer, nor a large pool
//! that has never been nearly full. [`super::callee`] keeps a busy callee from passing for one.

use serde::{Deserialize, Serialize};

use super::search::{RULED_OUT, SCVS, SLOT_STEP, neighbours, penalized, search, slot_counts};
use super::series::Series;
use super::station::Station;
use super::waits::{Explanation, Waits};
use crate::calibrate::data::Block;
use crate::calibrate::demand::Demands;
use crate::calibrate::estimate::Estimate;
use crate::calibrate::latency::Period;
use crate::stats::{self, dot};
use crate::window::{Name, ResourceHistory, ResourceKind};

/// The resource's name.
pub const UNSEEN: &str = "unseen";
/// A lock that is held for these parts of the wait bends the times much as more slots do that are held for all of it.
const PARTS: [f64; 6] = [0.85, 0.7, 0.6, 0.5, 0.4, 0.3];
/// The penalty for the log of [`Waits::excess_variance`]. Short, uneven holding times cause the same waits as longer, even
/// ones, and only the spread of the response times tells them apart. It halved the wrong numbers of slots in simulation.
const PER_EXCESS: f64 = 10.0;
/// The classes share the chance of the wait, so their gains count it about twice. Weights are tempered by this.
const SHARED_NOISE: f64 = 2.0;
/// The relative error of the load that the formula for the wait leaves.
const LEAST_ERROR: f64 = 0.06;
/// A number of slots is plausible from this probability, relative to the best.
const PLAUSIBLE: f64 = 0.1;
/// A limit that nothing has confirmed for a week is forgotten. A day would lose one that shows only at the weekly peak.
const KEPT_FOR: f64 = 7.0 * 86_400.0;
/// It is also dropped once its classes no longer take this share of the time for which they held a slot.
const STILL_HELD: f64 = 0.7;
/// It may be a stated pool if it has this share of all unexplained time.
const MOST_OF_THE_TIME: f64 = 0.7;

/// Something that serves only so many requests at a time. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct UnseenLimit {
    /// When the data last showed it.
    time: f64,
    slots: f64,
    /// The fewest and the most slots that are plausible.
    pub slots_range: (f64, f64),
    queues: f64,
    scv: f64,
    /// The classes that use it, and for how long each holds a slot.
    holding: Vec<(Name, f64)>,
    /// The relative standard deviation of its load.
    error: f64,
}

impl UnseenLimit {
    fn held_by(&self, class: &Name) -> f64 {
        self.holding.iter().find(|(name, _)| name == class).map_or(0.0, |&(_, time)| time)
    }

    pub fn demands(&self, classes: &[Name], periods: &[Period]) -> Demands {
        let times: Vec<f64> = classes.iter().map(|class| self.held_by(class)).collect();
        let observed = dot(&Block::mean_rates(periods, classes.len()), &times) / (self.slots * self.queues);
        let each = times.iter().map(|&time| Estimate::around(time, self.error * time)).collect();
        let evidence = "how the response times rise with the load".into();
        Demands {
            capacity: Some((self.slots, self.queues)),
            scv_limit: Some(self.scv),
            ..Demands::given(UNSEEN.into(), ResourceKind::Unseen, each, observed, evidence)
        }
    }

    /// Whether it has about the slots of a pool that every request holds, and most of their time.
    pub(super) fn could_be(&self, pool: &ResourceHistory, waits: &Waits, classes: &[Name]) -> bool {
        let slots =
            pool.last_row().and_then(|row| Some(pool.servers(row)? * pool.replicas(row)? / self.queues));
        let uses = |series: &Series| f64::from(self.held_by(&classes[series.class]) > 0.0);
        let share = stats::weighted_mean(
            waits.classes.iter().map(|series| (uses(series), series.rate * series.unexplained)),
        );
        slots.is_some_and(|slots| slots <= SLOT_STEP * self.slots_range.1 + 1.0)
            && share.is_none_or(|share| share >= MOST_OF_THE_TIME)
    }

    fn is_contradicted(&self, waits: &Waits, classes: &[Name]) -> bool {
        let holding: Vec<f64> =
            waits.classes.iter().map(|series| self.held_by(&classes[series.class])).collect();
        let time = |of: &dyn Fn(usize) -> f64| {
            waits.classes.iter().enumerate().map(|(place, series)| series.rate * of(place)).sum::<f64>()
        };
        let spent = time(&|place| f64::from(holding[place] > 0.0) * waits.classes[place].unexplained);
        let is_gone =
            waits.has_data() && (spent == 0.0 || spent < STILL_HELD * time(&|place| holding[place]));
        let station =
            Station { shares: Vec::new(), part: 1.0, slots: self.slots, queues: self.queues, scv: self.scv };
        is_gone || waits.explain_with(holding, &station, false).gain() < -RULED_OUT
    }
}

/// The limit that the waits show, or else the `known` one while they do not contradict it.
pub fn infer(
    waits: &Waits,
    classes: &[Name],
    replicas: f64,
    now: f64,
    known: Option<UnseenLimit>,
) -> Option<UnseenLimit> {
    let best = search(waits, replicas);
    if best.as_ref().is_some_and(|best| super::callee::preference(waits, best) > RULED_OUT) {
        return None;
    }
    let found = best.map(|best| average(waits, &best, classes, now));
    found.or(known.filter(|known| now - known.time < KEPT_FOR && !known.is_contradicted(waits, classes)))
}

/// Those of `stations` that may be as full as the best when all of their users hold them for one part of the wait.
fn held_in_part(stations: &[Station], best: &Station) -> Vec<Station> {
    let users: Vec<f64> = best.shares.iter().map(|share| share.ceil()).collect();
    let is_small = |station: &&Station| station.slots < best.slots + f64::from(users != best.shares);
    let in_parts =
        |station: &Station| PARTS.map(|part| Station { shares: users.clone(), part, ..station.clone() });
    stations.iter().filter(is_small).flat_map(in_parts).collect()
}

fn average(waits: &Waits, best: &Station, classes: &[Name], time: f64) -> UnseenLimit {
    let slots = slot_counts(waits, best)
        .into_iter()
        .chain([best.slots])
        .filter(|&slots| slots <= 2.0 * best.slots + 1.0);
    let mut stations: Vec<Station> =
        slots.flat_map(|slots| SCVS.map(|(scv, _)| Station { slots, scv, ..best.clone() })).collect();
    stations.extend(held_in_part(&stations, best));
    stations.extend((0..best.shares.len()).flat_map(|place| neighbours(waits, best, place)));
    let mut all: Vec<(f64, Station, Explanation)> = Vec::new();
    for station in stations {
        let explanation = waits.explain(&station, true);
        if explanation.load > 0.0
            && explanation.gain().is_finite()
            && all.iter().all(|other| other.1 != station)
        {
            let excess = PER_EXCESS * waits.excess_variance(&explanation.holding, station.scv).ln();
            all.push((penalized(&station, &explanation) - excess, station, explanation));
        }
    }
    let (top, chosen) = all
        .iter()
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or((0.0, best), |(gain, station, _)| (*gain, station));
    let weight = |gain: f64| ((gain - top) / 2.0 / SHARED_NOISE).exp();
    let mean = |alike: bool, of: &dyn Fn(&Station, &Explanation) -> f64| {
        let some = all.iter().filter(|(_, station, _)| {
            !alike || (station.slots == chosen.slots && station.shares == chosen.shares)
        });
        stats::weighted_mean(
            some.map(|(gain, station, explanation)| (of(station, explanation), weight(*gain))),
        )
        .unwrap_or(0.0)
    };
    let load = mean(true, &|_, explanation| explanation.load);
    let plausible =
        || all.iter().filter(|(gain, ..)| weight(*gain) >= PLAUSIBLE).map(|(_, station, _)| station.slots);
    let holding = |(place, series): (usize, &Series)| {
        (classes[series.class].clone(), mean(true, &|_, found| found.holding[place]))
    };
    UnseenLimit {
        time,
        slots: chosen.slots,
        slots_range: (plausible().fold(chosen.slots, f64::min), plausible().fold(chosen.slots, f64::max)),
        queues: chosen.queues,
        scv: mean(true, &|station, _| station.scv),
        holding: waits.classes.iter().enumerate().map(holding).filter(|&(_, time)| time > 0.0).collect(),
        error: mean(false, &|_, explanation| (explanation.load / load).ln().powi(2))
            .sqrt()
            .hypot(LEAST_ERROR),
    }
}
