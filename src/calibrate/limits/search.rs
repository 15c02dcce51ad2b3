//! Finds the classes and the number of slots that explain the response times best, by a greedy search.
//!
//! ```text
//! penalized gain = 2 ln(likelihood ratio over pure delay) − 2 × users − 2 ln C(classes, users) − penalties for shapes
//! ```
//!
//! The binomial term is that of the extended BIC (Chen and Chen, 2008). Without it, some of 18 routes fit a station by
//! chance on one simulated server in 18. The search starts from several sets of classes, and may still miss the best.

use statrs::function::factorial::ln_binomial;

use super::station::Station;
use super::suspects::suspects;
use super::waits::{Explanation, Waits};

/// The penalized gain from which a limit is reported. Chance gives it to under one in a hundred servers without one.
const THRESHOLD: f64 = 12.0;
/// A station is ruled out where it is this much less likely than pure delay.
pub const RULED_OUT: f64 = 6.0;
/// The penalty for each class that uses the station (Akaike's), and for one that spends only a part of its wait there,
/// which raises the limit and so must be plain.
const PER_CLASS: f64 = 2.0;
const PER_PART: f64 = 12.0;
const SHARES: [f64; 5] = [0.0, 0.1, 0.25, 0.5, 1.0];
/// The penalty where all classes hold it for a part of their wait. It keeps a pool of two from being taken for a lock.
const PER_COMMON_PART: f64 = 4.0;
/// Holding times' squared coefficients of variation, with the penalty for each. The search assumes the first.
pub const SCVS: [(f64, f64); 4] = [(0.4, 0.0), (0.1, 0.0), (1.0, 0.0), (3.0, 4.0)];
/// Each number of slots that is tried is this factor above the last.
pub const SLOT_STEP: f64 = 1.1;
/// Requests may spend up to this many times as long at the station as they hold a slot.
const MOST_QUEUED: f64 = 4.0;
/// Beyond the highest concurrency by this many of its deviations, slots cause no wait that could be seen.
const NO_WAIT: f64 = 4.0;
/// Passes of the greedy search. The second seldom changes anything.
const PASSES: usize = 3;

/// One slot that these classes hold for their shares of the whole wait.
fn lock(shares: Vec<f64>, queues: f64) -> Station {
    Station { shares, part: 1.0, slots: 1.0, queues, scv: SCVS[0].0 }
}

/// The fewest slots, of something that all classes use, that the waits do not rule out.
pub fn fewest_slots(waits: &Waits) -> f64 {
    let station = lock(vec![1.0; waits.classes.len()], 1.0);
    let is_ruled_out =
        |&slots: &f64| waits.explain(&Station { slots, ..station.clone() }, false).gain() < -RULED_OUT;
    let tried = slot_counts(waits, &station);
    tried.get(tried.partition_point(is_ruled_out)).copied().unwrap_or(0.0)
}

/// The numbers of slots that are worth trying for a station's classes.
pub fn slot_counts(waits: &Waits, station: &Station) -> Vec<f64> {
    let (mean, highest) = waits.concurrency(&station.shares);
    let (fewest, highest) =
        ((mean / station.queues / MOST_QUEUED).floor().max(1.0), highest / station.queues);
    let counts = std::iter::successors(Some(fewest), |slots| Some((slots * SLOT_STEP).ceil()));
    counts
        .take_while(|&slots| slots.is_finite() && slots <= (highest + NO_WAIT * highest.sqrt()).max(1.0))
        .collect()
}

pub fn penalized(station: &Station, explanation: &Explanation) -> f64 {
    let of_share = |&share: &f64| f64::from(share > 0.0) * (PER_CLASS + f64::from(share < 1.0) * PER_PART);
    let of_scv = SCVS.iter().find(|scv| scv.0 == station.scv).map_or(0.0, |scv| scv.1);
    let of_part = f64::from(station.part < 1.0) * PER_COMMON_PART;
    let (count, users) = (station.shares.len(), station.shares.iter().filter(|&&share| share > 0.0).count());
    let of_choice = 2.0 * ln_binomial(count as u64, users as u64);
    explanation.gain() - of_choice - station.shares.iter().map(of_share).sum::<f64>() - of_scv - of_part
}

/// The likeliest station, if it is significant.
pub fn search(waits: &Waits, replicas: f64) -> Option<Station> {
    let suspects = suspects(waits)?;
    let scored = |station: Station| (penalized(&station, &waits.explain(&station, false)), station);
    let best_of = |stations: Vec<Station>| highest(stations.into_iter().map(scored));
    let with_any_slots = |station: Station| {
        slot_counts(waits, &station).into_iter().map(move |slots| Station { slots, ..station.clone() })
    };
    let (mut starts, mut pruned) = (Vec::new(), Vec::new());
    for shares in suspects {
        let queues = [1.0].into_iter().chain((replicas > 1.0).then_some(replicas));
        for station in queues.flat_map(|queues| with_any_slots(lock(shares.clone(), queues))) {
            let explanation = waits.explain(&station, false);
            pruned.extend(without_bystanders(&station, &explanation).map(scored));
            starts.push((penalized(&station, &explanation), station));
        }
    }
    let (mut gain, mut best) = highest(starts.into_iter().chain(pruned))?;
    for _ in 0..PASSES {
        let before = gain;
        for place in (0..waits.classes.len()).rev() {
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

fn highest(scored: impl Iterator<Item = (f64, Station)>) -> Option<(f64, Station)> {
    scored.filter(|(gain, _)| gain.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0))
}

/// The station without the classes whose times rule out its waits. One such class would otherwise drive the search to so
/// many slots that nobody waits.
fn without_bystanders(station: &Station, explanation: &Explanation) -> Option<Station> {
    let kept = |(share, &gain): (&f64, &f64)| share * f64::from(gain > -RULED_OUT);
    let shares: Vec<f64> = station.shares.iter().zip(&explanation.gains).map(kept).collect();
    (shares != station.shares).then(|| Station { shares, ..station.clone() })
}

/// The stations in which one class has another share, with as many slots and with as full ones.
pub fn neighbours(waits: &Waits, station: &Station, place: usize) -> Vec<Station> {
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
