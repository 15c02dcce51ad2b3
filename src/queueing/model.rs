//! What a queueing network is made of.

use serde::{Deserialize, Serialize};

use super::{Mmpp, Routing};

/// A network of stations, and the classes of request that visit them.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// The stations. A [`Visit`] names one by its index here.
    pub stations: Vec<Station>,
    /// The classes.
    pub classes: Vec<Class>,
    /// The bursty stream that classes with a [`Load::Share`] divide among them.
    pub mmpp: Option<Mmpp>,
    /// The response-time percentiles to report, each between 0 and 1.
    pub percentiles: Vec<f64>,
}

impl Model {
    /// A model that reports the median, p95 and p99.
    pub fn new(stations: Vec<Station>, classes: Vec<Class>) -> Self {
        Self { stations, classes, mmpp: None, percentiles: vec![0.5, 0.95, 0.99] }
    }

    /// The same model with this bursty stream.
    #[must_use]
    pub fn with_mmpp(self, mmpp: Mmpp) -> Self {
        Self { mmpp: Some(mmpp), ..self }
    }

    /// The same model, reporting these percentiles.
    #[must_use]
    pub fn with_percentiles(self, percentiles: Vec<f64>) -> Self {
        Self { percentiles, ..self }
    }

    /// The mean arrival rate of an open class. `None` for a closed class, or an index out of range.
    pub fn arrival_rate(&self, class: usize) -> Option<f64> {
        match self.classes.get(class)?.load {
            Load::Open { rate } => Some(rate),
            Load::Share { share } => Some(share * self.mmpp.as_ref().map_or(0.0, Mmpp::mean_rate)),
            Load::Closed { .. } => None,
        }
    }
}

/// The order in which a station serves its requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Discipline {
    /// Processor sharing: all requests progress at once, and none faster than one server. A CPU.
    #[default]
    Ps,
    /// First come, first served. A disk, a lock or a pool of workers.
    Fcfs,
    /// Last come, first served; an interrupted request later resumes.
    LcfsPr,
    /// No queue: every request is served at once. A network, or a service that never fills.
    Delay,
}

/// A resource that requests queue for.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Station {
    /// Its name, unique among the stations.
    pub name: String,
    /// The order of service.
    pub discipline: Discipline,
    /// The servers that share one queue. Under processor sharing it may be a fraction, like a CPU limit.
    pub servers: f64,
    /// Identical copies, each with its own queue and servers, behind a random balancer. At least 1.
    ///
    /// A fraction stands for uneven balancing: every visit meets a queue that gets `1 / replicas` of them all.
    pub replicas: f64,
    /// The share of each server that other work takes. It counts in utilization, and slows every request.
    pub background: f64,
}

impl Station {
    /// A station with one server.
    pub fn new(name: impl Into<String>, discipline: Discipline) -> Self {
        Self { name: name.into(), discipline, servers: 1.0, replicas: 1.0, background: 0.0 }
    }

    /// The same station with this many servers.
    #[must_use]
    pub fn with_servers(self, servers: f64) -> Self {
        Self { servers, ..self }
    }

    /// The same station with this many replicas.
    #[must_use]
    pub fn with_replicas(self, replicas: f64) -> Self {
        Self { replicas, ..self }
    }

    /// The same station with this background load.
    #[must_use]
    pub fn with_background(self, background: f64) -> Self {
        Self { background, ..self }
    }
}

/// How the requests of a class come about.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Load {
    /// They arrive as a Poisson stream, however slow the system is.
    Open {
        /// Requests a second.
        rate: f64,
    },
    /// They are a part of the model's bursty stream.
    Share {
        /// The probability that a request of the stream is of this class.
        share: f64,
    },
    /// A fixed number of users each wait for an answer, think, and ask again.
    Closed {
        /// The users. Only an approximate method takes a fraction.
        population: f64,
        /// The mean time from an answer to the next request.
        think_time: f64,
    },
}

/// Requests that are alike in what they need.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Class {
    /// Its name, unique among the classes.
    pub name: String,
    /// How its requests come about.
    pub load: Load,
    /// The stations that a request visits, in order.
    pub visits: Vec<Visit>,
    /// Set by [`Class::routed`]: the random route from which the counts in `visits` follow.
    pub routing: Option<Routing>,
}

impl Class {
    /// A class whose requests make these visits, in order.
    pub fn new(name: impl Into<String>, load: Load, visits: Vec<Visit>) -> Self {
        Self { name: name.into(), load, visits, routing: None }
    }

    /// A class of Poisson arrivals.
    pub fn open(name: impl Into<String>, rate: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Open { rate }, visits)
    }

    /// A class that is a share of the model's bursty stream.
    pub fn share(name: impl Into<String>, share: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Share { share }, visits)
    }

    /// A class of users who think between requests.
    pub fn closed(name: impl Into<String>, population: f64, think_time: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Closed { population, think_time }, visits)
    }

    /// The service that one request needs from a station, over all its visits.
    pub fn demand(&self, station: usize) -> f64 {
        let visits = self.visits.iter().filter(|visit| visit.station == station);
        visits.fold(0.0, |sum, visit| sum + visit.count * visit.service_time)
    }
}

/// What a request needs from one station.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Visit {
    /// The station's index in the model.
    pub station: usize,
    /// The mean number of times that a request comes.
    ///
    /// A class's fractions are rounded together, so that the number of visits varies as little as it can:
    /// four counts of 0.25 are one visit, to one of four stations.
    pub count: f64,
    /// The mean service time of one visit, with a server to itself.
    pub service_time: f64,
    /// The variance of that time over its squared mean.
    ///
    /// 0 is a constant. Up to 1, the exponential, it is a gamma distribution; above, a mixture of two
    /// exponentials that carry half of the work each.
    pub scv: f64,
}

impl Visit {
    /// One visit with an exponential service time.
    pub fn new(station: usize, service_time: f64) -> Self {
        Self { station, count: 1.0, service_time, scv: 1.0 }
    }

    /// The same, this many times a request.
    #[must_use]
    pub fn with_count(self, count: f64) -> Self {
        Self { count, ..self }
    }

    /// The same, with this squared coefficient of variation.
    #[must_use]
    pub fn with_scv(self, scv: f64) -> Self {
        Self { scv, ..self }
    }
}
