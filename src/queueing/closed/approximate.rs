//! Approximate mean value analysis: Bard–Schweitzer, and Chandy and Neuse's Linearizer.
//!
//! Both guess what an arriving request finds from the means of the full population, and iterate. Unlike exact
//! analysis they take any population, FCFS stations with unequal or non-exponential service times (a request
//! waits for the work that it finds), and fractions of replicas. Several servers are approximated by Erlang's
//! delay probability, damped for a finite population.

use super::Means;
use crate::queueing::erlang::erlang_c;
use crate::queueing::network::Network;
use crate::queueing::{Discipline, Method};

const TOLERANCE: f64 = 1e-9;
const MOST_ROUNDS: usize = 5_000;

/// The solution for one population.
#[derive(Debug, Clone)]
struct Estimate {
    population: Vec<f64>,
    throughput: Vec<f64>,
    /// By class and station.
    delay: Vec<Vec<f64>>,
}

/// How each user's share of time at a station changes when a user of one class leaves.
#[derive(Debug, Clone, Copy, Default)]
struct Shift {
    waiting: f64,
    served: f64,
}

/// What a request finds at one replica, from closed classes.
#[derive(Debug, Clone, Copy, Default)]
struct Found {
    users: f64,
    /// The requests beyond the servers that they keep busy, and the service that they need.
    waiting: f64,
    waiting_work: f64,
    /// The busy servers, and the service left in them.
    served: f64,
    served_work: f64,
}

pub fn schweitzer(network: &Network) -> Means {
    let mut estimate = Estimate::first(network);
    estimate.settle(network, &[]);
    estimate.into_means(Method::Schweitzer)
}

/// About how many steps [`linearizer`] takes: thirty rounds of each of its solutions.
pub fn linearizer_steps(network: &Network) -> f64 {
    let closed = network.streams.iter().filter(|stream| stream.is_closed()).count() as f64;
    let classes = network.streams.len() as f64;
    30.0 * (4.0 + 3.0 * closed) * network.centers.len() as f64 * (closed * 4.0 + 30.0) * classes
}

pub fn linearizer(network: &Network) -> Means {
    let mut full = Estimate::first(network);
    let mut shifts: Vec<Vec<Shift>> = vec![Vec::new(); network.streams.len()];
    for _ in 0..3 {
        full.settle(network, &shifts);
        let without_one = |absent: usize| {
            if full.population[absent] == 0.0 {
                return Vec::new();
            }
            let mut fewer = full.clone();
            fewer.population[absent] = (fewer.population[absent] - 1.0).max(0.0);
            fewer.settle(network, &shifts);
            let pairs =
                (0..shifts.len()).flat_map(|class| (0..network.centers.len()).map(move |k| (class, k)));
            let shift = |(class, station)| {
                let (before, after) =
                    (full.shares(network, class, station), fewer.shares(network, class, station));
                Shift { waiting: after.waiting - before.waiting, served: after.served - before.served }
            };
            pairs.map(shift).collect()
        };
        shifts = (0..shifts.len()).map(without_one).collect();
    }
    full.settle(network, &shifts);
    full.into_means(Method::Linearizer)
}

impl Estimate {
    /// Starts with each class's users spread evenly over the stations that it uses.
    fn first(network: &Network) -> Self {
        let active = |stream| if network.blocked(stream) { 0.0 } else { stream.population() };
        let population: Vec<f64> = network.streams.iter().map(active).collect();
        let delay = network.streams.iter().zip(&population).map(|(stream, users)| {
            let used = stream.works.iter().filter(|work| work.demand() > 0.0).count().max(1);
            let others = (users - 1.0).max(0.0) / used as f64;
            let stations = stream.works.iter().zip(&network.centers);
            stations
                .map(|(work, center)| work.service * others / (center.servers * center.replicas))
                .collect()
        });
        Self { throughput: vec![0.0; population.len()], delay: delay.collect(), population }
    }

    fn cycle_time(&self, network: &Network, class: usize) -> f64 {
        let stream = &network.streams[class];
        let stations = stream.works.iter().zip(&self.delay[class]);
        stream.think_time() + stations.map(|(work, delay)| work.visits * (work.service + delay)).sum::<f64>()
    }

    /// The shares of its time that one user spends waiting and being served at a station.
    fn shares(&self, network: &Network, class: usize, station: usize) -> Shift {
        let stream = &network.streams[class];
        if !stream.is_closed() {
            return Shift::default();
        }
        let (work, cycles) = (stream.works[station], self.throughput[class]);
        Shift { waiting: cycles * work.visits * self.delay[class][station], served: cycles * work.demand() }
    }

    /// Iterates to the fixed point. Meanwhile `throughput` is that of one user.
    fn settle(&mut self, network: &Network, shifts: &[Vec<Shift>]) {
        let classes = network.streams.len();
        let mut shares = vec![Shift::default(); classes];
        let mut last_change = f64::INFINITY;
        let mut damping = 1.0;
        for _ in 0..MOST_ROUNDS {
            self.update_throughputs(network);
            let mut change = 0.0_f64;
            for (station, center) in network.centers.iter().enumerate() {
                if !center.queues() || center.saturated() {
                    self.delay.iter_mut().for_each(|delays| delays[station] = 0.0);
                    continue;
                }
                shares
                    .iter_mut()
                    .enumerate()
                    .for_each(|(class, share)| *share = self.shares(network, class, station));
                let mut everyone = Found::default();
                (0..classes).for_each(|class| {
                    everyone.add(network, class, station, self.population[class], shares[class])
                });
                let open_work = network.open_residual(station) * center.open_load;
                for class in
                    (0..classes).filter(|&class| network.streams[class].works[station].demand() > 0.0)
                {
                    let mut found = everyone;
                    let own = self.population[class].min(1.0);
                    found.add(network, class, station, -own, shares[class]);
                    let shifted =
                        shifts.get(class).into_iter().flat_map(|all| all.chunks(network.centers.len()));
                    for (other, shift) in shifted.enumerate().filter(|_| own > 0.0) {
                        let users = self.population[other] - if other == class { own } else { 0.0 };
                        found.add(network, other, station, users, shift[station]);
                    }
                    found.users = everyone.users - own;
                    let service = network.streams[class].works[station].service;
                    let old = &mut self.delay[class][station];
                    let step = found.delay(network, station, service, open_work) - *old;
                    change = change.max(step.abs() / (service + *old));
                    *old += damping * step;
                }
            }
            if change < TOLERANCE {
                break;
            }
            damping =
                if change > last_change { (damping * 0.7_f64).max(0.1) } else { (damping * 1.05).min(1.0) };
            last_change = change;
        }
        self.respect_capacity(network);
    }

    fn update_throughputs(&mut self, network: &Network) {
        for (class, _) in network.streams.iter().enumerate().filter(|(_, stream)| stream.is_closed()) {
            self.throughput[class] = 1.0 / self.cycle_time(network, class);
        }
    }

    /// Lengthens the waits at any station that the approximation has filled past its servers.
    fn respect_capacity(&mut self, network: &Network) {
        self.update_throughputs(network);
        for (station, center) in
            network.centers.iter().enumerate().filter(|(_, c)| c.queues() && !c.saturated())
        {
            for _ in 0..100 {
                let classes = 0..self.population.len();
                let busy: f64 =
                    classes.map(|c| self.population[c] * self.shares(network, c, station).served).sum();
                let excess = busy / (center.replicas * (center.servers - center.open_load)) - 1.0;
                if excess < 1e-12 {
                    break;
                }
                for (class, stream) in network.streams.iter().enumerate() {
                    if stream.is_closed() && stream.works[station].demand() > 0.0 {
                        self.delay[class][station] +=
                            excess / (self.throughput[class] * stream.works[station].visits);
                    }
                }
                self.update_throughputs(network);
            }
        }
    }

    fn into_means(self, method: Method) -> Means {
        let throughput =
            self.throughput.iter().zip(&self.population).map(|(each, users)| each * users).collect();
        Means { method, throughput, delay: self.delay }
    }
}

impl Found {
    fn add(&mut self, network: &Network, class: usize, station: usize, users: f64, share: Shift) {
        let work = network.streams[class].works[station];
        let at_replica = users / network.centers[station].replicas;
        self.users += if work.demand() > 0.0 { users } else { 0.0 };
        self.waiting += at_replica * share.waiting;
        self.waiting_work += at_replica * share.waiting * work.service;
        self.served += at_replica * share.served;
        self.served_work += at_replica * share.served * work.residual;
    }

    /// The mean time beyond `service` of a visit that finds this, and the open classes.
    fn delay(&self, network: &Network, station: usize, service: f64, open_work: f64) -> f64 {
        let center = &network.centers[station];
        let (served, spare) = (self.served.max(0.0), center.servers - center.open_load);
        let busy = served + center.open_load;
        let crowded = if center.servers == 1.0 || busy >= center.servers {
            busy / center.servers
        } else {
            // Few users cannot fill the servers as often as a Poisson stream of their load would.
            let reach = ((self.users + 1.0 - spare) / (self.users + 1.0 - served).max(1e-9)).clamp(0.0, 1.0);
            let open_only = erlang_c(center.servers, center.open_load);
            open_only + (erlang_c(center.servers, busy) - open_only) * reach.sqrt()
        };
        let ahead = match center.discipline {
            Discipline::Fcfs if busy > 0.0 => {
                self.waiting_work + crowded * (self.served_work + open_work) / busy
            }
            _ => (self.waiting + crowded) * service,
        };
        ahead.max(0.0) / spare
    }
}
