//! The discrete-event simulation behind a [`Scenario`].

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Gamma, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{START, Scenario, SlotMetric, Timer};
use crate::window::{ClassSample, Histogram, ResourceKind, ResourceSample, Sample};

/// A request, keyed by a time. The bits of a number that is not negative sort as the number does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    due: u64,
    arrived: u64,
    class: usize,
}

#[derive(Clone, Default)]
struct Counters {
    arrived: f64,
    completed: f64,
    seconds: f64,
    buckets: Vec<f64>,
}

pub(super) struct Server<'a> {
    scenario: &'a Scenario,
    random: Xoshiro256PlusPlus,
    samples: u32,
    now: f64,
    /// The service that a request in service since the start would have had.
    served: f64,
    /// Due when `served` reaches their key.
    in_service: BinaryHeap<Reverse<Request>>,
    /// With their demands.
    waiting: VecDeque<(Request, f64)>,
    /// Served, and due to be answered at their key.
    delayed: BinaryHeap<Reverse<Request>>,
    drift: f64,
    work: f64,
    /// When each slot is next free, and the spells of holding one that have not ended.
    free: Vec<f64>,
    spells: Vec<(f64, f64)>,
    counters: Vec<Counters>,
}

impl<'a> Server<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            random: Xoshiro256PlusPlus::seed_from_u64(scenario.seed),
            samples: 0,
            now: 0.0,
            served: 0.0,
            in_service: BinaryHeap::new(),
            waiting: VecDeque::new(),
            delayed: BinaryHeap::new(),
            drift: 0.0,
            work: 0.0,
            free: vec![0.0; scenario.slots.0 as usize],
            spells: Vec::new(),
            counters: Vec::new(),
        }
    }

    pub fn next_sample(&mut self) -> Sample {
        let Scenario { interval, servers, .. } = *self.scenario;
        let bounds = if let Timer::Histogram(bounds) = &self.scenario.timer { Some(bounds) } else { None };
        let empty = Counters {
            buckets: vec![0.0; bounds.map_or(0, |bounds| bounds.len()) + 1],
            ..Counters::default()
        };
        (self.counters, self.work) = (vec![empty; self.scenario.classes.len()], 0.0);
        let steps = interval.ceil();
        for step in 1..=steps as u32 {
            self.run_until((f64::from(self.samples) + f64::from(step) / steps) * interval);
        }
        self.samples += 1;
        while let Some(Reverse(request)) =
            self.delayed.peek().copied().filter(|next| f64::from_bits(next.0.due) <= self.now)
        {
            self.delayed.pop();
            let (counters, seconds) = (
                &mut self.counters[request.class],
                f64::from_bits(request.due) - f64::from_bits(request.arrived),
            );
            counters.completed += 1.0;
            counters.seconds += seconds;
            counters.buckets[bounds.map_or(0, |bounds| bounds.partition_point(|&bound| bound < seconds))] +=
                1.0;
        }
        let classes = self.scenario.classes.iter().zip(&self.counters).map(|(class, counters)| ClassSample {
            name: class.name.clone(),
            throughput: Some(counters.completed / interval),
            arrivals: self.scenario.counts_arrivals.then_some(counters.arrived / interval),
            latency: (self.scenario.timer != Timer::None && counters.completed > 0.0)
                .then(|| counters.seconds / counters.completed),
            histogram: bounds
                .map(|bounds| Histogram { bounds: bounds.clone(), counts: counters.buckets.clone() }),
            ..ClassSample::default()
        });
        let servers = f64::from(servers);
        let utilization = Some((self.work / interval / servers).min(1.0));
        let mut sample = Sample {
            scrape: None,
            replicas: None,
            time: START + self.now,
            duration: interval,
            classes: Some(classes.collect()),
            resources: vec![ResourceSample {
                name: "cpu".into(),
                utilization,
                servers,
                ..ResourceSample::default()
            }],
        };
        sample.resources.extend(self.pool_sample());
        sample
    }

    fn pool_sample(&mut self) -> Option<ResourceSample> {
        let (now, interval, (slots, metric)) = (self.now, self.scenario.interval, self.scenario.slots);
        let ended: f64 =
            self.spells.extract_if(.., |spell| spell.1 <= now).map(|(start, end)| end - start).sum();
        let in_use = match metric {
            SlotMetric::None => return None,
            SlotMetric::Counter => ended / interval,
            SlotMetric::Gauge => self.spells.iter().filter(|spell| spell.0 <= now).count() as f64,
        };
        let (servers, kind) = (f64::from(slots), ResourceKind::MeasuredPool);
        Some(ResourceSample {
            name: "pool".into(),
            utilization: Some(in_use / servers),
            servers,
            kind,
            ..Default::default()
        })
    }

    /// A gamma variable with the mean 1.
    fn size(&mut self, scv: f64) -> f64 {
        Gamma::new(scv.recip(), scv).ok().filter(|_| scv > 0.0).map_or(1.0, |sizes| self.random.sample(sizes))
    }

    /// When a request that has just been served is answered.
    fn answer(&mut self, class: usize) -> f64 {
        const HOLDING_SCV: f64 = 0.3;
        let (traffic, mut time) = (&self.scenario.classes[class], self.now);
        if traffic.held > 0.0 {
            let held = traffic.held * self.size(HOLDING_SCV);
            if let Some(free) = self.free.iter_mut().min_by(|a, b| a.total_cmp(b)) {
                time = time.max(*free) + held;
                *free = time;
                self.spells.push((time - held, time));
            }
        }
        time + (traffic.delay)(self.now) * self.size(traffic.jitter)
    }

    /// Rates, demands and the background hold still for up to a second.
    fn run_until(&mut self, end: f64) {
        let scenario = self.scenario;
        let (middle, seconds) = ((self.now + end) / 2.0, end - self.now);
        let kept = (-seconds / 60.0).exp();
        self.drift = kept * self.drift
            + scenario.drift * (1.0 - kept * kept).sqrt() * self.random.sample::<f64, _>(StandardNormal);
        let background = (scenario.background)(middle);
        self.work += background * seconds * f64::from(scenario.servers);
        let speed = (scenario.ceiling - if scenario.background_yields { 0.0 } else { background }).max(0.01);

        let mut arrivals = Vec::new();
        for (class, traffic) in scenario.classes.iter().enumerate() {
            let (rate, mut time) = ((traffic.rate)(middle).max(0.0), self.now);
            loop {
                time += self.random.sample::<f64, _>(Exp1) / rate;
                if time >= end {
                    break;
                }
                arrivals.push(Request { due: time.to_bits(), arrived: time.to_bits(), class });
            }
        }
        arrivals.sort_unstable();
        let work: f64 =
            scenario.classes.iter().map(|traffic| (traffic.rate)(middle) * (traffic.demand)(middle)).sum();
        let cost = self.drift.exp() * (1.0 + scenario.cost_slope * work / f64::from(scenario.servers));
        for request in arrivals {
            self.serve_until(f64::from_bits(request.arrived), speed);
            let traffic = &scenario.classes[request.class];
            let size = self.size(traffic.scv);
            self.counters[request.class].arrived += 1.0;
            self.waiting.push_back((request, size * (traffic.demand)(middle) * cost));
            self.admit();
        }
        self.serve_until(end, speed);
    }

    /// One line is processor sharing that admits no more requests than there are servers.
    fn admit(&mut self) {
        while !self.scenario.first_come || self.in_service.len() < self.scenario.servers as usize {
            let Some((request, demand)) = self.waiting.pop_front() else { break };
            self.in_service.push(Reverse(Request { due: (self.served + demand).to_bits(), ..request }));
        }
    }

    fn serve_until(&mut self, end: f64, speed: f64) {
        while let Some(&Reverse(next)) = self.in_service.peek() {
            let count = self.in_service.len() as f64;
            let pace = (speed * f64::from(self.scenario.servers) / count).min(if self.scenario.servers > 1 {
                1.0
            } else {
                speed
            });
            let needed = (f64::from_bits(next.due) - self.served).max(0.0) / pace;
            let seconds = needed.min(end - self.now).max(0.0);
            self.now += seconds;
            self.served += seconds * pace;
            self.work += seconds * pace * count;
            if seconds < needed {
                break;
            }
            self.in_service.pop();
            let answered = self.answer(next.class);
            self.delayed.push(Reverse(Request { due: answered.to_bits(), ..next }));
            self.admit();
        }
        self.now = end;
    }
}
