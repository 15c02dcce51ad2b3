//! The blocks that a comparison uses, as rows of a regression.
//!
//! Only served requests count as work done, so what a release spends on failing is charged to the requests that it
//! serves. Blocks in which the baseline itself fails unusually often are an incident, and are left out.

use std::collections::{BTreeMap, BTreeSet};

use super::log::{Block, Log, OTHER};
use super::rollout::Rollout;
use crate::stats::{self, TINY};
use crate::window::Name;

/// Classes beyond this many are folded into one.
const MOST_CLASSES: usize = 24;
/// The baseline is in an incident while it fails this much more of its requests than it usually does.
const INCIDENT: f64 = 0.05;
/// A replica with less of the traffic than this does not make a shared resource's block one of warm-up.
const LEAST_SHARE: f64 = 0.01;

pub struct Sides<'a> {
    pub rollout: &'a Rollout,
    pub blocks: Vec<&'a Block>,
    pub classes: Vec<Name>,
    /// For each block, the place in `classes` of each of its own.
    columns: Vec<Vec<usize>>,
    /// Each class's requests a second while the release ran, over all replicas.
    pub mix: Vec<f64>,
    /// A guess at what each class costs, up to a factor: from equal costs and from its response time, half each.
    pub guess: Vec<f64>,
    pub block_length: f64,
    pub warm_up_scale: f64,
}

/// One replica during one block, or all of them together where a resource is not measured on each.
#[derive(Debug, Clone)]
pub struct Row<'a> {
    pub block: &'a Block,
    /// The machines whose speeds it depends on.
    pub machines: &'a [u64],
    /// Tells one start of a replica from another.
    pub life: (u64, u64),
    pub age: f64,
    /// The requests that its replica has taken.
    pub experience: f64,
    /// The share of its requests that the release served.
    pub new: f64,
    /// Served requests a second and busy servers, in the mean replica.
    pub rates: Vec<f64>,
    pub work: f64,
    pub replicas: f64,
}

impl Row<'_> {
    pub fn is_new(&self) -> bool {
        self.new > 0.0
    }

    pub fn requests(&self) -> f64 {
        self.rates.iter().sum::<f64>() * self.replicas * self.block.seconds()
    }
}

/// The requests of one side.
#[derive(Debug, Clone, Copy, Default)]
pub struct Traffic {
    pub served: f64,
    pub unserved: f64,
}

impl Traffic {
    pub fn unserved_share(self) -> f64 {
        self.unserved / (self.served + self.unserved).max(TINY)
    }
}

impl<'a> Sides<'a> {
    pub fn of(log: &'a Log, rollout: &'a Rollout) -> Self {
        // After a rollback, as much of the baseline counts as the release had lasted.
        let last = 2.0 * rollout.end - rollout.start;
        let mut blocks: Vec<&Block> = log.blocks().iter().filter(|block| block.middle() < last).collect();
        let failing = |block: &Block| {
            let old = traffic(rollout, block)[0];
            (old.served + old.unserved > 0.0).then_some(old)
        };
        let usual = stats::median(blocks.iter().filter_map(|block| Some(failing(block)?.unserved_share())));
        blocks.retain(|block| {
            let by_chance = |old: Traffic| (old.served + old.unserved).sqrt().recip();
            let limit = |old: Traffic| usual.unwrap_or(0.0) + INCIDENT.max(by_chance(old));
            failing(block).is_none_or(|old| old.unserved_share() <= limit(old))
        });
        let is_during = |block: &Block| (rollout.start..rollout.end).contains(&block.middle());
        let weights = [false, true]
            .map(|during| class_weights(blocks.iter().copied().filter(|block| is_during(block) == during)));
        let mut shares = BTreeMap::<&Name, f64>::new();
        for (name, weight) in weights.iter().flatten() {
            *shares.entry(name).or_default() += weight.share;
        }
        let mut ranked: Vec<_> = shares.into_iter().collect();
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        let mut classes: Vec<Name> = ranked.iter().map(|&(name, _)| name.clone()).collect();
        if classes.len() > MOST_CLASSES {
            classes.retain(|name| &**name != OTHER);
            classes.truncate(MOST_CLASSES - 1);
            classes.push(OTHER.into());
        }
        let places: BTreeMap<&Name, usize> = classes.iter().zip(0..).collect();
        let place = |name: &Name| places.get(name).copied().unwrap_or(classes.len().saturating_sub(1));
        let (mix, _) = folded(&weights[1], classes.len(), place);
        let (rates, shares) = folded(weights.iter().flatten(), classes.len(), place);
        let guess = shares.iter().zip(&rates).map(|(share, rate)| share / rate.max(TINY)).collect();
        Self {
            rollout,
            columns: blocks.iter().map(|block| block.classes.iter().map(place).collect()).collect(),
            blocks,
            mix,
            guess,
            classes,
            block_length: log.block_length(),
            warm_up_scale: log.warm_up_scale(),
        }
    }

    /// The names of the resources, in the order of the samples.
    pub fn resources(&self) -> Vec<Name> {
        let mut seen = BTreeSet::new();
        let all = self.blocks.iter().rev().flat_map(|block| &block.usage).map(|usage| &usage.name);
        all.filter(|&name| seen.insert(name)).cloned().collect()
    }

    /// The requests of the baseline and of the release.
    pub fn traffic(&self) -> [Traffic; 2] {
        let mut sums = [Traffic::default(); 2];
        for block in &self.blocks {
            for (sum, own) in sums.iter_mut().zip(traffic(self.rollout, block)) {
                *sum = Traffic { served: sum.served + own.served, unserved: sum.unserved + own.unserved };
            }
        }
        sums
    }

    /// A block's values, summed in the order of `classes`.
    pub fn by_class(&self, block: usize, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.classes.len()];
        for (&column, value) in self.columns[block].iter().zip(values) {
            sums.get_mut(column).into_iter().for_each(|sum| *sum += value);
        }
        sums
    }

    /// The age of a block's youngest replica, and when that started.
    pub fn youngest(&self, block: &Block) -> (f64, f64) {
        let busy = block.readings.iter().filter(|reading| reading.rate() >= LEAST_SHARE * block.rate());
        let youngest = busy.map(|reading| (reading.age, reading.born)).min_by(|a, b| a.0.total_cmp(&b.0));
        youngest.unwrap_or((f64::INFINITY, f64::NEG_INFINITY))
    }

    /// In time order.
    pub fn rows(&self, resource: &Name) -> Vec<Row<'a>> {
        let mut rows = Vec::new();
        for (index, &block) in self.blocks.iter().enumerate() {
            let Some(place) = block.usage.iter().position(|usage| usage.name == *resource) else { continue };
            let usage = &block.usage[place];
            let rates = |served: &[f32], replicas: f64| {
                self.by_class(index, served.iter().map(|&rate| f64::from(rate) / replicas))
            };
            // A change that came with no restart may still have emptied a cache.
            let since_change = |new: f64, age: f64| match new > 0.0 {
                true => age.min(block.middle() - self.rollout.start),
                false => age,
            };
            if let Some(machines) = &usage.apart {
                let ((age, born), replicas) = (self.youngest(block), usage.replicas);
                rows.extend(self.rollout.new_share(block).map(|new| Row {
                    block,
                    machines,
                    life: (u64::from(new > 0.0), born.to_bits()),
                    age: since_change(new, age),
                    experience: f64::INFINITY,
                    new,
                    rates: rates(&block.served, replicas),
                    work: usage.work,
                    replicas,
                }));
                continue;
            }
            for reading in block.readings.iter().filter(|reading| reading.work[place].is_finite()) {
                rows.extend(self.rollout.is_new(block, reading).map(f64::from).map(|new| Row {
                    block,
                    machines: std::slice::from_ref(&reading.id),
                    life: (reading.id, reading.born.to_bits() ^ new.to_bits()),
                    age: since_change(new, reading.age),
                    experience: reading.experience,
                    new,
                    rates: rates(&reading.served, 1.0),
                    work: reading.work[place].into(),
                    replicas: 1.0,
                }));
            }
        }
        rows
    }
}

/// The requests of the baseline and of the release during one block.
fn traffic(rollout: &Rollout, block: &Block) -> [Traffic; 2] {
    let mut sides = [Traffic::default(); 2];
    let mut add = |is_new: bool, rate: f64, unserved: f64| {
        sides[usize::from(is_new)].served += (rate - unserved).max(0.0) * block.seconds();
        sides[usize::from(is_new)].unserved += unserved * block.seconds();
    };
    for reading in &block.readings {
        if let Some(is_new) = rollout.is_new(block, reading) {
            add(is_new, reading.rate(), reading.unserved.into());
        }
    }
    if let Some(new) = rollout.new_share(block).filter(|_| block.readings.is_empty()) {
        add(new > 0.0, block.rate(), block.unserved);
    }
    sides
}

#[derive(Debug, Clone, Copy)]
struct Weight {
    /// Mean requests a second.
    rate: f64,
    /// The mean of its share of the requests and its share of their response times.
    share: f64,
}

fn class_weights<'a>(blocks: impl Iterator<Item = &'a Block>) -> BTreeMap<&'a Name, Weight> {
    let (mut sums, mut seconds) = (BTreeMap::<&Name, (f64, f64)>::new(), 0.0);
    for block in blocks {
        seconds += block.seconds();
        for ((name, &rate), &latency) in block.classes.iter().zip(&block.served).zip(&block.latency) {
            if rate > 0.0 {
                let (requests, sum) = (f64::from(rate) * block.seconds(), sums.entry(name).or_default());
                *sum = (sum.0 + requests, sum.1 + requests * f64::from(latency.max(0.0)));
            }
        }
    }
    let (all, all_time) = sums.values().fold((0.0, 0.0), |all, sum| (all.0 + sum.0, all.1 + sum.1));
    let weight = |(requests, time): (f64, f64)| {
        let of_time = if all_time > 0.0 { time / all_time } else { requests / all };
        Weight { rate: requests / seconds, share: 0.5 * (requests / all + of_time) }
    };
    sums.into_iter().map(|(name, sum)| (name, weight(sum))).collect()
}

/// The rates and the shares, summed in `count` places.
fn folded<'a>(
    weights: impl IntoIterator<Item = (&'a &'a Name, &'a Weight)>,
    count: usize,
    place: impl Fn(&Name) -> usize,
) -> (Vec<f64>, Vec<f64>) {
    let (mut rates, mut shares) = (vec![0.0; count], vec![0.0; count]);
    for (name, weight) in weights {
        rates[place(name)] += weight.rate;
        shares[place(name)] += weight.share;
    }
    (rates, shares)
}
