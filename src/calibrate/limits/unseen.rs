//! Infers a limit that no metric shows, such as a lock, from how response times bend with load.
//!
//! A score test first asks whether any response time follows the load at all. If one does, a greedy search finds the
//! classes and the number of slots with the highest penalized likelihood ([`super::waits`]), and a likelihood-ratio test
//! holds that against pure delay. The result is averaged over the stations near the best, and over smaller ones that are
//! held for only a part of the wait. Their spread is its error.
//!
//! It finds one limit, the one that bends the times most. It cannot see a queue in front of the timer, nor a large pool
//! that has never been nearly full. A neighbour that slows down with this service's own calls is reported as a limit.

use serde::{Deserialize, Serialize};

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
/// The z-values from which a search is worth its cost: of all classes together, and of any one.
const SCORES: (f64, f64) = (2.3, 3.0);
/// The penalized gain from which a limit is reported. Chance gives it to under one in a hundred servers without one.
const THRESHOLD: f64 = 12.0;
/// A station is ruled out where it is this much less likely than pure delay.
const RULED_OUT: f64 = 6.0;
/// The penalty for each class that uses the station (Akaike's), and for one that spends only a part of its wait there,
/// which raises the limit and so must be plain.
const PER_CLASS: f64 = 2.0;
const PER_PART: f64 = 12.0;
const SHARES: [f64; 5] = [0.0, 0.1, 0.25, 0.5, 1.0];
/// A lock that is held for these parts of the wait bends the times much as more slots do that are held for all of it.
/// With half this penalty, a sixth of simulated pools of two were taken for locks.
const PARTS: [f64; 6] = [0.85, 0.7, 0.6, 0.5, 0.4, 0.3];
const PER_COMMON_PART: f64 = 4.0;
/// Holding times' squared coefficients of variation, with the penalty for each. The search assumes the first.
const SCVS: [(f64, f64); 4] = [(0.4, 0.0), (0.1, 0.0), (1.0, 0.0), (3.0, 4.0)];
/// The penalty for the log of [`Waits::excess_variance`]. Short, uneven holding times cause the same waits as longer, even
/// ones, and only the spread of the response times tells them apart. It halved the wrong numbers of slots in simulation.
const PER_EXCESS: f64 = 10.0;
/// Each number of slots that is tried is this factor above the last.
const SLOT_STEP: f64 = 1.1;
/// Requests may spend up to this many times as long at the station as they hold a slot.
const MOST_QUEUED: f64 = 4.0;
/// Beyond the highest concurrency by this many of its deviations, slots cause no wait that could be seen.
const NO_WAIT: f64 = 4.0;
/// Passes of the greedy search. The second seldom changes anything.
const PASSES: usize = 3;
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
        is_gone || waits.explain_with(holding, &station, false).gain < -RULED_OUT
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
    let found = search(waits, replicas).map(|best| average(waits, &best, classes, now));
    found.or(known.filter(|known| now - known.time < KEPT_FOR && !known.is_contradicted(waits, classes)))
}

/// The fewest slots, of something that all classes use, that the waits do not rule out.
pub fn fewest_slots(waits: &Waits) -> f64 {
    let station = Station {
        shares: vec![1.0; waits.classes.len()],
        part: 1.0,
        slots: 1.0,
        queues: 1.0,
        scv: SCVS[0].0,
    };
    let is_ruled_out =
        |&slots: &f64| waits.explain(&Station { slots, ..station.clone() }, false).gain < -RULED_OUT;
    let tried = slot_counts(waits, &station);
    tried.get(tried.partition_point(is_ruled_out)).copied().unwrap_or(0.0)
}

fn slot_counts(waits: &Waits, station: &Station) -> Vec<f64> {
    let (mean, highest) = waits.concurrency(&station.shares);
    let (fewest, highest) =
        ((mean / station.queues / MOST_QUEUED).floor().max(1.0), highest / station.queues);
    let counts = std::iter::successors(Some(fewest), |slots| Some((slots * SLOT_STEP).ceil()));
    counts
        .take_while(|&slots| slots.is_finite() && slots <= (highest + NO_WAIT * highest.sqrt()).max(1.0))
        .collect()
}

fn penalized(station: &Station, explanation: &Explanation) -> f64 {
    let of_share = |&share: &f64| f64::from(share > 0.0) * (PER_CLASS + f64::from(share < 1.0) * PER_PART);
    let of_scv = SCVS.iter().find(|scv| scv.0 == station.scv).map_or(0.0, |scv| scv.1);
    let of_part = f64::from(station.part < 1.0) * PER_COMMON_PART;
    explanation.gain - station.shares.iter().map(of_share).sum::<f64>() - of_scv - of_part
}

/// The likeliest station, if it is significant.
fn search(waits: &Waits, replicas: f64) -> Option<Station> {
    let count = waits.classes.len();
    let (scores, own) = (waits.scores(&vec![1.0; count]), waits.own_scores());
    let together = scores.iter().sum::<f64>() / (count as f64).sqrt();
    (together > SCORES.0 || scores.iter().chain(&own).any(|&score| score > SCORES.1)).then_some(())?;

    let best_of = |stations: Vec<Station>| {
        let each = stations
            .into_iter()
            .map(|station| (penalized(&station, &waits.explain(&station, false)), station));
        each.filter(|(gain, _)| gain.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0))
    };
    let with_any_slots = |station: Station| {
        slot_counts(waits, &station).into_iter().map(move |slots| Station { slots, ..station.clone() })
    };
    let rising =
        scores.iter().zip(&own).map(|(score, own)| f64::from(score.max(*own) > SCORES.1 / 2.0)).collect();
    let mut starts = Vec::new();
    for shares in [vec![1.0; count], rising] {
        for queues in [1.0].into_iter().chain((replicas > 1.0).then_some(replicas)) {
            starts.extend(with_any_slots(Station {
                shares: shares.clone(),
                part: 1.0,
                slots: 1.0,
                queues,
                scv: SCVS[0].0,
            }));
        }
    }
    let (mut gain, mut best) = best_of(starts)?;
    for _ in 0..PASSES {
        let before = gain;
        for place in (0..count).rev() {
            let better = best_of(neighbours(waits, &best, place)).filter(|(found, _)| *found > gain);
            (gain, best) = better.unwrap_or((gain, best));
        }
        let others = SCVS.into_iter().flat_map(|(scv, _)| with_any_slots(Station { scv, ..best.clone() }));
        // Only a search that has come close is worth the other holding times.
        if 2.0 * gain > THRESHOLD {
            (gain, best) =
                best_of(others.collect()).filter(|(found, _)| *found > gain).unwrap_or((gain, best));
        }
        if gain == before {
            break;
        }
    }
    (gain >= THRESHOLD).then_some(best)
}

/// The stations in which one class has another share, with as many slots and with as full ones.
fn neighbours(waits: &Waits, station: &Station, place: usize) -> Vec<Station> {
    let mut stations = Vec::new();
    for share in SHARES.into_iter().filter(|&share| share != station.shares[place]) {
        let mut other = station.clone();
        other.shares[place] = share;
        let scaled = (station.slots * waits.concurrency(&other.shares).0
            / waits.concurrency(&station.shares).0)
            .round();
        stations.extend(
            (scaled >= 1.0 && scaled != station.slots).then(|| Station { slots: scaled, ..other.clone() }),
        );
        stations.push(other);
    }
    stations.retain(|station| station.slots.is_finite());
    stations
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
            && explanation.gain.is_finite()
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
