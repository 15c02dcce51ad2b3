//! How a real CPU differs from ideal processor sharing.
//!
//! **A quota** of `c` servers lets requests run at full speed until `c × period` is spent, and then stops them all until
//! the period ends. That is close to a token bucket, in which a request of length `s` waits for
//! `max(0, W + (1 − c) s / c − credit)`, where `W` is its wait at a FCFS server of speed `c`. A full bucket is a credit of
//! `(1 − c) × period`, but unused quota is lost at each period's end. A quota that the typical request outlasts is simply a slow server.
//!
//! **Time slices** make a short request wait for one slice of each request that it finds, where ideal sharing would
//! hold it up for only its own length each. So it is delayed like a request that is one slice long.

use crate::queueing::erlang::slowdown;
use crate::queueing::network::{Gate, Network};
use crate::queueing::{Discipline, Model, Visit};

/// The credit as a share of a full bucket's. It matches simulations of the kernel's rule with a quarter to a half of a core.
const QUOTA_CREDIT: f64 = 0.75;

/// The model's network, with a gate for each quota, and with the delays of short requests raised by time slices.
pub fn network(model: &Model) -> Network {
    let throttled: Vec<usize> =
        (0..model.stations.len()).filter(|&station| is_throttled(model, station)).collect();
    let mut network = if throttled.is_empty() { Network::new(model) } else { with_quotas(model, &throttled) };
    for (index, station) in model.stations.iter().enumerate() {
        if station.discipline == Discipline::Ps && station.time_slice > 0.0 {
            add_time_slices(&mut network, index, station.time_slice);
        }
    }
    network
}

fn is_throttled(model: &Model, index: usize) -> bool {
    let station = &model.stations[index];
    if station.quota_period == 0.0 || station.servers.fract() == 0.0 {
        return false;
    }
    let moment = |power: i32| {
        let classes = model.classes.iter().enumerate();
        classes
            .map(|(c, class)| model.arrival_rate(c).unwrap_or(0.0) * class.demand(index).powi(power))
            .sum::<f64>()
    };
    moment(2) < moment(1) * station.quota_period * station.servers
}

fn with_quotas(model: &Model, throttled: &[usize]) -> Network {
    let mut fast = model.clone();
    for &index in throttled {
        let station = &mut fast.stations[index];
        let (whole, quota) = (station.servers.ceil(), station.servers * station.quota_period);
        let slower = whole / station.servers;
        (station.servers, station.background) = (whole, station.background / slower);
        // What a request needs beyond one period's quota, it gets at the slow pace.
        for visit in
            fast.classes.iter_mut().flat_map(|class| &mut class.visits).filter(|visit| visit.station == index)
        {
            visit.service_time += (visit.service_time - quota).max(0.0) * (slower - 1.0);
        }
    }
    let mut network = Network::new(&fast);
    for &index in throttled {
        let station = &model.stations[index];
        let whole = station.servers.ceil();
        let speed = station.servers / whole * (1.0 - station.background).max(f64::EPSILON);
        let visit = |class: &crate::queueing::Class| {
            let visit = class.visits.iter().find(|visit| visit.station == index)?;
            Some(Visit::new(0, class.demand(index) / speed).with_scv(visit.scv / visit.count.max(1.0)))
        };
        let visits = model.classes.iter().map(visit).collect();
        let stopped = 1.0 - station.servers / whole;
        let gate = network.add_gate(
            Gate { credit: QUOTA_CREDIT * stopped * station.quota_period, own_share: stopped },
            whole,
            station.replicas,
            visits,
        );
        // The queue at the fast server is a part of the slow one's, and must not count twice.
        let wait = |center: usize, service: f64| {
            service * (slowdown(whole, network.centers[center].open_load / whole) - 1.0)
        };
        let counted = wait(index, speed) / wait(gate, 1.0);
        if counted.is_finite() {
            network.streams.iter_mut().for_each(|stream| stream.works[gate].extra_delay = -counted.min(1.0));
        }
    }
    network
}

fn add_time_slices(network: &mut Network, station: usize, time_slice: f64) {
    // The mean turn of a request that is found in service.
    let (mut busy, mut turn) = (0.0, 0.0);
    for stream in &network.streams {
        let work = stream.works[station];
        busy += stream.rate * work.demand();
        turn += stream.rate * work.demand() * work.residual.min(time_slice);
    }
    for work in network.streams.iter_mut().map(|stream| &mut stream.works[station]) {
        if work.service > 0.0 && busy > 0.0 {
            work.extra_delay = (turn / busy / work.service).max(1.0) - 1.0;
        }
    }
}
