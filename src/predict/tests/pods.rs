//! A simulated fleet of one-core pods whose count follows the signal.

use rand_distr::Normal;

use super::*;
use crate::window::{Replica, ReplicaRequests, ReplicaSample, ReplicaState, Unserved};

pub const PODS: usize = 10;
/// When a fault begins and ends.
pub const FAULT: (f64, f64) = (4800.0, 7500.0);
const INTERVAL: f64 = 15.0;
const START_UP: f64 = 300.0;
const COSTS: [(&str, f64); 2] = [("read", 0.004), ("write", 0.02)];

/// What is wrong at one time.
#[derive(Clone, Copy)]
pub struct Fault {
    /// Multiplies the traffic, and what it costs.
    pub traffic: f64,
    pub cost: f64,
    /// The share of the requests that fails, and the share of its cost that such a request takes.
    pub failing: (f64, f64),
    /// The load of a pod, and the requests a second of all, beyond which the rest are refused.
    pub sheds_at: f64,
    pub limit: f64,
    /// Refused requests for each one that is wanted.
    pub retries: f64,
    /// The CPU that every pod burns, and that the first does besides.
    pub burn: f64,
    pub first_burns: f64,
    /// The first pod's traffic over that of each other one.
    pub first_gets: f64,
    pub unread: usize,
    /// The seconds for which a new pod burns its core.
    pub warm_up: f64,
}

pub const HEALTHY: Fault = Fault {
    traffic: 1.0,
    cost: 1.0,
    failing: (0.0, 0.0),
    sheds_at: f64::INFINITY,
    limit: f64::INFINITY,
    retries: 0.0,
    burn: 0.0,
    first_burns: 0.0,
    first_gets: 1.0,
    unread: 0,
    warm_up: 0.0,
};

/// The assessments from the start of the fault, each with the load that a pod was offered.
pub struct Course(pub Vec<(Assessment, f64)>);

impl Course {
    /// `fault` is given the seconds since it began. With `follows`, pods are added and removed as the signal says.
    pub fn of(seed: u64, settings: Settings, follows: bool, fault: impl Fn(f64) -> Fault) -> Self {
        let (mut random, mut monitor) =
            (Xoshiro256PlusPlus::seed_from_u64(seed), Monitor::new("shop", settings));
        let mut born: Vec<f64> = vec![f64::NEG_INFINITY; PODS];
        let mut course = Vec::new();
        for step in 1..=600 {
            let time = f64::from(step) * INTERVAL;
            let now = if (FAULT.0..FAULT.1).contains(&time) { fault(time - FAULT.0) } else { HEALTHY };
            let ages: Vec<f64> = born.iter().map(|born| time - born).filter(|&age| age > 0.0).collect();
            let (sample, offered) = sample(&mut random, time, &ages, now);
            monitor.observe(&sample);
            if step % 4 == 0 {
                let assessment = monitor.assess_alerts(sample.time);
                if let Some(desired) = assessment.desired_replicas.filter(|_| follows && time > 1500.0) {
                    born.resize(desired, time + START_UP);
                }
                course.extend((time >= FAULT.0).then_some((assessment, offered)));
            }
        }
        Self(course)
    }

    /// The fewest and the most replicas that were asked for, over those at the start of the fault.
    pub fn extremes(&self) -> (f64, f64) {
        let desired = || self.0.iter().filter_map(|(seen, _)| seen.desired_replicas);
        let first = desired().next().unwrap() as f64;
        (desired().min().unwrap() as f64 / first, desired().max().unwrap() as f64 / first)
    }

    /// The start-up times for which the pods were offered more than they can do.
    pub fn overloaded(&self) -> f64 {
        self.0.iter().filter(|(_, offered)| *offered > 1.0).count() as f64 * 60.0 / START_UP
    }

    /// So many minutes into the fault.
    pub fn after(&self, minutes: usize) -> &Assessment {
        &self.0[minutes].0
    }
}

fn sample(random: &mut Xoshiro256PlusPlus, time: f64, ages: &[f64], fault: Fault) -> (Sample, f64) {
    let swing = |class: usize| 1.0 + 0.12 * (time / (90.0 + 51.0 * class as f64) + class as f64).sin();
    let wanted: [f64; 2] =
        std::array::from_fn(|class| 0.33 * PODS as f64 * fault.traffic * swing(class) / COSTS[class].1);
    let work = (wanted[0] * COSTS[0].1 + wanted[1] * COSTS[1].1) * fault.cost;
    let work = work * (1.0 - fault.failing.0 * (1.0 - fault.failing.1));
    let mut classes =
        COSTS.map(|(name, _)| ClassSample { name: name.into(), throughput: Some(0.0), ..Default::default() });
    let (mut replicas, mut loads) = (Vec::new(), Vec::new());
    for (pod, &age) in ages.iter().enumerate() {
        let share =
            if pod == 0 { fault.first_gets } else { 1.0 } / (ages.len() as f64 - 1.0 + fault.first_gets);
        let admitted = (fault.sheds_at / (work * share)).min(fault.limit / (wanted[0] + wanted[1])).min(1.0);
        let done = admitted.min(0.99 / (work * share));
        let is_warming = age <= fault.warm_up;
        let mut busy =
            0.01 + fault.burn + f64::from(is_warming) + if pod == 0 { fault.first_burns } else { 0.0 };
        let mut requests = Vec::new();
        for ((class, wanted), (_, cost)) in classes.iter_mut().zip(wanted).zip(COSTS) {
            let parts =
                [done * (1.0 - fault.failing.0), done * fault.failing.0, 1.0 - admitted + fault.retries];
            let [served, failed, refused] = parts.map(|part| {
                Poisson::new(wanted * share * part * INTERVAL).map_or(0.0, |count| count.sample(random))
                    / INTERVAL
            });
            busy += (served + failed * fault.failing.1)
                * cost
                * fault.cost
                * Normal::new(1.0, 0.02).unwrap().sample(random);
            class.throughput = class.throughput.map(|sum| sum + served);
            class.failed.add(Unserved { rate: failed, latency: Some(0.001) }, 1.0);
            class.refused.add(Unserved { rate: refused, latency: Some(0.001) }, 1.0);
            requests.push(ReplicaRequests { class: class.name.clone(), served, failed, refused });
        }
        let state = match () {
            () if pod + fault.unread >= ages.len() => ReplicaState::Unread,
            () if is_warming => ReplicaState::Starting,
            () => ReplicaState::Serving,
        };
        let (id, name) = (pod as u64, format!("pod-{pod}").into());
        replicas.push(Replica { id, name, state, requests: Some(requests), ..Default::default() });
        loads.push(ReplicaSample { id, utilization: busy.min(1.0) });
    }
    let utilization = crate::stats::mean(loads.iter().map(|load| load.utilization));
    let cpu = ResourceSample {
        name: "cpu".into(),
        utilization,
        replicas: loads,
        is_local: Some(true),
        ..Default::default()
    };
    let sample = Sample {
        time: START + time,
        duration: INTERVAL,
        classes: Some(classes.into()),
        resources: vec![cpu],
        replicas: Some(replicas),
        ..Default::default()
    };
    (sample, work / ages.len() as f64)
}
