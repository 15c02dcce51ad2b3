//! What passing one station does to a request's delay at a later one.
//!
//! A busy FCFS station releases requests one service time apart, not as a Poisson stream. That evens out the next
//! station's work if the two service times are regular or rise together, but it also sends short requests on in a
//! convoy behind a long one, which they then meet again. Requests of a regular size that wait for each other once tend
//! to do so again.
//!
//! Each effect has the form that its limit suggests, and vanishes in product form. It is a heuristic with no
//! error bound. Its weights are round numbers, which do as well on new models as fitted ones did: check a change with
//! `cargo bench --bench accuracy`.

use super::mixture::{Mixture, Part};
use crate::queueing::Discipline;
use crate::queueing::erlang::erlang_c;
use crate::queueing::network::{Network, Stream};

/// How many visits back an effect reaches.
const MOST_HOPS: usize = 3;
/// A convoy's delay is a sum of a few services, so it varies less than one does.
const CONVOY_SCV: f64 = 0.5;
/// The logarithm of a factor on delays, and a ratio of utilizations, level off here: no simulated model went further.
const LARGEST_EFFECT: f64 = 3.0;
/// The weight of the evening-out, and its exponent on the ratio of the two utilizations.
const EVENING: f64 = 1.5;
/// The ratio of the two idle shares at which that effect is halved.
const REACH: f64 = 2.0;
/// The correlation of two delays, for each unit of correlation of the two service times.
const CORRELATION: f64 = 1.5;

/// The open traffic that goes from one station on to another.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    pub from: usize,
    /// 1 when it is all the load of both, and nothing lies between them.
    strength: f64,
    utilizations: [f64; 2],
    /// Of its service times at the two, over all classes: their means, their squared coefficients of variation,
    /// and their covariance over the product of the means.
    means: [f64; 2],
    scvs: [f64; 2],
    covariance: f64,
    /// The squared coefficient of variation within a class at the second.
    class_scv: f64,
    in_product_form: bool,
}

/// How a visit's delay differs from that among Poisson arrivals.
#[derive(Debug, Clone, Copy)]
pub struct Adjustment {
    /// A factor on it.
    pub stretch: f64,
    /// A mean time added to it.
    pub extra: f64,
    /// The share of requests that bear the added time: those that were held up before.
    convoyed: f64,
}

impl Adjustment {
    /// Adds the extra time of `count` visits to the longest of the times so far.
    pub fn add_convoy(&self, so_far: &Mixture, count: f64) -> Mixture {
        let share = self.convoyed.clamp(1e-6, 1.0);
        let convoy = [
            Part::ZERO.weighted(1.0 - share),
            Part::gamma(count * self.extra / share, CONVOY_SCV).weighted(share),
        ];
        so_far.plus(&convoy.into_iter().collect(), 1.0)
    }
}

/// The last stations that a class visits before this one, nearest first.
fn earlier(stream: &Stream, station: usize) -> impl Iterator<Item = usize> + '_ {
    let place = stream.visits.iter().position(|visit| visit.station == station).unwrap_or(0);
    stream.visits[..place].iter().rev().take(MOST_HOPS).map(|visit| visit.station)
}

pub fn links(network: &Network, station: usize) -> Vec<Link> {
    let mut sources: Vec<usize> =
        network.streams.iter().flat_map(|stream| earlier(stream, station)).collect();
    sources.sort_unstable();
    sources.dedup();
    sources.into_iter().filter_map(|from| Link::new(network, from, station)).collect()
}

/// The effect of all `links` into a station on a class whose visits would be delayed there by `delay`.
pub fn adjustment(
    network: &Network,
    links: &[Link],
    stream: &Stream,
    station: usize,
    delay: f64,
) -> Adjustment {
    let passed =
        links.iter().filter(|link| !link.in_product_form && earlier(stream, station).any(|k| k == link.from));
    let (mut unevenness, mut convoy, mut convoyed) = (0.0, 0.0, 0.0_f64);
    for link in passed {
        unevenness += link.unevenness(network);
        convoy += link.convoy(network, stream, station);
        convoyed = convoyed.max(link.queued(network));
    }
    let stretch = (LARGEST_EFFECT * (unevenness / LARGEST_EFFECT).tanh()).exp();
    let in_line = network.centers[station].discipline == Discipline::Fcfs;
    let unit = if in_line { network.open_residual(station) } else { stream.works[station].service };
    match convoy * unit {
        extra if extra < 0.0 => Adjustment { stretch: stretch * (extra / delay).exp(), extra: 0.0, convoyed },
        extra => Adjustment { stretch, extra, convoyed },
    }
}

impl Link {
    fn new(network: &Network, from: usize, to: usize) -> Option<Self> {
        let ends = [&network.centers[from], &network.centers[to]];
        if ends.iter().any(|center| !center.queues() || center.saturated() || center.gate.is_some()) {
            return None;
        }
        let (mut rate, mut product, mut class_spread, mut between) = (0.0, 0.0, 0.0, 0.0);
        let (mut sums, mut squares) = ([0.0; 2], [0.0; 2]);
        for stream in network.streams.iter().filter(|stream| earlier(stream, to).any(|k| k == from)) {
            let works = [stream.works[from], stream.works[to]];
            let flow = stream.rate * works[0].visits.min(1.0) * works[1].visits.min(1.0);
            rate += flow;
            product += flow * works[0].service * works[1].service;
            class_spread += flow * (2.0 * works[1].residual - works[1].service);
            for (side, work) in works.iter().enumerate() {
                sums[side] += flow * work.service;
                squares[side] += flow * work.service * 2.0 * work.residual;
            }
            between += flow
                * earlier(stream, to)
                    .take_while(|&k| k != from)
                    .map(|k| stream.works[k].demand())
                    .sum::<f64>();
        }
        let share: f64 = [0, 1]
            .map(|side| sums[side] / (ends[side].open_load * ends[side].replicas.powi(2)))
            .iter()
            .product();
        // A stay in between that is long next to the second station's service times scatters the requests again.
        let strength = share / (1.0 + between / sums[1]);
        (strength > 1e-6).then(|| Self {
            from,
            strength,
            utilizations: ends.map(|center| center.open_load / center.servers),
            means: sums.map(|sum| sum / rate),
            scvs: [0, 1].map(|side| squares[side] / sums[side] * rate / sums[side] - 1.0),
            covariance: product / sums[0] * rate / sums[1] - 1.0,
            class_scv: class_spread / sums[1],
            in_product_form: network.in_product_form(from),
        })
    }

    /// The probability that a request waited at the first station.
    fn queued(&self, network: &Network) -> f64 {
        let source = &network.centers[self.from];
        erlang_c(source.servers, source.open_load)
    }

    /// The logarithm of the factor on the second station's delays.
    fn unevenness(&self, network: &Network) -> f64 {
        let [first, second] = self.utilizations;
        // While the first is busy, the second's work grows by one service time less the other. This is its
        // variance, over that under Poisson arrivals.
        let variance =
            ((self.scvs[0] + self.scvs[1] - 2.0 * self.covariance) / (1.0 + self.scvs[1])).max(0.0);
        // A much busier second station averages over a longer time than the first stays busy.
        let reach = 1.0 / (1.0 + ((1.0 - first) / (1.0 - second) / REACH).powi(2));
        let weight = EVENING * self.queued(network) / first.sqrt()
            * (first / second).min(LARGEST_EFFECT).powf(EVENING);
        self.strength * weight * reach * (variance - 1.0) / (variance + 1.0)
    }

    /// The services' worth of delay that convoys add for a class at the second station.
    fn convoy(&self, network: &Network, stream: &Stream, to: usize) -> f64 {
        let (target, own) = (&network.centers[to], stream.works[self.from].service);
        let alike = self.covariance / (1.0 + self.scvs[1]);
        let shortness = (self.means[0] - own) / (self.means[0] + own);
        let no_way_past = erlang_c(target.servers, target.open_load) / target.open_load;
        let size = 2.0 * alike + shortness * (1.0 + alike);
        self.strength * self.queued(network) * no_way_past * size
    }

    /// The correlation of a class's delays at the two stations.
    pub fn correlation(&self, network: &Network, stream: &Stream, to: usize) -> f64 {
        if network.centers[self.from].discipline != Discipline::Fcfs {
            return 0.0;
        }
        let length = (stream.works[to].residual / network.open_residual(to)).min(1.0);
        let regular = (1.0 - self.class_scv).max(0.0).powi(2) * length;
        let alike = self.covariance / ((1.0 + self.scvs[0]) * (1.0 + self.scvs[1])).sqrt();
        self.strength
            * (CORRELATION * alike.max(0.0) + regular)
            * (1.0 - self.utilizations[0].max(self.utilizations[1]))
    }
}
