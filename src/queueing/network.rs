//! A valid model in the terms that the methods work in.
//!
//! Background load and a fraction of one server both slow every request alike, so they become longer service
//! times here. Loads are those of one replica.

use super::erlang::erlang_c;
use super::{Discipline, Load, Mmpp, Model, Routing, Visit};

/// Utilization this close to 1 counts as saturation: rounding must not turn it into a huge, finite queue.
pub const ALMOST_FULL: f64 = 1.0 - 1e-12;

#[derive(Debug, Clone)]
pub struct Network {
    pub centers: Vec<Center>,
    pub streams: Vec<Stream>,
    /// The bursty stream; one state when there is none.
    pub bursts: Mmpp,
}

/// A station.
#[derive(Debug, Clone)]
pub struct Center {
    pub discipline: Discipline,
    /// At least 1.
    pub servers: f64,
    pub replicas: f64,
    /// The servers that open classes keep busy.
    pub open_load: f64,
    /// The utilization by open classes and background, as the user sees it.
    pub open_utilization: f64,
    /// Set where it stands for a pool or a quota, and not for a station. See [`super::layers`].
    pub gate: Option<Gate>,
}

/// A center at which a request only waits. Its service times set the wait, and are spent elsewhere.
#[derive(Debug, Clone, Copy, Default)]
pub struct Gate {
    /// The part of each wait that is forgiven.
    pub credit: f64,
    /// The share of a request's own service time that it spends of the credit.
    pub own_share: f64,
}

impl Gate {
    pub fn credit_left(self, service: f64) -> f64 {
        (self.credit - self.own_share * service).max(0.0)
    }
}

/// A class.
#[derive(Debug, Clone)]
pub struct Stream {
    pub load: Load,
    /// The mean arrival rate; 0 for a closed class.
    pub rate: f64,
    pub visits: Vec<Visit>,
    pub routing: Option<Routing>,
    /// By station.
    pub works: Vec<Work>,
    /// How many of its visits, at the end, are to gates.
    pub gates: usize,
}

/// All the visits of one class to one station.
#[derive(Debug, Clone, Copy, Default)]
pub struct Work {
    pub visits: f64,
    /// The mean service time of a visit.
    pub service: f64,
    /// The mean service time left of a visit that is found in service.
    pub residual: f64,
    /// The share of the usual delay that the class meets here, less 1: 0 but inside a pool or under time slices.
    pub extra_delay: f64,
}

impl Work {
    pub fn demand(&self) -> f64 {
        self.visits * self.service
    }
}

impl Center {
    pub fn queues(&self) -> bool {
        self.discipline != Discipline::Delay
    }

    pub fn saturated(&self) -> bool {
        self.queues() && self.open_utilization >= ALMOST_FULL
    }
}

impl Stream {
    /// The users of a closed class; 0 for an open one.
    pub fn population(&self) -> f64 {
        if let Load::Closed { population, .. } = self.load { population } else { 0.0 }
    }

    pub fn think_time(&self) -> f64 {
        if let Load::Closed { think_time, .. } = self.load { think_time } else { 0.0 }
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.load, Load::Closed { .. })
    }
}

impl Network {
    pub fn new(model: &Model) -> Self {
        let speed = |station: usize| match &model.stations[station] {
            station if station.discipline == Discipline::Delay => 1.0,
            station => station.servers.min(1.0) * (1.0 - station.background).max(1.0 - ALMOST_FULL),
        };
        let stream = |(index, class): (usize, &super::Class)| {
            let slowed =
                |visit: &Visit| Visit { service_time: visit.service_time / speed(visit.station), ..*visit };
            let visits: Vec<Visit> = class.visits.iter().map(slowed).collect();
            let works = works(&visits, model.stations.len());
            let rate = model.arrival_rate(index).unwrap_or(0.0);
            Stream { load: class.load, rate, visits, routing: class.routing.clone(), works, gates: 0 }
        };
        let streams: Vec<Stream> = model.classes.iter().enumerate().map(stream).collect();
        let center = |(index, station): (usize, &super::Station)| {
            let busy =
                streams.iter().fold(0.0, |sum, stream| sum + stream.rate * stream.works[index].demand());
            let open_load = busy / station.replicas;
            Center {
                discipline: station.discipline,
                servers: station.servers.max(1.0),
                replicas: station.replicas,
                open_load,
                open_utilization: station.background + open_load * speed(index) / station.servers,
                gate: None,
            }
        };
        let centers = model.stations.iter().enumerate().map(center).collect();
        let shared =
            streams.iter().any(|stream| matches!(stream.load, Load::Share { .. }) && stream.rate > 0.0);
        let bursts = model.mmpp.as_ref().filter(|_| shared).cloned().unwrap_or_else(|| Mmpp::poisson(0.0));
        Self { centers, streams, bursts }
    }

    /// Adds a FCFS gate, with each class's visit to it. Returns its index.
    pub fn add_gate(&mut self, gate: Gate, servers: f64, replicas: f64, visits: Vec<Option<Visit>>) -> usize {
        let station = self.centers.len();
        let mut busy = 0.0;
        for (stream, visit) in self.streams.iter_mut().zip(visits) {
            let work = works(visit.map(|visit| Visit { station: 0, ..visit }).as_slice(), 1)[0];
            busy += stream.rate * work.demand();
            stream.works.push(work);
            stream.visits.extend(visit.map(|visit| Visit { station, ..visit }));
            stream.gates += usize::from(visit.is_some());
        }
        let open_load = busy / replicas;
        let (discipline, open_utilization) = (Discipline::Fcfs, open_load / servers);
        self.centers.push(Center {
            discipline,
            servers,
            replicas,
            open_load,
            open_utilization,
            gate: Some(gate),
        });
        station
    }

    pub fn states(&self) -> usize {
        self.bursts.rates().len()
    }

    /// The arrival rate of a class while the bursty stream is in one state.
    pub fn rate_in(&self, stream: &Stream, state: usize) -> f64 {
        if let Load::Share { share } = stream.load { share * self.bursts.rates()[state] } else { stream.rate }
    }

    /// Whether a class visits a saturated station, so that its requests never finish.
    pub fn blocked(&self, stream: &Stream) -> bool {
        self.centers.iter().zip(&stream.works).any(|(center, work)| center.saturated() && work.demand() > 0.0)
    }

    /// The mean service time left of a visit of an open class that is found in service at a station.
    pub fn open_residual(&self, station: usize) -> f64 {
        let center = &self.centers[station];
        let each =
            self.streams.iter().map(|s| s.rate * s.works[station].demand() * s.works[station].residual);
        if center.open_load > 0.0 { each.sum::<f64>() / (center.open_load * center.replicas) } else { 0.0 }
    }

    /// The mean time of a visit beyond its service time, among Poisson arrivals of the open classes alone.
    ///
    /// Exact in product form and, by Pollaczek and Khinchine's formula, at one FCFS server.
    pub fn open_delay(&self, station: usize, service: f64) -> f64 {
        let Center { discipline, servers, open_load, .. } = self.centers[station];
        let ahead = match discipline {
            Discipline::Delay => return 0.0,
            Discipline::Fcfs => self.open_residual(station),
            Discipline::Ps | Discipline::LcfsPr => service,
        };
        ahead * erlang_c(servers, open_load) / (servers - open_load)
    }

    /// Whether a station keeps to product form under Poisson arrivals: all do but FCFS ones, which need one
    /// exponential service time for all classes.
    pub fn in_product_form(&self, station: usize) -> bool {
        let active = self.streams.iter().filter(|stream| stream.rate > 0.0 || stream.population() > 0.0);
        let mut visits = active
            .flat_map(|stream| &stream.visits)
            .filter(|visit| visit.station == station && visit.count * visit.service_time > 0.0)
            .peekable();
        let service = visits.peek().map_or(0.0, |visit| visit.service_time);
        self.centers[station].discipline != Discipline::Fcfs
            || visits.all(|visit| visit.scv == 1.0 && (visit.service_time - service).abs() <= 1e-9 * service)
    }
}

fn works(visits: &[Visit], stations: usize) -> Vec<Work> {
    let mut works = vec![Work::default(); stations];
    for visit in visits.iter().filter(|visit| visit.count > 0.0) {
        let work = &mut works[visit.station];
        let (before, added) = (work.demand(), visit.count * visit.service_time);
        if added > 0.0 {
            let residual = visit.service_time * (1.0 + visit.scv) / 2.0;
            work.residual += (residual - work.residual) * (added / (before + added));
        }
        work.visits += visit.count;
        work.service = (before + added) / work.visits;
    }
    works
}
