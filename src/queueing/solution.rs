//! Everything that solving a model gives.
//!
//! Lists keep the model's order. They serialize as maps by name, and what does not exist as `null`.

use serde::{Serialize, Serializer};

/// The solution of a model.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// Whether every queue stays finite.
    pub stable: bool,
    /// The queueing station or pool with the highest utilization.
    pub bottleneck: Option<String>,
    /// The name of the method that gave the means.
    pub method: String,
    /// Whether the means are exact.
    pub exact: bool,
    /// Whether the classes' percentiles are exact too.
    pub percentiles_exact: bool,
    /// Where the model departs from product form, and what else limits these figures.
    pub notes: Vec<String>,
    /// Each station, and then each pool.
    #[serde(serialize_with = "by_key")]
    pub stations: Vec<StationResult>,
    /// Each class.
    #[serde(serialize_with = "by_key")]
    pub classes: Vec<ClassResult>,
    /// All classes together.
    pub system: SystemResult,
    /// The region of open rates that is stable: one face for each queueing station or pool that they load. A pool's
    /// face is an outer bound, since its slots are held longer as its stations fill.
    #[serde(serialize_with = "by_key")]
    pub stability_region: Vec<Face>,
    /// The bottleneck as an MMPP/M/1 queue, when the model has an MMPP and is stable.
    pub mmpp: Option<MmppResult>,
    /// The objectives of the [`Options`](super::Options), judged.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub slos: Vec<SloResult>,
}

/// One station, over all its replicas and classes.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct StationResult {
    /// Its name.
    #[serde(skip)]
    pub name: String,
    /// Whether requests can queue at it: false for a delay station.
    pub queues: bool,
    /// Whether it is a pool. Its utilization is then the share of its slots in use, and a class's demand the time
    /// for which it holds one. Its queue lengths and its other times are those of waiting for a slot.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub pool: bool,
    /// The load offered to each server, which may exceed 1. At a delay station, the mean number in service.
    pub utilization: f64,
    /// The mean number of requests, with those in service.
    pub queue_length: Option<f64>,
    /// Visits a second.
    pub throughput: f64,
    /// Visits for each request of any class.
    pub visits: Option<f64>,
    /// The mean time here of a request of any class, over all its visits.
    pub residence_time: Option<f64>,
    /// The mean time of one visit.
    pub response_time: Option<f64>,
}

/// One class, over all stations.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ClassResult {
    /// Its name.
    #[serde(skip)]
    pub name: String,
    /// Requests a second. For an open class, those offered.
    pub throughput: f64,
    /// The mean time of a request, without think time.
    pub response_time: Option<f64>,
    /// The mean number of its requests at the stations.
    pub queue_length: Option<f64>,
    /// Its rate at saturation, with the open classes unchanged.
    pub max_rate: Option<f64>,
    /// See [`knee_rate`](super::knee_rate). Only when the options ask for it.
    pub knee_rate: Option<f64>,
    /// See [`usable_rate`](super::usable_rate). Only when the options ask for it, and have objectives.
    pub usable_rate: Option<f64>,
    /// The model's percentiles of the response time.
    #[serde(serialize_with = "by_key")]
    pub percentiles: Vec<Percentile>,
    /// Bounds that hold whatever the service-time distributions are.
    pub bounds: Bounds,
    /// Its figures at each station.
    #[serde(serialize_with = "by_key")]
    pub stations: Vec<PairResult>,
    /// How precise a simulation's figures are.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confidence: Option<Confidence>,
}

/// One class at one station.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PairResult {
    /// The station's name.
    #[serde(skip)]
    pub station: String,
    /// Visits for each request.
    pub visits: f64,
    /// The service that a request needs, over all its visits.
    pub demand: f64,
    /// Visits a second.
    pub throughput: f64,
    /// The class's part of the station's utilization.
    pub utilization: f64,
    /// The mean number of its requests here.
    pub queue_length: Option<f64>,
    /// The mean time here of a request, over all its visits.
    pub residence_time: Option<f64>,
    /// The mean time of one visit.
    pub response_time: Option<f64>,
}

/// All classes together. Times are averaged over requests.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SystemResult {
    /// Requests a second.
    pub throughput: f64,
    /// The mean time of a request, without think time.
    pub response_time: Option<f64>,
    /// The mean number of requests at the stations.
    pub queue_length: Option<f64>,
    /// The total rate of the open classes at saturation, when they all grow in proportion.
    pub max_rate: Option<f64>,
    /// Their total rate at the knee. Only when the options ask for it.
    pub knee_rate: Option<f64>,
    /// Their highest total rate that meets the objectives of the options.
    pub usable_rate: Option<f64>,
    /// The model's percentiles of the response time.
    #[serde(serialize_with = "by_key")]
    pub percentiles: Vec<Percentile>,
}

/// A figure at one percentile.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Percentile {
    /// Between 0 and 1.
    pub quantile: f64,
    /// The figure.
    pub value: Option<f64>,
}

/// The asymptotic bounds of a class.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bounds {
    /// The least throughput: a closed class's when every request waits for all others. An open class has none.
    pub min_throughput: Option<f64>,
    /// The most throughput: with no waiting, or with the bottleneck full.
    pub max_throughput: Option<f64>,
    /// The least mean response time.
    pub min_response_time: Option<f64>,
    /// The longest mean response time. An open class has none.
    pub max_response_time: Option<f64>,
    /// The population of a closed class beyond which its requests must queue.
    pub saturation_population: Option<f64>,
}

/// The half-widths of a simulation's 95% confidence intervals for one class.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Confidence {
    /// How many requests were measured.
    pub requests: u64,
    /// Of the throughput.
    pub throughput: Option<f64>,
    /// Of the mean response time.
    pub response_time: Option<f64>,
    /// Of each percentile.
    #[serde(serialize_with = "by_key")]
    pub percentiles: Vec<Percentile>,
}

/// One station's limit on the open rates: the sum of rate times demand must stay below `capacity`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Face {
    /// The station's name.
    #[serde(skip)]
    pub station: String,
    /// Each open class's name and demand.
    #[serde(serialize_with = "by_key")]
    pub demands: Vec<(String, f64)>,
    /// The servers of all replicas, less the background.
    pub capacity: f64,
}

/// An objective, judged.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SloResult {
    /// The class that it covers; `None` for all requests.
    pub class: Option<String>,
    /// Its percentile.
    pub percentile: f64,
    /// Its threshold.
    pub threshold: f64,
    /// The response time at that percentile.
    pub latency: Option<f64>,
    /// The probability that a response takes longer than the threshold.
    pub exceeds: Option<f64>,
    /// Whether the latency is within the threshold.
    pub met: bool,
}

/// The figures of an [`MmppView`](super::MmppView).
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MmppResult {
    /// The station that it is a view of.
    pub station: String,
    /// The rate at which that serves requests.
    pub service_rate: f64,
    /// The exact solution.
    pub exact: MmppFigures,
    /// The unbiased superposition. Like the other two, `None` when a state's rate reaches the service rate.
    pub unbiased: Option<MmppFigures>,
    /// The pessimistic superposition.
    pub pessimistic: Option<MmppFigures>,
    /// The optimistic superposition.
    pub optimistic: Option<MmppFigures>,
}

/// One solution of the MMPP/M/1 queue.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MmppFigures {
    /// The mean number of requests, with the one in service.
    pub queue_length: f64,
    /// The mean response time.
    pub response_time: f64,
    /// The model's percentiles of the response time.
    #[serde(serialize_with = "by_key")]
    pub percentiles: Vec<Percentile>,
    /// The probabilities of 0, 1, 2, … requests, up to 99.9% in all or the length 199.
    pub queue_length_distribution: Vec<f64>,
    /// How far a superposition is from the exact solution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<RelativeErrors>,
}

/// Each figure over the exact one, less 1.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RelativeErrors {
    /// Of the mean queue length.
    pub queue_length: f64,
    /// Of the mean response time.
    pub response_time: f64,
    /// Of each percentile.
    #[serde(serialize_with = "by_key")]
    pub percentiles: Vec<Percentile>,
}

/// An item of a list that serializes as a map.
trait Entry {
    fn entry(&self) -> (impl Serialize, impl Serialize);
}

fn by_key<S: Serializer>(items: &[impl Entry], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(items.iter().map(Entry::entry))
}

macro_rules! entry {
    ($($item:ty: |$this:ident| $entry:expr;)*) => {$(
        impl Entry for $item {
            fn entry(&self) -> (impl Serialize, impl Serialize) {
                let $this = self;
                $entry
            }
        }
    )*};
}

entry! {
    StationResult: |station| (&station.name, station);
    ClassResult: |class| (&class.name, class);
    PairResult: |pair| (&pair.station, pair);
    Face: |face| (&face.station, face);
    Percentile: |percentile| (percentile.quantile.to_string(), percentile.value);
    (String, f64): |pair| (&pair.0, pair.1);
}
