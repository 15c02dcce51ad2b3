//! One pool as a gate.
//!
//! The gate is the M/G/c queue that has the pool's capacity and its probability of waiting ([`Occupancy`]), with service
//! times in proportion to the classes' holding times. Delays at the stations inside are scaled so that the mean number
//! of requests there is right. The wait and the time inside count as independent, which understates the tail a little
//! where a station inside is the bottleneck.

use super::occupancy::{Inner, Occupancy};
use crate::queueing::erlang::{erlang_c, slowdown};
use crate::queueing::network::{Gate, Network};
use crate::queueing::search::first;
use crate::queueing::{Model, Visit};

/// A station whose replicas one replica of the pool spreads over counts as at most this many queues.
const MOST_QUEUES: f64 = 16.0;
/// A gate with this many servers never makes a request wait before the stations inside are full.
const MOST_SERVERS: f64 = 2048.0;
/// The speed left at a station that other traffic saturates.
const LEAST_SPEED: f64 = 1e-9;

/// A pool that has its gate.
pub struct Added {
    pub pool: usize,
    pub gate: usize,
    /// By class, the mean time for which a slot is held, and the variance of that time.
    holding: Vec<(f64, f64)>,
    /// The servers of the station that stands for it in a pool around it.
    servers: f64,
}

/// A station or an inner pool, with each class's mean time there if nothing were busy, and that time's variance.
struct Place {
    servers: f64,
    replicas: f64,
    /// The servers of one replica that all open classes keep busy.
    load: f64,
    times: Vec<(f64, f64)>,
    /// Where its delays are recorded.
    center: usize,
}

/// `earlier` are the pools added so far, which include all that lie within this one.
pub fn add(network: &mut Network, model: &Model, index: usize, earlier: &[Added]) -> Added {
    let pool = &model.pools[index];
    let places = places(network, model, index, earlier);
    let work_of = |times: &[(f64, f64)]| {
        network.streams.iter().zip(times).map(|(s, time)| s.rate * time.0).sum::<f64>()
    };
    // Work over all replicas of the pool: at delays, at queues, and waiting at queues if there were no pool.
    let (mut delayed, mut served, mut queued) = (0.0, 0.0, 0.0);
    let mut inner = Vec::new();
    for place in &places {
        let work = work_of(&place.times);
        if place.servers.is_infinite() {
            delayed += work;
            continue;
        }
        served += work;
        queued += work * (slowdown(place.servers, place.load / place.servers) - 1.0);
        let spread = (place.replicas / pool.replicas).max(1.0);
        let own = work / pool.replicas / spread;
        let speed = (1.0 - (place.load - own).max(0.0) / place.servers).max(LEAST_SPEED);
        let queues = spread.round().min(MOST_QUEUES);
        // Other traffic takes servers away where there are several, and slows the last one.
        let servers = (place.servers * speed).max(1.0);
        let each = Inner {
            servers: servers * spread / queues,
            work: own * servers / (place.servers * speed) * spread / queues,
        };
        inner.extend(std::iter::repeat_n(each, queues as usize));
    }
    inner.push(Inner { servers: f64::INFINITY, work: delayed / pool.replicas });
    let Occupancy { load, full, inside } = Occupancy::of(&inner, pool.slots as usize);

    let share = if queued > 0.0 {
        ((inside * pool.replicas - delayed - served) / queued).clamp(0.0, 1.0)
    } else {
        1.0
    };
    for place in &places {
        let held = network.streams.iter_mut().zip(&place.times).filter(|(_, time)| time.0 > 0.0);
        held.for_each(|(stream, _)| {
            let work = &mut stream.works[place.center];
            work.extra_delay = (1.0 + work.extra_delay) * share - 1.0;
        });
    }

    // With every slot taken, the times at queues have stretched until the holding times fill the pool.
    let filled = load * pool.slots * pool.replicas;
    let stretch = if served > 0.0 { ((filled - delayed) / served).max(1.0) } else { 1.0 };
    let holding_of = |class: usize| {
        places.iter().fold((0.0, 0.0), |(mean, variance), place| {
            let factor = if place.servers.is_finite() { stretch } else { 1.0 };
            (mean + factor * place.times[class].0, variance + factor * factor * place.times[class].1)
        })
    };
    let holding: Vec<(f64, f64)> = (0..network.streams.len()).map(holding_of).collect();
    let servers = matching_servers(pool.slots, load, full);
    let visit = |&(mean, variance): &(f64, f64)| {
        (mean > 0.0).then(|| Visit::new(0, mean * servers / pool.slots).with_scv(variance / (mean * mean)))
    };
    let gate = network.add_gate(Gate::default(), servers, pool.replicas, holding.iter().map(visit).collect());
    let rounding = full / erlang_c(servers, servers * load);
    if rounding.is_finite() {
        network
            .streams
            .iter_mut()
            .for_each(|stream| stream.works[gate].extra_delay = rounding.min(2.0) - 1.0);
    }
    let servers = if load > 0.0 && load < 1.0 { (inside / load).clamp(1.0, pool.slots) } else { pool.slots };
    let scale = servers / pool.slots;
    let holding = holding.iter().map(|(mean, variance)| (mean * scale, variance * scale * scale)).collect();
    Added { pool: index, gate, holding, servers }
}

/// What a request passes while it holds a slot. A pool within this one stands for its stations.
fn places(network: &Network, model: &Model, index: usize, earlier: &[Added]) -> Vec<Place> {
    let pool = &model.pools[index];
    // The outermost earlier pool that holds a class at a station of this one.
    let holder = |class: usize, station: usize| {
        earlier.iter().rposition(|inner| model.pools[inner.pool].holds(class, station))
    };
    let mut places = Vec::new();
    for &station in &pool.stations {
        let time = |(class, stream): (usize, &crate::queueing::network::Stream)| {
            let direct = pool.holds(class, station) && holder(class, station).is_none();
            let work = stream.works[station];
            let variance =
                work.visits * work.service * (2.0 * work.residual - work.service * work.visits.min(1.0));
            if direct { (work.demand(), variance.max(0.0)) } else { (0.0, 0.0) }
        };
        let center = &network.centers[station];
        places.push(Place {
            servers: if center.queues() { center.servers } else { f64::INFINITY },
            replicas: center.replicas,
            load: center.open_load,
            times: network.streams.iter().enumerate().map(time).collect(),
            center: station,
        });
    }
    for (position, inner) in earlier.iter().enumerate() {
        let time = |(class, &time): (usize, &(f64, f64))| {
            let within =
                |&station: &usize| pool.holds(class, station) && holder(class, station) == Some(position);
            if pool.stations.iter().any(within) { time } else { (0.0, 0.0) }
        };
        let gate = &network.centers[inner.gate];
        places.push(Place {
            servers: inner.servers,
            replicas: gate.replicas,
            load: gate.open_utilization * inner.servers,
            times: inner.holding.iter().enumerate().map(time).collect(),
            center: inner.gate,
        });
    }
    places.retain(|place| place.times.iter().any(|time| time.0 > 0.0));
    places
}

/// The servers of the M/M/c queue in which a request waits with about the probability `full`, at this load.
fn matching_servers(slots: f64, load: f64, full: f64) -> f64 {
    if load >= 1.0 {
        return slots;
    }
    let most = MOST_SERVERS.max(slots);
    let is_enough = |servers: usize| erlang_c(servers as f64, servers as f64 * load) <= full * (1.0 + 1e-6);
    first(1, most as usize, is_enough).map_or(most, |servers| servers as f64)
}
