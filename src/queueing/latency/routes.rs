//! How often a request makes each of its visits, where that is random.

use std::collections::BTreeMap;

use super::mixture::{Part, eighth_octave};
use crate::queueing::network::Stream;
use crate::queueing::{Routing, Visit};

/// A random route is followed until it is this unlikely to go on, or has cost this many additions.
const UNLIKELY: f64 = 1e-6;
const MOST_WORK: usize = 20_000_000;

/// The requests of a class that make about the same visits.
#[derive(Debug, Clone)]
pub struct Route {
    /// Their share of the class, and the service that they need in all.
    pub service: Part,
    /// The mean count of each of the class's visits.
    pub counts: Vec<f64>,
}

pub fn routes(stream: &Stream) -> Vec<Route> {
    let Some(routing) = &stream.routing else { return rounded(&stream.visits) };
    let (stations, gates) = stream.visits.split_at(stream.visits.len() - stream.gates);
    let mut routes = walked(routing, stations);
    routes.iter_mut().for_each(|route| route.counts.extend(gates.iter().map(|visit| visit.count)));
    routes
}

/// Rounds all running totals of the counts with the same random offset.
fn rounded(visits: &[Visit]) -> Vec<Route> {
    let add = |total: &mut f64, visit: &Visit| {
        *total += visit.count;
        Some(*total)
    };
    let mut offsets: Vec<f64> =
        visits.iter().scan(0.0, add).map(|total| total.ceil() - total).chain([0.0, 1.0]).collect();
    offsets.sort_by(f64::total_cmp);
    offsets.dedup_by(|next, kept| *next - *kept < 1e-12);
    let route = |ends: &[f64]| {
        let round = |owed: &mut f64, visit: &Visit| {
            let count = (*owed + visit.count).floor();
            *owed += visit.count - count;
            Some(count)
        };
        Route {
            service: Part::ZERO.weighted(ends[1] - ends[0]),
            counts: visits.iter().scan(0.5 * (ends[0] + ends[1]), round).collect(),
        }
    };
    offsets.windows(2).map(route).collect()
}

/// Follows all routes a step at a time, merging those at one station that have needed about as much service.
fn walked(routing: &Routing, visits: &[Visit]) -> Vec<Route> {
    let moves = |from: Option<usize>| -> Vec<(Option<usize>, f64)> {
        let visit = |to: Option<usize>| visits.iter().position(|visit| Some(visit.station) == to);
        routing.moves_from(from).map(|step| (visit(step.to), step.probability)).collect()
    };
    let (entries, onward): (_, Vec<_>) =
        (moves(None), visits.iter().map(|visit| moves(Some(visit.station))).collect());
    let mut finished = BTreeMap::new();
    let mut going =
        BTreeMap::from([((None, 0), Route { service: Part::ZERO, counts: vec![0.0; visits.len()] })]);
    let mut work = 0;
    while !going.is_empty() {
        let stop =
            work > MOST_WORK || going.values().map(|route| route.service.weight).sum::<f64>() < UNLIKELY;
        for ((at, _), route) in std::mem::take(&mut going) {
            for &(to, probability) in at.map_or(&entries, |at: usize| &onward[at]) {
                let mut next =
                    Route { service: route.service.weighted(probability), counts: route.counts.clone() };
                if let Some(to) = to {
                    next.counts[to] += 1.0;
                    next.service.mean += visits[to].service_time;
                }
                let key = (to.filter(|_| !stop), eighth_octave(next.service.mean) / 2);
                let routes = if key.0.is_some() { &mut going } else { &mut finished };
                if next.service.weight > 1e-12 {
                    routes.entry(key).and_modify(|similar: &mut Route| similar.absorb(&next)).or_insert(next);
                }
                work += 50 + visits.len();
            }
        }
    }
    finished.into_values().collect()
}

impl Route {
    fn absorb(&mut self, other: &Self) {
        self.service = self.service.or(other.service);
        let share = other.service.weight / self.service.weight;
        self.counts
            .iter_mut()
            .zip(&other.counts)
            .for_each(|(count, other)| *count += share * (other - *count));
    }

    /// The squared coefficient of variation among the routes that were merged into this one.
    pub fn spread(&self) -> f64 {
        if self.service.variance > 0.0 { self.service.variance / self.service.mean.powi(2) } else { 0.0 }
    }
}
