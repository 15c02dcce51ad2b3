//! Simulated deploys whose truth is known.
//!
//! Eight classes share a daily cycle, and each also wanders by 15% on its own. Arrivals are Poisson, and a request's
//! cost varies as much as its mean. Every replica has its own speed and drift, all share a drift, cost bends with
//! load, and a new replica warms up.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_distr::{Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{Comparison, Log, MAX_LOSS, Question, Rollout, Verdict};
use crate::window::{
    ClassSample, Name, Replica, ReplicaRequests, ReplicaSample, ResourceSample, Sample, Unserved,
};

const CLASSES: usize = 8;
const INTERVAL: f64 = 15.0;
/// The time of the deploy, and the history before it.
pub const DEPLOYED: f64 = 1.8e9;
const HISTORY: f64 = 7200.0;
/// A replica has one core, of which its share of the usual traffic takes this much, and idling this much.
const BUSY: f64 = 0.45;
const IDLE: f64 = 0.03;

/// How the replicas change.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Strategy {
    /// One replica, and no more.
    Canary,
    /// One replica a minute.
    Rolling,
    /// All at once.
    BlueGreen,
}

/// One deploy.
#[derive(Debug, Clone)]
pub struct Deploy {
    /// Chooses the classes, the machines and all the noise.
    pub seed: u64,
    /// How the replicas change.
    pub strategy: Strategy,
    /// They share the traffic evenly.
    pub replicas: usize,
    /// Requests a second.
    pub rate: f64,
    /// The share of the capacity that is lost at the mix of the first 20 minutes, all through the class `/0`.
    pub loss: f64,
    /// The share of the requests that the release fails at no cost.
    pub failing: f64,
    /// The deviation of machines' speeds.
    pub speeds: f64,
    /// The deviation of the drift that all share. Each replica's own is half of it.
    pub drift: f64,
    /// The time constant of the release's warm-up, and of the baseline's, in seconds.
    pub warm_up: f64,
}

impl Deploy {
    /// A harmless canary with a tenth of 200 req/s. The drift is from 1 to 6%, and the warm-up from 20 s to 3 min.
    pub fn new(seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        Self {
            seed,
            strategy: Strategy::Canary,
            replicas: 10,
            rate: 200.0,
            loss: 0.0,
            failing: 0.0,
            speeds: 0.03,
            drift: random.random_range(0.01..0.06),
            warm_up: random.random_range(20.0..180.0),
        }
    }

    /// The seconds after the deploy from which a new replica costs within 5% of a warm one.
    #[cfg(feature = "internals")]
    pub fn warm_after(&self) -> f64 {
        self.warm_up * 20_f64.ln()
    }

    /// Samples without end, from two hours before the deploy.
    pub fn samples(&self) -> impl Iterator<Item = Sample> + use<> {
        let mut service = Service::new(self.clone());
        (1..).map(move |step| service.step(DEPLOYED - HISTORY + f64::from(step) * INTERVAL))
    }

    /// The comparison after each minute, with the seconds since the deploy.
    pub fn looks(&self) -> impl Iterator<Item = (f64, Comparison)> + use<> {
        let mut log = Log::new(INTERVAL, f64::INFINITY, 0.0);
        self.samples().filter_map(move |sample| {
            log.observe(&sample);
            let since = Some(sample.time - DEPLOYED).filter(|since| *since > 0.0 && since % 60.0 == 0.0)?;
            Some((since, Comparison::of(&log, &Rollout::find(&log, &Question::LATEST).ok()?, &[])))
        })
    }

    /// Asks every minute for `seconds`.
    pub fn watch(&self, seconds: f64) -> Watched {
        let mut watched = Watched::default();
        for (since, comparison) in self.looks().take_while(|(since, _)| *since <= seconds) {
            match comparison.verdict(MAX_LOSS) {
                Verdict::Dearer => watched.dearer = watched.dearer.or(Some(since)),
                Verdict::Same | Verdict::Cheaper => watched.passed = watched.passed.or(Some(since)),
                Verdict::Unknown => {}
            }
            let truth = 1.0 - self.loss;
            watched.covered =
                comparison.capacity.is_some_and(|range| (range.low..=range.high).contains(&truth));
            watched.named =
                comparison.resources.first().and_then(|one| one.changed.first()).map(|name| &**name == "/0");
        }
        watched
    }
}

/// What asking every minute gave.
#[derive(Debug, Clone, Copy, Default)]
pub struct Watched {
    /// The seconds after the deploy at which it was first called dearer.
    pub dearer: Option<f64>,
    /// The same for `same` or `cheaper`.
    pub passed: Option<f64>,
    /// Whether the last range held the truth.
    pub covered: bool,
    /// Whether the class that was named at last is the one that changed.
    pub named: Option<bool>,
}

struct Class {
    name: Name,
    share: f64,
    cost: f64,
    /// Its response time beyond its own work.
    wait: f64,
    /// The period in seconds and the phase of two waves in its rate.
    waves: [(f64, f64); 2],
}

impl Class {
    /// Of the usual traffic.
    fn share_at(&self, time: f64) -> f64 {
        let wave = |&(period, phase): &(f64, f64)| (TAU * (time / period + phase)).sin();
        self.share * (0.15 * self.waves.iter().map(wave).sum::<f64>()).exp()
    }
}

struct Machine {
    id: u64,
    speed: f64,
    drift: f64,
    /// When the release started on it.
    born: Option<f64>,
}

struct Service {
    deploy: Deploy,
    random: Xoshiro256PlusPlus,
    classes: Vec<Class>,
    machines: Vec<Machine>,
    drift: f64,
    phase: f64,
    curvature: f64,
    /// To the cost of the class `/0`.
    added: f64,
}

impl Service {
    fn new(deploy: Deploy) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(deploy.seed);
        let mut class = |index: usize| {
            let waves = [600.0, 2400.0].map(|least| (least * random.random_range(1.0..4.0), random.random()));
            let mut spread = |size: f64| (size * random.sample::<f64, _>(StandardNormal)).exp();
            let (name, share, cost) = (format!("/{index}").into(), spread(0.8), spread(0.8));
            Class { name, share, cost, wait: 0.02 * spread(1.0), waves }
        };
        let mut classes: Vec<Class> = (0..CLASSES).map(&mut class).collect();
        let shares: f64 = classes.iter().map(|class| class.share).sum();
        let work: f64 = classes.iter().map(|class| class.share / shares * class.cost).sum();
        for class in &mut classes {
            class.share /= shares;
            class.cost *= BUSY * deploy.replicas as f64 / deploy.rate / work;
        }
        let mix = |class: &Class| {
            (0..20).map(|minute| class.share_at(DEPLOYED + 60.0 * f64::from(minute))).sum::<f64>()
        };
        let work: f64 = classes.iter().map(|class| mix(class) * class.cost).sum();
        let added = (1.0 / (1.0 - deploy.loss) - 1.0) * work / mix(&classes[0]);
        let (phase, curvature) = (random.random_range(0.0..86_400.0), random.random_range(-0.15..0.05));
        let mut service =
            Self { deploy, random, classes, machines: Vec::new(), drift: 0.0, phase, curvature, added };
        service.drift = service.deploy.drift * service.normal();
        service.machines = (0..service.deploy.replicas).map(|_| service.machine(None)).collect();
        service
    }

    fn normal(&mut self) -> f64 {
        self.random.sample(StandardNormal)
    }

    fn machine(&mut self, born: Option<f64>) -> Machine {
        let (speed, drift) = (self.deploy.speeds * self.normal(), 0.5 * self.deploy.drift * self.normal());
        Machine { id: self.random.random(), speed, drift, born }
    }

    /// One step of an Ornstein–Uhlenbeck process.
    fn wandered(&mut self, value: f64, deviation: f64, time_constant: f64) -> f64 {
        let kept = (-INTERVAL / time_constant).exp();
        kept * value + deviation * (1.0 - kept * kept).sqrt() * self.normal()
    }

    fn advance(&mut self, time: f64) {
        self.drift = self.wandered(self.drift, self.deploy.drift, 1800.0);
        for index in 0..self.machines.len() {
            self.machines[index].drift =
                self.wandered(self.machines[index].drift, 0.5 * self.deploy.drift, 300.0);
            let due = match self.deploy.strategy {
                Strategy::Canary if index > 0 => f64::INFINITY,
                Strategy::Rolling => DEPLOYED + 60.0 * index as f64,
                _ => DEPLOYED,
            };
            if time > due && self.machines[index].born.is_none() {
                self.machines[index] = self.machine(Some(due));
            }
        }
    }

    fn step(&mut self, time: f64) -> Sample {
        self.advance(time);
        let cycle = 1.0 + 0.4 * (TAU * (time + self.phase) / 86_400.0).sin();
        let each = self.deploy.rate * cycle / self.machines.len() as f64;
        let rates: Vec<f64> = self.classes.iter().map(|class| each * class.share_at(time)).collect();
        let load: f64 = rates.iter().zip(&self.classes).map(|(rate, class)| rate * class.cost).sum();
        let (mut replicas, mut busy) = (Vec::new(), Vec::new());
        // For each class: the requests served and failed, and the seconds that the served ones took.
        let mut totals = [[0.0; 3]; CLASSES];
        for index in 0..self.machines.len() {
            let Machine { id, speed, drift, born } = self.machines[index];
            let cold = born.map_or(0.0, |born| (-(time - 0.5 * INTERVAL - born) / self.deploy.warm_up).exp());
            let factor =
                (speed + drift + self.drift).exp() * (1.0 + cold) * (load / BUSY).powf(self.curvature);
            let (mut work, mut requests) = (IDLE * INTERVAL, Vec::new());
            for (class, total) in totals.iter_mut().enumerate() {
                let count =
                    Poisson::new(rates[class] * INTERVAL).map_or(0.0, |count| self.random.sample(count));
                let failed = born.map_or(0.0, |_| count * self.deploy.failing);
                let (served, chance) = (count - failed, self.normal());
                let Class { name, cost, wait, .. } = &self.classes[class];
                let cost = cost + if class == 0 && born.is_some() { self.added } else { 0.0 };
                let own = factor * cost * (served + chance * served.sqrt()).max(0.0);
                work += own;
                *total =
                    [total[0] + served, total[1] + failed, total[2] + own / (1.0 - load) + served * wait];
                let (served, failed) = (served / INTERVAL, failed / INTERVAL);
                requests.push(ReplicaRequests { class: name.clone(), served, failed, refused: 0.0 });
            }
            let release = Some(if born.is_some() { "v2" } else { "v1" }.into());
            replicas.push(Replica { id, release, requests: Some(requests), ..Replica::default() });
            busy.push(ReplicaSample { id, utilization: work / INTERVAL });
        }
        let class = |(class, [served, failed, seconds]): (&Class, [f64; 3])| ClassSample {
            name: class.name.clone(),
            throughput: Some(served / INTERVAL),
            latency: (served > 0.0).then(|| seconds / served),
            failed: Unserved { rate: failed / INTERVAL, latency: None },
            ..ClassSample::default()
        };
        let utilization = crate::stats::mean(busy.iter().map(|replica| replica.utilization));
        let is_local = Some(true);
        Sample {
            time,
            duration: INTERVAL,
            classes: Some(self.classes.iter().zip(totals).map(class).collect()),
            resources: vec![ResourceSample {
                name: "cpu".into(),
                utilization,
                replicas: busy,
                is_local,
                ..Default::default()
            }],
            replicas: Some(replicas),
            ..Sample::default()
        }
    }
}
