//! The distribution of each class's response time.
//!
//! Each station gives the time of a visit in each state of the arrivals ([`station`]). A request's visits are
//! added up within a state, which is how bursts tie stations together, and the states are mixed as the class's
//! arrivals see them. Stations affect each other by smoothing bursts ([`inflow`]) and by bunching requests
//! ([`tandem`]). Closed classes are fitted to their means, and their bursts and correlations are ignored.

mod backlog;
mod gamma;
mod inflow;
mod mixture;
mod routes;
mod sharing;
mod station;
mod tandem;
mod waiting;

use std::sync::OnceLock;

use super::closed::{self, Means};
use super::layers::{self, Layered};
use super::matrix::dot;
use super::network::{Network, Stream};
use super::{Discipline, Error, Load, Method, MmppQueue, Model, Visit};
use gamma::Distribution;
use inflow::Inflow;
use mixture::{Mixture, Part};
use routes::Route;
use station::{Company, Congestion};
use tandem::{Adjustment, Link};

/// The steps that the means of closed classes may take in a search: about a third of a millisecond.
const SEARCH_BUDGET: f64 = 3e5;

/// The response times of a model's classes, worked out only as they are asked for.
///
/// This is the fast path for searches. Closed classes are solved exactly only while that takes well under a
/// millisecond, so their figures may differ a little from those of [`solve`](super::solve). Every answer is `None`
/// when the class does not exist or visits a saturated station, or a percentile is not between 0 and 1.
///
/// ```
/// use loadline::queueing::{Class, Discipline, Latencies, Mmpp, Model, Station, Visit};
///
/// let stations = vec![Station::new("cpu", Discipline::Ps).with_servers(2.0)];
/// let classes = vec![
///     Class::share("browse", 0.9, vec![Visit::new(0, 0.010).with_scv(0.25)]),
///     Class::share("report", 0.1, vec![Visit::new(0, 0.120).with_scv(4.0)]),
/// ];
/// let bursts = Mmpp::new(vec![40.0, 100.0], vec![vec![-0.1, 0.1], vec![0.3, -0.3]])?;
/// let latencies = Latencies::of(&Model::new(stations, classes).with_mmpp(bursts))?;
///
/// let p95 = latencies.percentile(0, 0.95).ok_or("unstable")?;
/// let late = latencies.exceeds(0, p95).ok_or("unstable")?;
/// assert!((late - 0.05).abs() < 1e-6);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Latencies {
    network: Network,
    /// Only when there are closed classes.
    means: Option<Means>,
    throughputs: Vec<f64>,
    /// By pool, the index of its gate.
    pool_gates: Vec<usize>,
    /// Only when the whole model is this one queue.
    single_queue: Option<MmppQueue>,
    /// The order in which stations smooth bursts; empty when there are none.
    order: Vec<usize>,
    stations: Vec<StationFindings>,
    classes: Vec<ClassFindings>,
    overall: OnceLock<Option<Distribution>>,
}

/// What has been worked out about a station.
#[derive(Debug, Clone, Default)]
struct StationFindings {
    congestion: OnceLock<Option<Congestion>>,
    links: OnceLock<Vec<Link>>,
}

/// What has been worked out about a class.
#[derive(Debug, Clone)]
struct ClassFindings {
    /// By visit and state, the time of the visit's mean count, or of one if that is less.
    times: Vec<OnceLock<Vec<Mixture>>>,
    response: OnceLock<(Mixture, Distribution)>,
}

impl Latencies {
    /// Prepares a model.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`], as from [`Model::validate`].
    pub fn of(model: &Model) -> Result<Self, Error> {
        model.validate()?;
        Self::of_valid(model, Method::Auto, SEARCH_BUDGET)
    }

    pub(super) fn of_valid(model: &Model, method: Method, budget: f64) -> Result<Self, Error> {
        let Layered { network, pool_gates, throughputs } = layers::flatten(model);
        let latencies = Self { pool_gates, ..Self::new(network, method, budget)? };
        Ok(match throughputs {
            Some(throughputs) => Self { throughputs, ..latencies },
            None => latencies,
        })
    }

    pub(super) fn new(network: Network, method: Method, budget: f64) -> Result<Self, Error> {
        let closed = network.streams.iter().any(Stream::is_closed);
        let means = closed.then(|| closed::solve(&network, method, budget)).transpose()?;
        let throughput = |(class, stream): (usize, &Stream)| {
            stream.rate + means.as_ref().map_or(0.0, |means| means.throughput[class])
        };
        let blank = |stream: &Stream| ClassFindings {
            times: vec![OnceLock::new(); stream.visits.len()],
            response: OnceLock::new(),
        };
        Ok(Self {
            throughputs: network.streams.iter().enumerate().map(throughput).collect(),
            pool_gates: Vec::new(),
            single_queue: single_queue(&network),
            order: if network.states() > 1 { inflow::order(&network) } else { Vec::new() },
            stations: vec![StationFindings::default(); network.centers.len()],
            classes: network.streams.iter().map(blank).collect(),
            overall: OnceLock::new(),
            means,
            network,
        })
    }

    /// A class's requests a second: those offered by an open class, and those that a closed one gets through.
    pub fn throughput(&self, class: usize) -> Option<f64> {
        self.throughputs.get(class).copied()
    }

    /// A class's mean response time, without think time.
    pub fn mean(&self, class: usize) -> Option<f64> {
        self.stable(class)?;
        (0..self.network.centers.len()).map(|station| self.residence(class, station)).sum()
    }

    /// The response time that the share `quantile` of a class's requests stay within.
    pub fn percentile(&self, class: usize, quantile: f64) -> Option<f64> {
        self.stable(class).filter(|_| quantile > 0.0 && quantile < 1.0)?;
        Some(
            self.single_queue.as_ref().map_or_else(
                || self.response(class).1.percentile(quantile),
                |queue| queue.percentile(quantile),
            ),
        )
    }

    /// The probability that a request of a class takes longer than `time`.
    pub fn exceeds(&self, class: usize, time: f64) -> Option<f64> {
        self.stable(class).filter(|_| !time.is_nan())?;
        Some(
            self.single_queue
                .as_ref()
                .map_or_else(|| self.response(class).1.exceeds(time), |queue| queue.exceeds(time)),
        )
    }

    /// A percentile over all requests. `None` also when there are none.
    pub fn overall_percentile(&self, quantile: f64) -> Option<f64> {
        if self.single_queue.is_some() {
            return self.percentile(0, quantile);
        }
        self.overall()
            .filter(|_| quantile > 0.0 && quantile < 1.0)
            .map(|overall| overall.percentile(quantile))
    }

    /// The probability that a request of any class takes longer than `time`. `None` also when there are none.
    pub fn overall_exceeds(&self, time: f64) -> Option<f64> {
        if self.single_queue.is_some() {
            return self.exceeds(0, time);
        }
        self.overall().filter(|_| !time.is_nan()).map(|overall| overall.exceeds(time))
    }

    pub(super) fn network(&self) -> &Network {
        &self.network
    }

    /// The method that solved the closed classes, if there are any.
    pub(super) fn closed_method(&self) -> Option<Method> {
        self.means.as_ref().map(|means| means.method)
    }

    /// The mean time for which a request waits for a slot of a pool.
    pub(super) fn pool_wait(&self, class: usize, pool: usize) -> Option<f64> {
        self.pool_gates.get(pool).map_or(Some(0.0), |&gate| self.residence(class, gate))
    }

    /// The rate offered to a pool, over the most that it can pass.
    pub(super) fn pool_load(&self, pool: usize) -> f64 {
        self.pool_gates.get(pool).map_or(0.0, |&gate| self.network.centers[gate].open_utilization)
    }

    pub(super) fn is_single_queue(&self) -> bool {
        self.single_queue.is_some()
    }

    /// The mean time of a request at a station, over all its visits.
    pub(super) fn residence(&self, class: usize, station: usize) -> Option<f64> {
        let (stream, center) = (&self.network.streams[class], &self.network.centers[station]);
        let work = stream.works[station];
        if work.demand() == 0.0 || !center.queues() {
            return Some(work.demand());
        }
        if center.saturated() {
            return None;
        }
        if let Some(queue) = &self.single_queue {
            return Some(queue.mean());
        }
        let adjustment = self.adjustment(class, station);
        if self.follows_formula(stream, station) {
            let delay = self.steady_delay(class, station) * adjustment.stretch + adjustment.extra;
            return Some(work.visits * (work.service + delay));
        }
        let states = self.states_seen(stream);
        let visits = stream.visits.iter().enumerate().filter(|(_, visit)| visit.station == station);
        let mean = |(index, visit): (usize, &Visit)| {
            let means: Vec<f64> =
                self.usual_times(class, index).iter().map(|time| time.whole().mean).collect();
            visit.count.min(1.0) * dot(&states, &means)
        };
        Some(visits.map(mean).sum::<f64>() + work.visits * adjustment.extra)
    }

    fn stable(&self, class: usize) -> Option<&Stream> {
        self.network.streams.get(class).filter(|stream| !self.network.blocked(stream))
    }

    /// Whether the mean delay at a station is [`Self::steady_delay`], before any [`Adjustment`].
    fn follows_formula(&self, stream: &Stream, station: usize) -> bool {
        let center = &self.network.centers[station];
        let several_in_line = center.discipline == Discipline::Fcfs && center.servers > 1.0;
        let by_terms = several_in_line && self.means.is_none() && !self.network.in_product_form(station);
        center.gate.is_none() && (stream.is_closed() || (self.network.states() == 1 && !by_terms))
    }

    /// The mean delay of a visit if there were no bursts.
    fn steady_delay(&self, class: usize, station: usize) -> f64 {
        let open = || self.network.open_delay(station, self.network.streams[class].works[station].service);
        self.means.as_ref().map_or_else(open, |means| means.delay[class][station])
    }

    fn links(&self, station: usize) -> &[Link] {
        self.stations[station].links.get_or_init(|| {
            if self.means.is_some() { Vec::new() } else { tandem::links(&self.network, station) }
        })
    }

    fn adjustment(&self, class: usize, station: usize) -> Adjustment {
        let bursty = (self.network.states() > 1).then(|| self.congestion(station)).flatten();
        let steady = bursty.map_or(1.0, |congestion| congestion.steady_share);
        let (stream, delay) = (&self.network.streams[class], self.steady_delay(class, station) / steady);
        let mut adjustment = tandem::adjustment(&self.network, self.links(station), stream, station, delay);
        let share = 1.0 + stream.works[station].extra_delay;
        (adjustment.stretch, adjustment.extra) =
            (adjustment.stretch * share, adjustment.extra * share.min(1.0));
        adjustment
    }

    /// The probability that a request of a class arrives in each state.
    fn states_seen(&self, stream: &Stream) -> Vec<f64> {
        let bursts = &self.network.bursts;
        let (mean, follows) = (bursts.mean_rate(), matches!(stream.load, Load::Share { .. }));
        let seen =
            |(share, rate): (&f64, &f64)| if follows && mean > 0.0 { share * rate / mean } else { *share };
        bursts.stationary().iter().zip(bursts.rates()).map(seen).collect()
    }

    fn congestion(&self, station: usize) -> Option<&Congestion> {
        let known = |station: usize| self.stations[station].congestion.get();
        let find = |station: usize| {
            let mut held_up = vec![0.0; self.network.states()];
            let smoothers = inflow::smoothers(&self.network, &self.order, station);
            for &(other, share) in &smoothers {
                let delays = known(other).into_iter().flatten().flat_map(Congestion::held_up);
                held_up.iter_mut().zip(delays).for_each(|(sum, delay)| *sum += share * delay);
            }
            let inflow =
                Inflow::new(&self.network, station, &held_up).scattered(&self.network, station, &smoothers);
            Congestion::new(&self.network, station, &self.loading(), &inflow, self.company(station))
        };
        if !self.network.centers[station].queues() {
            return None;
        }
        for &earlier in self.order.iter().take_while(|&&k| k != station && known(station).is_none()) {
            self.stations[earlier].congestion.get_or_init(|| find(earlier));
        }
        self.stations[station].congestion.get_or_init(|| find(station)).as_ref()
    }

    /// The rates that load the stations. They differ from the throughputs where a closed class is solved as an open one.
    fn loading(&self) -> Vec<f64> {
        let streams = self.network.streams.iter().zip(&self.throughputs);
        streams
            .map(|(stream, &throughput)| if stream.is_closed() { throughput } else { stream.rate })
            .collect()
    }

    fn company(&self, station: usize) -> Company {
        let (mut company, mut visits) = (Company::default(), 0.0);
        let Some(means) = &self.means else { return company };
        for (class, stream) in self.network.streams.iter().enumerate() {
            let (work, throughput) = (stream.works[station], self.throughputs[class]);
            if work.demand() > 0.0 {
                company.users += stream.population();
                company.delay += throughput * work.visits * means.delay[class][station];
                visits += throughput * work.visits;
            }
        }
        // A user never finds itself, but an open request finds them all.
        let own = if self.network.centers[station].open_load > 0.0 { 0.0 } else { 1.0 };
        Company {
            users: (company.users - own).max(0.0),
            delay: if visits > 0.0 { company.delay / visits } else { 0.0 },
            visits,
        }
    }

    fn usual_times(&self, class: usize, index: usize) -> &[Mixture] {
        let count = self.network.streams[class].visits[index].count.max(1.0);
        self.classes[class].times[index].get_or_init(|| self.times(class, index, count))
    }

    /// By state, the time of `count` of a class's visit, at least 1.
    fn times(&self, class: usize, index: usize, count: f64) -> Vec<Mixture> {
        let stream = &self.network.streams[class];
        let (visit, station) = (&stream.visits[index], stream.visits[index].station);
        let queues = visit.service_time > 0.0 && visit.count > 0.0 && self.network.centers[station].queues();
        let gate = self.network.centers[station].gate;
        let visit = &if gate.is_some() { Visit::new(station, 0.0) } else { *visit };
        let Some(congestion) = queues.then(|| self.congestion(station)).flatten() else {
            return vec![Mixture::service(visit, count); self.network.states()];
        };
        let steady = congestion.steady_delay(stream.works[station].service);
        let fitted = if self.means.is_some() && steady > 0.0 {
            self.steady_delay(class, station) / steady
        } else {
            1.0
        };
        let times = congestion.times(visit, count, fitted * self.adjustment(class, station).stretch);
        let credit = gate.map_or(0.0, |gate| gate.credit_left(stream.works[station].service));
        times.into_iter().map(|time| time.less(credit)).collect()
    }

    /// How closely a request's delay at a station follows its delay at the stations `before`, within a state.
    fn correlation(&self, stream: &Stream, before: &[usize], station: usize) -> f64 {
        let Some(here) = self.congestion(station) else { return 0.0 };
        let (mut sum, mut delays) = (0.0, 0.0);
        for (from, there) in before.iter().filter_map(|&from| Some((from, self.congestion(from)?))) {
            let link = self.links(station).iter().find(|link| link.from == from);
            let neighbours = link.map_or(0.0, |link| link.correlation(&self.network, stream, station));
            // Queues that a burst overloads both grow for as long as it lasts.
            let overload = 0.75 * (here.unsettled * there.unsettled).powi(4);
            let delay: f64 = there.held_up().sum();
            (sum, delays) = (sum + delay * (neighbours + overload), delays + delay);
        }
        if delays > 0.0 { (sum / delays).min(1.0) } else { 0.0 }
    }

    fn response(&self, class: usize) -> &(Mixture, Distribution) {
        self.classes[class].response.get_or_init(|| {
            let mut response = Mixture::default();
            for route in routes::routes(&self.network.streams[class]) {
                self.add_route(class, &route, &mut response);
            }
            let response = response.compact().with_mean(self.mean(class).unwrap_or(0.0));
            let distribution = Distribution::new(&response);
            (response, distribution)
        })
    }

    fn add_route(&self, class: usize, route: &Route, response: &mut Mixture) {
        let stream = &self.network.streams[class];
        let mut sums = vec![Mixture::of(Part::ZERO); self.network.states()];
        let mut before = Vec::new();
        for (index, (visit, &count)) in stream.visits.iter().zip(&route.counts).enumerate() {
            if count * visit.service_time == 0.0 {
                continue;
            }
            let unusual =
                (count.max(1.0) != visit.count.max(1.0)).then(|| self.times(class, index, count.max(1.0)));
            let times = unusual.as_deref().unwrap_or_else(|| self.usual_times(class, index));
            let together = self.correlation(stream, &before, visit.station);
            let adjustment = self.adjustment(class, visit.station);
            for (sum, time) in sums.iter_mut().zip(times) {
                if adjustment.extra > 0.0 {
                    *sum = adjustment.add_convoy(sum, count);
                }
                let mut visited = if before.is_empty() && adjustment.extra == 0.0 {
                    time.clone()
                } else {
                    sum.plus(time, together)
                };
                if count < 1.0 {
                    visited = visited.parts().iter().map(|part| part.weighted(count)).collect();
                    visited.include(1.0 - count, sum);
                }
                *sum = visited;
            }
            before.push(visit.station);
        }
        for (sum, seen) in sums.iter().zip(self.states_seen(stream)) {
            sum.parts().iter().for_each(|part| {
                response.push(part.blurred(route.spread()).weighted(seen * route.service.weight))
            });
        }
    }

    fn overall(&self) -> Option<&Distribution> {
        let mix = || {
            let (total, mut all) = (self.throughputs.iter().sum::<f64>(), Mixture::default());
            for (class, stream) in
                self.network.streams.iter().enumerate().filter(|(_, s)| s.rate + s.population() > 0.0)
            {
                if self.network.blocked(stream) {
                    return None;
                }
                all.include(self.throughputs[class] / total, &self.response(class).0);
            }
            (total > 0.0).then(|| Distribution::new(&all))
        };
        self.overall.get_or_init(mix).as_ref()
    }
}

/// The exact solution of a model in which all requests come in one stream to one exponential FCFS server.
fn single_queue(network: &Network) -> Option<MmppQueue> {
    let ([center], Some(first)) = (&network.centers[..], network.streams.first()) else { return None };
    let alike = |stream: &Stream| {
        let same_stream = network.states() == 1 || matches!(stream.load, Load::Share { .. });
        let once = matches!(stream.visits[..], [visit] if visit.count == 1.0 && visit.scv == 1.0);
        !stream.is_closed() && same_stream && once && stream.visits == first.visits
    };
    let fits =
        center.discipline == Discipline::Fcfs && center.servers == 1.0 && network.streams.iter().all(alike);
    let (_, arrivals, service_rate) = fits.then(|| network.busiest_server()).flatten()?;
    MmppQueue::new(&arrivals, service_rate)
}
