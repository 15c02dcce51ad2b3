//! Each replica's requests and work over time, in blocks of a few samples.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::window::{ClassSample, Name, Replica, ReplicaState, ResourceSample, Sample};

/// Requests and CPU time are read at slightly different moments, which matters less over several samples.
const SAMPLES_A_BLOCK: f64 = 4.0;
const LONGEST_BLOCK: f64 = 60.0;
/// A block keeps this many classes apart, and this many replicas of each release.
const MOST_CLASSES: usize = 64;
const MOST_REPLICAS: usize = 48;
/// A replica with less than this share of the busiest one's traffic ages in proportion: probes do not warm it up.
const WARMING_SHARE: f64 = 0.05;
/// A replica that is not listed for this many blocks is a new one when it returns.
const FORGOTTEN_AFTER: f64 = 5.0;
/// The name of the classes that are not kept apart.
pub const OTHER: &str = "other";

/// The blocks of the last `span` seconds.
#[derive(Debug, Clone)]
pub struct Log {
    /// Of a block, in seconds.
    length: f64,
    span: f64,
    /// A time at which a block ends.
    origin: f64,
    blocks: VecDeque<Block>,
    pending: Vec<Sample>,
    lives: BTreeMap<u64, Life>,
    latest: f64,
}

/// A replica since it last started.
#[derive(Debug, Clone)]
struct Life {
    release: Option<Name>,
    born: f64,
    age: f64,
    requests: f64,
    seen: f64,
    is_starting: bool,
}

#[derive(Debug, Clone)]
pub struct Block {
    pub start: f64,
    pub end: f64,
    pub classes: Arc<[Name]>,
    /// Each class's served requests a second, over all replicas.
    pub served: Box<[f32]>,
    /// Each class's mean response time. NaN where it is not known.
    pub latency: Box<[f32]>,
    /// Failed and refused requests a second.
    pub unserved: f64,
    pub usage: Box<[Usage]>,
    pub readings: Box<[Reading]>,
}

/// A resource during a block.
#[derive(Debug, Clone)]
pub struct Usage {
    pub name: Name,
    pub is_pool: bool,
    /// Whether it is known to lie outside the replicas, as a database does.
    pub is_shared: bool,
    /// In each replica.
    pub servers: f64,
    pub replicas: f64,
    /// Busy servers in the mean replica.
    pub work: f64,
    /// Its replicas, if they are not those that count the requests.
    pub apart: Option<Box<[u64]>>,
}

/// A replica during a block.
#[derive(Debug, Clone)]
pub struct Reading {
    pub id: u64,
    pub release: Option<Name>,
    /// When it started. Minus infinity if that was before the log did.
    pub born: f64,
    /// Its seconds of traffic by the middle of the block.
    pub age: f64,
    /// The requests that it was seen to take by then.
    pub experience: f64,
    /// Requests a second, in the order of [`Block::classes`].
    pub served: Box<[f32]>,
    pub unserved: f32,
    /// Busy servers, in the order of [`Block::usage`]. NaN unless the replica was read throughout.
    pub work: Box<[f32]>,
}

impl Reading {
    /// Requests a second, with any outcome.
    pub fn rate(&self) -> f64 {
        f64::from(self.served.iter().sum::<f32>() + self.unserved)
    }
}

impl Block {
    pub fn middle(&self) -> f64 {
        0.5 * (self.start + self.end)
    }

    pub fn seconds(&self) -> f64 {
        self.end - self.start
    }

    /// Requests a second, with any outcome.
    pub fn rate(&self) -> f64 {
        f64::from(self.served.iter().sum::<f32>()) + self.unserved
    }
}

impl Log {
    /// For samples that are `interval` seconds apart. No block holds samples from both sides of `origin`.
    pub fn new(interval: f64, span: f64, origin: f64) -> Self {
        let samples = (LONGEST_BLOCK / interval).floor().clamp(1.0, SAMPLES_A_BLOCK);
        Self {
            length: samples * interval,
            span,
            origin,
            blocks: VecDeque::new(),
            pending: Vec::new(),
            lives: BTreeMap::new(),
            latest: f64::NEG_INFINITY,
        }
    }

    pub fn set_span(&mut self, span: f64) {
        self.span = span;
    }

    pub fn block_length(&self) -> f64 {
        self.length
    }

    /// The time scale of a slow warm-up: ten minutes, and less where samples come every few seconds.
    pub fn warm_up_scale(&self) -> f64 {
        10.0 * self.length.min(LONGEST_BLOCK)
    }

    /// Oldest first.
    pub fn blocks(&self) -> &VecDeque<Block> {
        &self.blocks
    }

    /// Takes in a sample. One that is no newer than the latest, or has no requests, is ignored.
    pub fn observe(&mut self, sample: &Sample) {
        let is_valid = sample.time.is_finite() && (1e-6..=1e9).contains(&sample.duration);
        if !is_valid || sample.time <= self.latest || sample.classes.is_none() {
            return;
        }
        let (origin, length) = (self.origin, self.length);
        let number = |middle: f64| ((middle - origin) / length).floor();
        let own = number(sample.time - 0.5 * sample.duration);
        if self.pending.last().is_some_and(|last| number(last.time - 0.5 * last.duration) != own) {
            self.close();
        }
        self.follow_lives(sample);
        self.latest = sample.time;
        self.pending.push(sample.clone());
        if number(sample.time + 0.5 * sample.duration) != own {
            self.close();
        }
    }

    fn follow_lives(&mut self, sample: &Sample) {
        let replicas = sample.replicas.as_deref().unwrap_or_default();
        let busiest = replicas.iter().filter_map(Replica::rate).fold(0.0, f64::max);
        let (began, latest) = (sample.time - sample.duration, self.latest);
        self.lives.retain(|_, life| life.seen >= latest - FORGOTTEN_AFTER * self.length);
        for replica in replicas.iter().filter(|replica| replica.is_present()) {
            let is_starting = replica.state == ReplicaState::Starting;
            let was_there = latest == f64::NEG_INFINITY && !is_starting;
            let new = || Life {
                release: replica.release.clone(),
                born: if was_there { f64::NEG_INFINITY } else { began },
                age: if was_there { f64::INFINITY } else { 0.0 },
                requests: 0.0,
                seen: sample.time,
                is_starting,
            };
            let life = self.lives.entry(replica.id).or_insert_with(new);
            let is_replaced = life.release.is_some() && life.release != replica.release;
            if is_replaced || (is_starting && !life.is_starting) {
                *life = new();
            }
            let pace = replica.rate().map_or(1.0, |rate| (rate / (WARMING_SHARE * busiest)).min(1.0));
            life.age += sample.duration * pace;
            life.requests += sample.duration * sane(replica.rate());
            life.is_starting = is_starting || (life.is_starting && replica.state == ReplicaState::Unread);
            (life.seen, life.release) = (sample.time, replica.release.clone());
        }
    }

    fn close(&mut self) {
        let samples = std::mem::take(&mut self.pending);
        let Some(last) = samples.last() else { return };
        let seconds: f64 = samples.iter().map(|sample| sample.duration).sum();
        let parts: Vec<(&Sample, f64)> = samples.iter().map(|one| (one, one.duration / seconds)).collect();
        let classes = self.classes(&samples);
        let (mut served, mut unserved) = (vec![0.0; classes.len()], 0.0);
        let mut times = vec![(0.0, 0.0); classes.len()];
        for &(sample, part) in &parts {
            for class in sample.classes.iter().flatten() {
                let (column, rate) = (column_of(&classes, &class.name), part * sane(class.throughput));
                served[column] += rate as f32;
                unserved += part * (sane(Some(class.failed.rate)) + sane(Some(class.refused.rate)));
                if class.latency.is_some() {
                    times[column] = (times[column].0 + rate * sane(class.latency), times[column].1 + rate);
                }
            }
        }
        let usage: Box<[Usage]> = last.resources.iter().filter_map(|one| usage(one, &parts)).collect();
        let mut listed = BTreeMap::<Option<&Name>, usize>::new();
        let mut replicas: Vec<&Replica> = last.replicas.iter().flatten().collect();
        replicas.sort_by_key(|replica| replica.id);
        let readings = replicas.into_iter().filter(|replica| replica.is_present()).filter_map(|replica| {
            let count = listed.entry(replica.release.as_ref()).or_default();
            *count += 1;
            let life = self.lives.get(&replica.id).filter(|_| *count <= MOST_REPLICAS)?;
            Some(reading(replica.id, life, &parts, &classes, &usage))
        });
        let block = Block {
            start: last.time - seconds,
            end: last.time,
            served: served.into(),
            latency: times.iter().map(|(time, rate)| (time / rate) as f32).collect(),
            unserved,
            readings: readings.collect(),
            usage,
            classes,
        };
        self.blocks.push_back(block);
        while self.blocks.pop_front_if(|block| block.end <= last.time - self.span).is_some() {}
    }

    /// Sorted, and then [`OTHER`].
    fn classes(&self, samples: &[Sample]) -> Arc<[Name]> {
        let mut weights = BTreeMap::<&Name, f64>::new();
        let weight = |class: &ClassSample| sane(class.throughput) * sane(class.latency.or(Some(1.0)));
        for class in samples.iter().flat_map(|sample| sample.classes.iter().flatten()) {
            *weights.entry(&class.name).or_default() += weight(class);
        }
        let mut ranked: Vec<_> = weights.into_iter().filter(|(name, _)| &***name != OTHER).collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut names: Vec<Name> = ranked.iter().take(MOST_CLASSES).map(|&(name, _)| name.clone()).collect();
        names.sort();
        names.push(OTHER.into());
        let same = self.blocks.back().map(|block| &block.classes).filter(|known| ***known == *names);
        same.cloned().unwrap_or_else(|| names.into())
    }
}

/// What cannot be a measurement counts as nothing.
fn sane(value: Option<f64>) -> f64 {
    value.filter(|value| (0.0..=1e12).contains(value)).unwrap_or(0.0)
}

fn column_of(classes: &[Name], name: &Name) -> usize {
    let other = classes.len() - 1;
    classes[..other].binary_search(name).unwrap_or(other)
}

fn resource<'a>(sample: &'a Sample, name: &Name) -> Option<&'a ResourceSample> {
    sample.resources.iter().find(|resource| resource.name == *name)
}

fn busy_servers(resource: &ResourceSample, utilization: f64) -> Option<f64> {
    Some(utilization * resource.servers).filter(|work| (0.0..=1e12).contains(work))
}

/// `None` unless every sample has the resource.
fn usage(latest: &ResourceSample, parts: &[(&Sample, f64)]) -> Option<Usage> {
    let (mut work, mut replicas) = (0.0, 0.0);
    for &(sample, part) in parts {
        let own = resource(sample, &latest.name)?;
        work += part * busy_servers(own, own.utilization?)? * own.replica_count() as f64;
        replicas += part * own.replica_count() as f64;
    }
    let ids = || latest.replicas.iter().map(|replica| replica.id);
    let counting = || parts.last().into_iter().flat_map(|(sample, _)| sample.replicas.iter().flatten());
    let is_local = ids().take(MOST_REPLICAS).any(|id| counting().any(|replica| replica.id == id));
    (latest.servers > 0.0).then(|| Usage {
        name: latest.name.clone(),
        is_pool: latest.kind.is_pool(),
        is_shared: latest.is_local == Some(false) && !latest.kind.is_pool(),
        servers: latest.servers,
        replicas,
        work: work / replicas,
        apart: (!is_local).then(|| ids().take(MOST_REPLICAS).collect()),
    })
}

fn reading(id: u64, life: &Life, parts: &[(&Sample, f64)], classes: &[Name], usage: &[Usage]) -> Reading {
    let seconds: f64 = parts.iter().map(|(sample, _)| sample.duration).sum();
    let (mut served, mut unserved, mut work) = (vec![0.0; classes.len()], 0.0, vec![0.0; usage.len()]);
    for &(sample, part) in parts {
        let replica = sample.replicas.iter().flatten().find(|replica| replica.id == id);
        let replica = replica.filter(|replica| replica.release == life.release && sample.time > life.born);
        let requests = replica.and_then(|replica| replica.requests.as_ref());
        for own in requests.into_iter().flatten() {
            served[column_of(classes, &own.class)] += (part * sane(Some(own.served))) as f32;
            unserved += (part * (sane(Some(own.failed)) + sane(Some(own.refused)))) as f32;
        }
        let is_read = requests.is_some() && replica.is_some_and(|one| one.state != ReplicaState::Unread);
        for (work, usage) in work.iter_mut().zip(usage) {
            let busy = resource(sample, &usage.name).filter(|_| is_read).and_then(|resource| {
                busy_servers(resource, resource.replicas.iter().find(|own| own.id == id)?.utilization)
            });
            *work += busy.map_or(f32::NAN, |busy| (part * busy) as f32);
        }
    }
    Reading {
        id,
        release: life.release.clone(),
        born: life.born,
        age: (life.age - 0.5 * seconds).max(0.0),
        experience: (life.requests - 0.5 * seconds * f64::from(served.iter().sum::<f32>())).max(0.0),
        served: served.into(),
        unserved,
        work: work.into(),
    }
}
