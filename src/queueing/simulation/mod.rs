//! A seeded discrete-event simulation of a model, with confidence intervals from batches.
//!
//! A tenth as many requests again run first, unmeasured. The intervals treat twenty batches as independent, which
//! they are not when a run is short next to the bursts or the queues' memory; see [`Run::is_short`].

mod engine;
mod queue;
mod slots;

use super::network::Network;
use super::solution::Confidence;
use super::tabulate::{Measures, percentiles};
use super::{Error, Method, Model, Options, Place};

const BATCHES: usize = 20;
/// Student's t for 95% and 19 degrees of freedom.
const STUDENT: f64 = 2.093;
const MOST_REQUESTS: u64 = 100_000_000;
const MOST_EVENTS: f64 = 1e9;
const MOST_QUEUES_AND_USERS: f64 = 1e6;

/// What a finished simulation measured.
#[derive(Debug, Clone)]
pub struct Run {
    records: Vec<Record>,
    /// How long each batch took.
    batch_times: Vec<f64>,
}

/// The measurements of one class.
#[derive(Debug, Clone, Default)]
struct Record {
    /// Response times, by batch.
    batches: Vec<Vec<f32>>,
    /// All of them, sorted.
    sorted: Vec<f32>,
    /// By station, the total time of its visits.
    residence: Vec<f64>,
    /// By pool, the total time of its waits for a slot.
    waits: Vec<f64>,
}

/// Simulates a stable network.
pub fn run(network: &Network, model: &Model, options: &Options) -> Result<Run, Error> {
    if !(1_000..=MOST_REQUESTS).contains(&options.requests) {
        let reason = format!("a simulation takes 1000 to {MOST_REQUESTS} requests, not {}", options.requests);
        return Err(Place::Model.invalid(reason));
    }
    obstacle(network, model, options.requests as f64)
        .map_or(Ok(()), |reason| Err(Error::Refused { reason, instead: Method::Auto }))?;
    let mut run = engine::simulate(network, model, options.seed, options.requests as usize / BATCHES);
    for record in &mut run.records {
        record.batches.iter_mut().for_each(|batch| batch.sort_unstable_by(f32::total_cmp));
        record.sorted = record.batches.concat();
        record.sorted.sort_by(f32::total_cmp);
    }
    Ok(run)
}

fn obstacle(network: &Network, model: &Model, requests: f64) -> Option<String> {
    let queues = || network.centers.iter().filter(|center| center.queues());
    let users: f64 = network.streams.iter().map(|stream| stream.population()).sum();
    let replicas =
        || queues().map(|center| center.replicas).chain(model.pools.iter().map(|pool| pool.replicas));
    let mut counts = replicas().chain(network.streams.iter().map(|s| s.population()));
    if let Some(fraction) = counts.find(|count| count.fract() != 0.0) {
        return Some(format!("a simulation needs whole populations and replicas, not {fraction}"));
    }
    let in_service: f64 = network.centers.iter().map(|center| center.open_load * center.replicas).sum();
    if users + in_service + replicas().sum::<f64>() > MOST_QUEUES_AND_USERS {
        return Some(format!("a simulation holds at most {MOST_QUEUES_AND_USERS} users and replicas"));
    }
    let rate: f64 = network.streams.iter().map(|stream| stream.rate).sum();
    if rate + users == 0.0 {
        return Some("no request ever arrives, so there is nothing to simulate".into());
    }
    let bursts = &network.bursts;
    let switching: f64 =
        bursts.stationary().iter().enumerate().map(|(state, share)| share / bursts.mean_stay(state)).sum();
    let visits = network.streams.iter().map(|stream| stream.visits.iter().map(|visit| visit.count).sum());
    let events =
        requests * (1.0 + visits.fold(0.0, f64::max) + if rate > 0.0 { switching / rate } else { 0.0 });
    (events > MOST_EVENTS)
        .then(|| format!("a simulation would take up to {events:.1e} events, which is too many"))
}

impl Run {
    /// Whether a batch spans too few of the slowest bursts, or of the time for which a queue remembers.
    pub fn is_short(&self, network: &Network) -> bool {
        let batch = self.batch_times.iter().sum::<f64>() / BATCHES as f64;
        let stays = (0..network.states())
            .map(|state| network.bursts.mean_stay(state))
            .filter(|stay| stay.is_finite());
        let queues = network.centers.iter().enumerate().map(|(station, center)| {
            let spare = if center.queues() { 1.0 - center.open_load / center.servers } else { 1.0 };
            network.open_residual(station) * (1.0 + 1.0 / (center.servers * spare * spare))
        });
        stays.chain(queues).any(|memory| batch < 10.0 * memory)
    }

    fn count(&self, class: Option<usize>, counted: impl Fn(&[f32]) -> usize) -> usize {
        let records =
            self.records.iter().enumerate().filter(|&(index, _)| class.is_none_or(|class| class == index));
        records.map(|(_, record)| counted(&record.sorted)).sum()
    }
}

fn rank(sorted: &[f32], quantile: f64) -> Option<f64> {
    sorted.get((quantile * sorted.len() as f64) as usize).or(sorted.last()).map(|&time| f64::from(time))
}

/// The half-width of the 95% interval of the mean of the batches' figures; `None` if a batch has none.
fn half_width(figures: impl Iterator<Item = Option<f64>>) -> Option<f64> {
    let figures: Vec<f64> = figures.collect::<Option<_>>()?;
    let count = figures.len() as f64;
    let mean = figures.iter().sum::<f64>() / count;
    let variance = figures.iter().map(|figure| (figure - mean).powi(2)).sum::<f64>() / (count - 1.0);
    Some(STUDENT * (variance / count).sqrt()).filter(|width| width.is_finite())
}

impl Measures for Run {
    fn throughput(&self, class: usize) -> f64 {
        self.records[class].sorted.len() as f64
            / self.batch_times.iter().sum::<f64>().max(f64::MIN_POSITIVE.sqrt())
    }

    fn residence(&self, class: usize, station: usize) -> Option<f64> {
        let record = &self.records[class];
        (!record.sorted.is_empty()).then(|| record.residence[station] / record.sorted.len() as f64)
    }

    fn pool_wait(&self, class: usize, pool: usize) -> Option<f64> {
        let record = &self.records[class];
        (!record.sorted.is_empty()).then(|| record.waits[pool] / record.sorted.len() as f64)
    }

    fn percentile(&self, class: Option<usize>, quantile: f64) -> Option<f64> {
        if let Some(class) = class {
            return rank(&self.records[class].sorted, quantile);
        }
        // Non-negative floats are in the order of their bits.
        let wanted = (quantile * self.count(None, <[f32]>::len) as f64) as usize;
        let up_to = |bits: usize| {
            self.count(None, |sorted| sorted.partition_point(|time| time.to_bits() as usize <= bits))
        };
        let bits = super::search::first(0, f32::MAX.to_bits() as usize, |bits| up_to(bits) > wanted)?;
        Some(f64::from(f32::from_bits(bits as u32)))
    }

    fn exceeds(&self, class: Option<usize>, time: f64) -> Option<f64> {
        let late =
            self.count(class, |sorted| sorted.len() - sorted.partition_point(|&seen| seen <= time as f32));
        Some(late as f64 / self.count(class, <[f32]>::len) as f64).filter(|share| share.is_finite())
    }

    fn confidence(&self, class: usize, quantiles: &[f64]) -> Option<Confidence> {
        let batches = || self.records[class].batches.iter();
        let mean = |batch: &Vec<f32>| {
            Some(batch.iter().map(|&time| f64::from(time)).sum::<f64>() / batch.len() as f64)
        };
        Some(Confidence {
            requests: self.records[class].sorted.len() as u64,
            throughput: half_width(
                batches().zip(&self.batch_times).map(|(batch, time)| Some(batch.len() as f64 / time)),
            ),
            response_time: half_width(batches().map(mean)),
            percentiles: percentiles(quantiles, |quantile| {
                half_width(batches().map(|batch| rank(batch, quantile)))
            }),
        })
    }
}
