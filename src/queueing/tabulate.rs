//! From throughputs and residence times to every other index, by the operational laws.

use super::network::{ALMOST_FULL, Network, Stream};
use super::solution::*;
use super::{
    Discipline, Growth, MmppView, Model, Options, Superposition, knee_rate, saturation_rate, usable_rate,
};

/// The most queue lengths whose probability is listed.
const LISTED_LENGTHS: usize = 200;

/// What a method has to find; the rest follows. A `class` of `None` means all requests.
pub trait Measures {
    fn throughput(&self, class: usize) -> f64;
    fn residence(&self, class: usize, station: usize) -> Option<f64>;
    fn pool_wait(&self, class: usize, pool: usize) -> Option<f64>;
    fn percentile(&self, class: Option<usize>, quantile: f64) -> Option<f64>;
    fn exceeds(&self, class: Option<usize>, time: f64) -> Option<f64>;
    fn confidence(&self, _class: usize, _quantiles: &[f64]) -> Option<Confidence> {
        None
    }
}

/// How the measures were found.
pub struct Provenance {
    pub method: String,
    pub exact: bool,
    pub percentiles_exact: bool,
    pub notes: Vec<String>,
    /// By pool, the rate offered over the most that it can pass.
    pub pool_loads: Vec<f64>,
}

pub fn tabulate(
    model: &Model,
    network: &Network,
    options: &Options,
    measures: &impl Measures,
    provenance: Provenance,
) -> Solution {
    let knee = |growth| options.capacities.then(|| knee_rate(model, growth)).flatten();
    let usable = |growth| {
        (options.capacities && !options.slos.is_empty())
            .then(|| usable_rate(model, growth, &options.slos))
            .flatten()
    };
    let class_result = |(class, stream): (usize, &Stream)| {
        let stations = (0..model.stations.len()).map(|k| pair(model, network, measures, class, k));
        let stations: Vec<_> =
            stations.chain((0..model.pools.len()).map(|p| pool_pair(model, measures, class, p))).collect();
        ClassResult {
            name: model.classes[class].name.clone(),
            throughput: measures.throughput(class),
            response_time: stations.iter().map(|pair| pair.residence_time).sum(),
            queue_length: stations.iter().map(|pair| pair.queue_length).sum(),
            max_rate: if model.pools.is_empty() || stream.is_closed() {
                max_rate(network, stream)
            } else {
                saturation_rate(model, Growth::Class(class))
            },
            knee_rate: knee(Growth::Class(class)),
            usable_rate: usable(Growth::Class(class)),
            percentiles: percentiles(&model.percentiles, |quantile| {
                measures.percentile(Some(class), quantile)
            }),
            bounds: match bounds(network, stream) {
                // Waits for slots add to the worst case, which is known only for stations.
                bounds if !model.pools.is_empty() && stream.is_closed() => {
                    Bounds { min_throughput: Some(0.0), max_response_time: None, ..bounds }
                }
                bounds => bounds,
            },
            stations,
            confidence: measures.confidence(class, &model.percentiles),
        }
    };
    let classes: Vec<ClassResult> = network.streams.iter().enumerate().map(class_result).collect();
    let throughput: f64 = classes.iter().map(|class| class.throughput).sum();
    let queue_length: Option<f64> = classes.iter().map(|class| class.queue_length).sum();
    let Provenance { method, exact, percentiles_exact, mut notes, pool_loads } = provenance;
    let places = 0..model.stations.len() + model.pools.len();
    let stations: Vec<_> =
        places.map(|k| station(model, network, &pool_loads, &classes, throughput, k)).collect();
    // A saturated station fills every pool around it, and is the one to blame.
    let saturated = network.centers.iter().any(|center| center.saturated());
    let queueing = stations.iter().filter(|station| station.queues && !(station.pool && saturated)).rev();
    let bottleneck = queueing.max_by(|a, b| a.utilization.total_cmp(&b.utilization));
    let mmpp = model.mmpp.as_ref().and_then(|_| mmpp_result(model, network));
    notes.extend(mmpp.iter().flat_map(failed_bounds));
    let judge = |slo: &super::Slo| {
        let latency = measures.percentile(slo.class, slo.percentile);
        SloResult {
            class: slo.class.map(|class| model.classes[class].name.clone()),
            percentile: slo.percentile,
            threshold: slo.threshold,
            latency,
            exceeds: measures.exceeds(slo.class, slo.threshold),
            met: latency.is_some_and(|latency| latency <= slo.threshold),
        }
    };
    Solution {
        stable: !saturated && pool_loads.iter().all(|&load| load < ALMOST_FULL),
        bottleneck: bottleneck.map(|station| station.name.clone()),
        method,
        exact,
        percentiles_exact,
        notes,
        system: SystemResult {
            throughput,
            response_time: per(queue_length, throughput),
            queue_length,
            max_rate: saturation_rate(model, Growth::Mix),
            knee_rate: knee(Growth::Mix),
            usable_rate: usable(Growth::Mix),
            percentiles: percentiles(&model.percentiles, |quantile| measures.percentile(None, quantile)),
        },
        stations,
        classes,
        stability_region: faces(model),
        mmpp,
        slos: options.slos.iter().map(judge).collect(),
    }
}

pub fn percentiles(quantiles: &[f64], value: impl Fn(f64) -> Option<f64>) -> Vec<Percentile> {
    quantiles.iter().map(|&quantile| Percentile { quantile, value: value(quantile) }).collect()
}

fn per(amount: Option<f64>, count: f64) -> Option<f64> {
    amount.filter(|_| count > 0.0).map(|amount| amount / count)
}

fn pair(
    model: &Model,
    network: &Network,
    measures: &impl Measures,
    class: usize,
    index: usize,
) -> PairResult {
    let (station, throughput) = (&model.stations[index], measures.throughput(class));
    let (visits, demand) = (network.streams[class].works[index].visits, model.classes[class].demand(index));
    let servers =
        if station.discipline == Discipline::Delay { 1.0 } else { station.servers * station.replicas };
    let residence_time = measures.residence(class, index);
    PairResult {
        station: station.name.clone(),
        visits,
        demand,
        throughput: throughput * visits,
        utilization: throughput * demand / servers,
        queue_length: residence_time.map(|time| throughput * time),
        residence_time,
        response_time: per(residence_time, visits),
    }
}

/// A slot is held at the pool's stations, and while waiting for a pool within it.
fn pool_pair(model: &Model, measures: &impl Measures, class: usize, index: usize) -> PairResult {
    let (pool, throughput) = (&model.pools[index], measures.throughput(class));
    let stations = || pool.stations.iter().copied().filter(|&station| pool.holds(class, station));
    let at_stations =
        stations().map(|k| measures.residence(class, k).unwrap_or(model.classes[class].demand(k)));
    let inner = model.pools_inside_out().into_iter().take_while(|&inner| inner != index);
    let inner = inner.filter(|&inner| stations().any(|station| model.pools[inner].holds(class, station)));
    let held: f64 = at_stations.chain(inner.filter_map(|inner| measures.pool_wait(class, inner))).sum();
    let (visits, wait) = (f64::from(held > 0.0), measures.pool_wait(class, index));
    PairResult {
        station: pool.name.clone(),
        visits,
        demand: held,
        throughput: throughput * visits,
        utilization: throughput * held / (pool.slots * pool.replicas),
        queue_length: wait.map(|time| throughput * time),
        residence_time: wait,
        response_time: per(wait, visits),
    }
}

fn station(
    model: &Model,
    network: &Network,
    pool_loads: &[f64],
    classes: &[ClassResult],
    requests: f64,
    index: usize,
) -> StationResult {
    let pairs = || classes.iter().map(|class| &class.stations[index]);
    let throughput = pairs().map(|pair| pair.throughput).sum();
    let used: f64 = pairs().map(|pair| pair.utilization).sum();
    let pool = index.checked_sub(model.stations.len());
    let (name, queues, saturated, utilization) = match pool {
        Some(pool) => {
            let saturated = pool_loads[pool] >= ALMOST_FULL;
            (
                &model.pools[pool].name,
                true,
                saturated,
                if saturated { pool_loads[pool] } else { used.min(1.0) },
            )
        }
        None => {
            let (station, center) = (&model.stations[index], &network.centers[index]);
            let background = if center.queues() { station.background } else { 0.0 };
            (&station.name, center.queues(), center.saturated(), background + used)
        }
    };
    let queue_length = pairs().map(|pair| pair.queue_length).sum::<Option<f64>>().filter(|_| !saturated);
    StationResult {
        name: name.clone(),
        queues,
        pool: pool.is_some(),
        utilization,
        queue_length,
        throughput,
        visits: per(Some(throughput), requests),
        residence_time: per(queue_length, requests),
        response_time: per(queue_length, throughput),
    }
}

/// The rate at which a class takes all that the other open classes leave of some station.
fn max_rate(network: &Network, stream: &Stream) -> Option<f64> {
    let needed = network
        .centers
        .iter()
        .zip(&stream.works)
        .filter(|(center, work)| center.queues() && work.demand() > 0.0);
    let limits = needed.map(|(center, work)| {
        stream.rate + (center.servers - center.open_load) * center.replicas / work.demand()
    });
    limits.reduce(f64::min).map(|limit| limit.max(0.0))
}

fn bounds(network: &Network, stream: &Stream) -> Bounds {
    let unloaded: f64 = stream.works.iter().map(|work| work.demand()).sum();
    let mut bounds = Bounds {
        min_throughput: None,
        max_throughput: max_rate(network, stream),
        min_response_time: Some(unloaded),
        max_response_time: None,
        saturation_population: None,
    };
    if !stream.is_closed() || network.blocked(stream) {
        bounds.min_throughput = stream.is_closed().then_some(0.0);
        return bounds;
    }
    let (population, think_time) = (stream.population(), stream.think_time());
    let limit = bounds.max_throughput.unwrap_or(f64::INFINITY);
    let worst_residence = |(index, center): (usize, &super::network::Center)| {
        let work = stream.works[index];
        if !center.queues() || work.demand() == 0.0 {
            return work.demand();
        }
        let visitors = network.streams.iter().filter(|other| other.works[index].demand() > 0.0);
        let (users, longest) = visitors.fold((0.0, 0.0_f64), |(users, longest), other| {
            (
                users + other.population(),
                longest.max(other.works[index].service.max(other.works[index].residual)),
            )
        });
        let each = if center.discipline == Discipline::Fcfs { longest } else { work.service };
        work.visits * (work.service + (users - 1.0).max(0.0) * each)
            / (1.0 - center.open_load / center.servers)
    };
    let worst: f64 = network.centers.iter().enumerate().map(worst_residence).sum();
    bounds.saturation_population = bounds.max_throughput.map(|limit| limit * (unloaded + think_time));
    bounds.min_throughput = Some(population / (worst + think_time));
    bounds.max_throughput = Some(limit.min(population / (unloaded + think_time)));
    bounds.min_response_time = Some(unloaded.max(population / limit - think_time));
    bounds.max_response_time = Some(worst);
    bounds
}

fn faces(model: &Model) -> Vec<Face> {
    let open = || model.classes.iter().enumerate().filter(|&(class, _)| model.arrival_rate(class).is_some());
    let queueing =
        model.stations.iter().enumerate().filter(|(_, station)| station.discipline != Discipline::Delay);
    let faces = queueing.map(|(index, station)| Face {
        station: station.name.clone(),
        demands: open().map(|(_, class)| (class.name.clone(), class.demand(index))).collect(),
        capacity: station.servers * station.replicas * (1.0 - station.background).max(0.0),
    });
    let of_pools = model.pools.iter().map(|pool| {
        let held = |index: usize, class: &super::Class| {
            pool.stations.iter().filter(|&&k| pool.holds(index, k)).map(|&k| class.demand(k)).sum()
        };
        Face {
            station: pool.name.clone(),
            demands: open().map(|(index, class)| (class.name.clone(), held(index, class))).collect(),
            capacity: pool.slots * pool.replicas,
        }
    });
    faces.chain(of_pools).filter(|face| face.demands.iter().any(|&(_, demand)| demand > 0.0)).collect()
}

fn listed(probabilities: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut total = 0.0;
    let wanted = |probability: &f64| {
        total += probability;
        total - probability < 0.999
    };
    probabilities.take(LISTED_LENGTHS).take_while(wanted).collect()
}

fn mmpp_result(model: &Model, network: &Network) -> Option<MmppResult> {
    let (station, arrivals, service_rate) = network.busiest_server()?;
    let view = MmppView::new(arrivals, service_rate)?;
    let exact = MmppFigures {
        queue_length: view.exact.queue_length(),
        response_time: view.exact.mean(),
        percentiles: percentiles(&model.percentiles, |quantile| Some(view.exact.percentile(quantile))),
        queue_length_distribution: listed(view.exact.length_probabilities()),
        error: None,
    };
    let figures = |mixture: Superposition| {
        let percentiles = percentiles(&model.percentiles, |quantile| Some(mixture.percentile(quantile)));
        let errors = percentiles.iter().zip(&exact.percentiles).map(|(own, exact)| Percentile {
            quantile: own.quantile,
            value: own.value.zip(exact.value).map(|(own, exact)| own / exact - 1.0),
        });
        MmppFigures {
            queue_length: mixture.queue_length(),
            response_time: mixture.mean(),
            queue_length_distribution: listed(mixture.length_probabilities()),
            error: Some(RelativeErrors {
                queue_length: mixture.queue_length() / exact.queue_length - 1.0,
                response_time: mixture.mean() / exact.response_time - 1.0,
                percentiles: errors.collect(),
            }),
            percentiles,
        }
    };
    Some(MmppResult {
        station: model.stations[station].name.clone(),
        service_rate: view.service_rate,
        unbiased: view.unbiased.map(figures),
        pessimistic: view.pessimistic.map(figures),
        optimistic: view.optimistic.map(figures),
        exact,
    })
}

/// A note for each superposition that is more than 0.1% on the wrong side of the exact value.
fn failed_bounds(result: &MmppResult) -> Vec<String> {
    let sides = [("pessimistic", &result.pessimistic, 1.0), ("optimistic", &result.optimistic, -1.0)];
    let failed = sides.into_iter().filter(|(_, figures, side)| {
        figures.iter().flat_map(|figures| &figures.error).any(|error| {
            let percentiles = error.percentiles.iter().filter_map(|percentile| percentile.value);
            percentiles.chain([error.queue_length, error.response_time]).any(|error| error * side < -1e-3)
        })
    });
    failed
        .map(|(name, ..)| {
            format!("The {name} superposition fails to bound the exact MMPP/M/1 solution here.")
        })
        .collect()
}
